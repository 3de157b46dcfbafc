# For edge.c. The timers are the defaults.
node: {network: ims.example.org}
limits: {phones: 100, pending_registrations: 20000, transactions: 100000, dialogs: 1000}
interfaces:
  access: {device: "tap:a", addresses: [198.18.1.1/24], authentication: [ims-aka, giba]}
  core: {device: "tap:c", addresses: [198.18.2.1/24]}
pcscf: {access: access, core: core, next_hops: ["sip:198.18.2.2"]}

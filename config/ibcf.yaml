# An IBCF with a roaming partner, and a wholesale carrier that gets all other traffic.
node:
  network: ims.example.org

dataplane:
  hugepages: false

interfaces:
  core:
    device: af_packet:core0
    addresses: [198.18.2.1/24]
  border:
    device: af_packet:border0
    addresses: [198.18.3.1/24]

ibcf:
  inside: core
  outside: border
  next_hops: ["sip:198.18.2.2"]         # our I-CSCFs
  inside_prefixes: [10.0.0.0/8]         # further addresses that must never show outside
  peers:
    - name: partner
      sources: [198.18.3.2]
      domains: [partner.example.net]
      next_hops: ["sip:198.18.3.2"]
      roaming: true
      trusted: true                     # as roaming needs
      hide_topology: true
    - name: carrier
      sources: [198.18.3.16/30]
      numbers: ["+"]
      next_hops: ["sip:198.18.3.17", "sip:198.18.3.18"]
      trusted_headers: [P-Asserted-Identity]
      limits: {calls: 2000, calls_per_second: 100}
      screening:
        profile: untrusted
        codecs: {audio: [AMR-WB, AMR, PCMA]}
        from_peer:
          numbers: [{prefix: "00", replace: "+"}]

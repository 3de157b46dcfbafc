# Phones and core on one link and one address. The core is whatever lies in core_prefixes.
node:
  network: ims.example.org

dataplane:
  hugepages: false

interfaces:
  lan:
    device: af_packet:eth1      # Linux has no address on it; a bare eth1 shares Linux's
    addresses: [198.18.1.1/24]
    gateways: [198.18.1.254]

pcscf:
  access: lan
  core: lan
  next_hops: ["sip:198.18.1.2"]
  core_prefixes: [198.18.1.2, 198.18.1.3]

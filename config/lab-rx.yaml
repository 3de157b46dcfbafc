# lab.yaml with a PCRF, for "imsedge-lab --pcrf 198.18.3.2".
node:
  network: ims.example.org      # P-Visited-Network-ID and the IOI
  state_dir: state              # registrations, keys and the admin socket; relative to this file

dataplane:
  workers: 1
  hugepages: false

interfaces:
  access:
    device: af_packet:access0
    addresses: [198.18.1.1/24, "2001:db8:1::1/64"]
  core:
    device: af_packet:core0
    addresses: [198.18.2.1/24]

pcscf:
  access: access
  core: core
  next_hops: ["sip:198.18.2.2:5060"]
  qos:
    rx:
      peers: ["198.18.3.2:3868"]  # reached through the kernel, not through the links above
      origin_host: pcscf.ims.example.org
    reconnect: 100ms

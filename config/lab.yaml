# A P-CSCF between two veth links, for imsedge-lab with its default addresses.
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

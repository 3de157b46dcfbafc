# A P-CSCF and an IBCF whose media goes through two rtpengines, each started with
#   --listen-ng=ADDRESS:2223 --interface=access/... --interface=core/... --interface=border/...
node:
  network: ims.example.org

dataplane:
  hugepages: false

interfaces:
  access:
    device: af_packet:access0
    addresses: [198.18.1.1/24]
  core:
    device: af_packet:core0
    addresses: [198.18.2.1/24]
  border:
    device: af_packet:border0
    addresses: ["2001:db8:3::1/64"]

media:
  gateways: [198.18.9.2, 198.18.9.3]    # reached through the kernel, not the links above

pcscf:
  access: access
  core: core
  next_hops: ["sip:198.18.2.2"]
  media:
    anchor: nat
    srtp: agreed
    access: {interface: access}
    core: {interface: core}

ibcf:
  inside: core
  outside: border
  next_hops: ["sip:198.18.2.2"]
  media: {interface: core}
  peers:
    - name: carrier
      sources: ["2001:db8:3::2"]
      numbers: ["+"]
      next_hops: ["sip:[2001:db8:3::2]"]
      hide_topology: true
      hide_also: all
      media: {anchor: always, interface: border, transcode: [PCMA]}

# Fixed lines: digest from anywhere, also from behind NAT, and two lines that need no password.
node:
  network: ims.example.org

dataplane:
  hugepages: false

interfaces:
  access:
    device: af_packet:access0
    addresses: [198.18.1.1/24]
    gateways: [198.18.1.254]
    authentication: [digest, nass]      # add digest-tls with the line below
    # tls: {certificate: pcscf.pem, key: pcscf.key}
    access_type: VDSL
  core:
    device: af_packet:core0
    addresses: [198.18.2.1/24]

pcscf:
  access: access
  core: core
  next_hops: ["sip:198.18.2.2;transport=tcp"]
  lines:
    198.19.0.8/30: "dslam 3, port 7"
    198.19.0.12/30: "dslam 3, port 8"

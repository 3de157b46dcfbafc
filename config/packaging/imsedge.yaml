# Put in your own domain, links and addresses, and then:
#   imsedge check
#   systemctl enable --now imsedge
# See imsedge.yaml(5). /usr/share/imsedge/config has more examples.
node:
  network: ims.example.org
  state_dir: /var/lib/imsedge       # the one directory that the service may write to

dataplane:
  hugepages: false                  # true for a pci device

interfaces:                         # these addresses are imsedge's: do not give them to Linux too
  access:
    device: af_packet:access0       # the link to the phones
    addresses: [198.18.1.1/24]
    # gateways: [198.18.1.254]
  core:
    device: af_packet:core0         # the link to the IMS core
    addresses: [198.18.2.1/24]

pcscf:
  access: access
  core: core
  next_hops: ["sip:198.18.2.2:5060"]  # the I-CSCFs

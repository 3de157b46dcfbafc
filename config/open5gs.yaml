# In the place of Kamailio's P-CSCF in docker_open5gs, with the defaults of its .env.
# docs/open5gs.md has the steps, and says what has not been tried.
node:
  network: ims.mnc001.mcc001.3gppnetwork.org
  state_dir: /var/lib/imsedge

dataplane:
  hugepages: false

interfaces:
  lab:
    device: af_packet:pcscf0          # a veth on the lab's bridge
    addresses: [172.22.0.21/24]       # PCSCF_IP
    gateways: [172.22.0.8]            # UPF_IP: the phones are behind it

dns:
  servers: [172.22.0.15]              # DNS_IP: the S-CSCF's routes have names

pcscf:
  access: lab
  core: lab
  next_hops: ["sip:172.22.0.19:4060"]                     # ICSCF_IP
  core_prefixes: [172.22.0.19, 172.22.0.20, 172.22.0.33]  # ICSCF_IP, SCSCF_IP, SMSC_IP
  qos:
    rx:
      peers: ["172.22.0.4:3873"]      # PCRF_IP and PCRF_BIND_PORT
      origin_host: pcscf.ims.mnc001.mcc001.3gppnetwork.org
      destination_realm: epc.mnc001.mcc001.3gppnetwork.org
    # For a 5G core, in the place of rx:
    # n5: {servers: "http://172.22.0.35:7777", through_scp: true, listen: "172.22.0.1:7777"}

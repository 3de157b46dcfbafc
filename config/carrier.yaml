# A P-CSCF on two NIC ports with four workers. The NICs are bound to vfio-pci.
node:
  network: ims.mnc001.mcc001.3gppnetwork.org
  state_dir: /var/lib/imsedge

dataplane:
  workers: 4
  cores: [2, 3, 4, 5]
  spin: true

limits:
  phones: 1000000
  # These follow from phones if they are left out.
  transactions: 10000000
  dialogs: 3000000
  message_memory: 2560

interfaces:
  access:
    device: pci:0000:3b:00.0
    vlan: 100
    addresses: [198.18.1.1/24, "2001:db8:1::1/64"]
    gateways: [198.18.1.254, "fe80::1"]
  core:
    device: pci:0000:3b:00.1
    addresses: [198.18.2.1/24]
    gateways: [198.18.2.254]

dns:
  servers: [198.18.4.53]

pcscf:
  access: access
  core: core
  next_hops:
    - {uri: "sip:icscf-a.ims.mnc001.mcc001.3gppnetwork.org", weight: 2}
    - {uri: "sip:icscf-b.ims.mnc001.mcc001.3gppnetwork.org", weight: 1}
    - "sip:198.18.4.2"
  core_prefixes: [198.18.4.0/24]
  emergency:
    numbers: {"112": "urn:service:sos", "911": "urn:service:sos", "110": "urn:service:sos.police"}
    next_hops: ["sip:198.18.4.5", "sip:198.18.4.6"]
    allow_unregistered: true
    networks: ["00101"]
  qos:
    rx:
      peers: [pcrf-a.epc.mnc001.mcc001.3gppnetwork.org, pcrf-b.epc.mnc001.mcc001.3gppnetwork.org]
      origin_host: pcscf.ims.mnc001.mcc001.3gppnetwork.org
    n5:
      servers: ["http://scp.5gc.mnc001.mcc001.3gppnetwork.org:7777"]
      through_scp: true
      listen: 198.18.5.1:7777
  priority:
    dial_strings: {"*272": [ets.0]}
  session_timer: {interval: 30m}
  sdp:
    media:
      audio: {codecs: [EVS, AMR-WB, AMR], bandwidth: 80}
      video: {codecs: [H264, H265]}
  ipsec:
    algorithms: [null/aes-gcm, hmac-sha-1-96/aes-cbc, hmac-md5-96/aes-cbc]

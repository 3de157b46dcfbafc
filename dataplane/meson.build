# A library per layer. Each links only the layers beneath it.
layer = declare_dependency(include_directories: include_directories('.'), dependencies: shared)

subdir('sip')
subdir('trust')

net = declare_dependency(dependencies: layer, link_args: '-Wl,--undefined=setsockopt',
  link_with: static_library('net',
  'net/arp.c', 'net/backlog.c',
  'net/bytes.c', 'net/checksum.c', 'net/discovery.c', 'net/devices/environment.c', 'net/ethernet.c',
  'net/devices/fanout.c',
  'net/icmp.c', 'net/devices/interrupts.c', 'net/ip_input.c', 'net/ip_output.c', 'net/neighbour.c',
  'net/network.c', 'net/devices/port.c', 'net/probe.c', 'net/reassembly.c', 'net/stack.c', 'net/transmit.c',
  'net/tls.c', 'net/transport_checksum.c', 'net/udp.c',
  'net/tcp/congestion.c', 'net/tcp/connection.c', 'net/tcp/input.c', 'net/tcp/open.c',
  'net/tcp/output.c', 'net/tcp/packet.c', 'net/tcp/reorder.c', 'net/tcp/segment.c',
  'net/tcp/timer.c',
  dependencies: layer))

esp = declare_dependency(dependencies: [net, ipsec_mb], link_with: static_library('esp',
  'esp/crypto_openssl.c', 'esp/esp.c', 'esp/peek.c', 'esp/provided_cipher.c', 'esp/queue.c',
  ipsec_mb.found() ? 'esp/crypto_ipsec_mb.c' : [],
  dependencies: [net, ipsec_mb]))

framer = declare_dependency(dependencies: [sip, net], link_with: static_library('framer',
  'proxy/stream/framer.c', dependencies: [sip, net]))

# Without its transport, which the unit tests replace.
proxy = declare_dependency(dependencies: [trust, esp], link_with: static_library('proxy',
  'proxy/answer.c', 'proxy/transaction/client.c', 'proxy/dialog.c', 'proxy/flow.c', 'proxy/forward.c',
  'proxy/proxy.c', 'proxy/request.c', 'proxy/response.c', 'proxy/route.c', 'proxy/transaction/schedule.c',
  'proxy/transaction/server.c', 'proxy/store.c', 'proxy/transaction/transaction.c', 'proxy/keep_alive.c',
  'proxy/overload/preclassifier.c', 'proxy/priority.c', 'proxy/session_timer.c', 'proxy/observe/rule_trace.c', 'proxy/observe/trace.c', 'proxy/observe/failure_log.c',
  'proxy/anchoring.c', 'proxy/call.c', 'proxy/hold.c',
  'proxy/emergency.c', 'proxy/routing/attempts.c', 'proxy/routing/names.c', 'proxy/transaction/local.c', 'proxy/routing/candidates.c',
  'proxy/overload/admission.c', 'proxy/overload/feedback.c', 'proxy/overload/rates.c', 'proxy/overload/throttle.c',
  dependencies: [trust, esp]))

subdir('pcscf')
subdir('ibcf')

dataplane = declare_dependency(dependencies: [pcscf, ibcf, framer], link_with: static_library('dataplane',
  'worker/dataplane.c', 'worker/dry_run.c', 'net/devices/unmap_guard.c', 'worker/worker.c', 'worker/commands.c', 'worker/delivery.c',
  'worker/watch.c',
  'worker/intake.c', 'worker/triage.c',
  'proxy/stream/handshake.c', 'proxy/stream/receive.c', 'proxy/stream/send.c',
  'proxy/stream/streams.c', 'proxy/stream/wire.c', 'proxy/transport_stack.c',
  dependencies: [pcscf, ibcf, framer]))

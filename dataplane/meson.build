# A library per layer. Each links only the layers beneath it.
layer = declare_dependency(include_directories: include_directories('.'), dependencies: shared)

subdir('sip')
subdir('trust')

net = declare_dependency(dependencies: [layer, dependency('threads'), dependency('libmnl')],
  link_with: static_library('net',
  'net/arp.c', 'net/backlog.c', 'net/bytes.c', 'net/checksum.c', 'net/discovery.c',
  'net/devices/environment.c', 'net/devices/ethdev.c', 'net/devices/packet_socket.c',
  'net/devices/port.c',
  'net/devices/fanout.c', 'net/devices/groups.c', 'net/devices/nic.c', 'net/devices/pci.c', 'net/devices/plugins.c',
  'net/devices/quirks.c', 'net/devices/sent_frames.c', 'net/devices/steering.c', 'net/examination.c',
  'net/devices/memif/frames.c', 'net/devices/memif/handshake.c', 'net/devices/memif/memif.c',
  'net/devices/memif/session.c',
  'net/devices/sharing/fence.c', 'net/devices/sharing/filter.c',
  'net/devices/sharing/permanent.c', 'net/devices/sharing/sharing.c',
  'net/ethernet.c', 'net/icmp.c', 'net/ip_input.c', 'net/ip_output.c', 'net/neighbour.c',
  'net/network.c', 'net/probe.c', 'net/readers.c', 'net/reassembly.c', 'net/stack.c', 'net/transmit.c',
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
  'transport/stream/framer.c', dependencies: [sip, net]))

# Without its transport, which the unit tests replace.
proxy = declare_dependency(dependencies: [trust, esp], link_with: static_library('proxy',
  'transport/flow.c',
  'proxy/answer.c', 'proxy/emergency.c', 'proxy/forward.c', 'proxy/keep_alive.c',
  'proxy/message_store.c', 'proxy/parking.c', 'proxy/priority.c', 'proxy/proxy.c',
  'proxy/request.c', 'proxy/response.c', 'proxy/rules.c', 'proxy/stop.c',
  'proxy/handover/handover.c', 'proxy/handover/invite.c', 'proxy/handover/transfer.c',
  'proxy/observe/failure_log.c', 'proxy/observe/rule_trace.c', 'proxy/observe/trace.c',
  'proxy/overload/admission.c', 'proxy/overload/feedback.c', 'proxy/overload/preclassifier.c',
  'proxy/overload/rates.c', 'proxy/overload/refused.c', 'proxy/overload/shares.c',
  'proxy/overload/throttle.c',
  'proxy/routing/attempts.c', 'proxy/routing/candidates.c', 'proxy/routing/names.c',
  'proxy/routing/route.c', 'proxy/routing/trouble.c', 'proxy/options.c',
  'proxy/transaction/client.c', 'proxy/transaction/completed.c', 'proxy/transaction/fork.c', 'proxy/transaction/local.c',
  'proxy/transaction/schedule.c', 'proxy/transaction/server.c', 'proxy/transaction/transaction.c',
  dependencies: [trust, esp]))

dialog = declare_dependency(dependencies: proxy, link_with: static_library('dialog',
  'dialog/attempts.c', 'dialog/ending.c', 'dialog/handover.c', 'dialog/parties.c', 'dialog/release.c',
  'dialog/session_timer.c', 'dialog/subscriptions.c', 'dialog/summary.c', 'dialog/table.c',
  'dialog/usages.c',
  dependencies: proxy))

media = declare_dependency(dependencies: dialog, link_with: static_library('media',
  'media/anchoring.c', 'media/call.c', 'media/handover.c', 'media/hold.c', dependencies: dialog))

subdir('pcscf')
subdir('ibcf')

roles = declare_dependency(dependencies: [pcscf, ibcf], link_with: static_library('roles',
  'worker/commands.c', 'worker/roles.c', dependencies: [pcscf, ibcf]))

dataplane = declare_dependency(dependencies: [roles, framer], link_with: static_library('dataplane',
  'transport/stream/handshake.c', 'transport/stream/receive.c', 'transport/stream/send.c',
  'transport/stream/senders.c',
  'transport/stream/streams.c', 'transport/stream/wire.c', 'transport/transport_stack.c',
  'worker/channel.c', 'worker/dataplane.c', 'worker/delivery.c', 'worker/dry_run.c',
  'worker/glimpse.c', 'worker/intake.c', 'worker/link_monitor.c', 'worker/sieve.c',
  'worker/stop.c', 'worker/triage.c', 'worker/watch.c', 'worker/worker.c',
  dependencies: [roles, framer]))

# A library per layer. Each links only the layers beneath it.
layer = declare_dependency(include_directories: include_directories('.'), dependencies: shared)

avx2_flags = ['-mavx2', '-mbmi', '-mbmi2']
scanners = []
if is_x86
  foreach name, flags : {'avx2': avx2_flags, 'avx512': avx2_flags + ['-mavx512bw', '-mavx512vl']}
    scanners += static_library('scanner_' + name, 'sip/scanner_@0@.c'.format(name),
      c_args: flags, dependencies: layer)
  endforeach
endif

sip = declare_dependency(dependencies: layer, link_with: static_library('sip',
  'sip/authentication.c', 'sip/edit.c', 'sip/message.c', 'sip/name_addr.c', 'sip/reply.c',
  'sip/scanner.c', 'sip/scanner_portable.c', 'sip/scanner_unusual.c',
  'sip/security.c', 'sip/stun.c', 'sip/syntax.c', 'sip/uri.c',
  'sip/via.c', 'sip/body.c', 'sip/privacy.c', 'sip/sdp.c',
  link_with: scanners, dependencies: layer))

net = declare_dependency(dependencies: layer, link_with: static_library('net',
  'net/arp.c', 'net/bytes.c', 'net/checksum.c', 'net/discovery.c', 'net/environment.c', 'net/ethernet.c',
  'net/icmp.c', 'net/ip_input.c', 'net/ip_output.c', 'net/neighbour.c', 'net/network.c',
  'net/port.c', 'net/reassembly.c', 'net/stack.c', 'net/tls.c', 'net/transport_checksum.c',
  'net/udp.c',
  'net/tcp/congestion.c', 'net/tcp/connection.c', 'net/tcp/input.c', 'net/tcp/open.c',
  'net/tcp/output.c', 'net/tcp/packet.c', 'net/tcp/reorder.c', 'net/tcp/segment.c',
  'net/tcp/timer.c',
  dependencies: layer))

esp = declare_dependency(dependencies: [net, ipsec_mb], link_with: static_library('esp',
  'esp/crypto_openssl.c', 'esp/esp.c', 'esp/queue.c',
  ipsec_mb.found() ? 'esp/crypto_ipsec_mb.c' : [],
  dependencies: [net, ipsec_mb]))

framer = declare_dependency(dependencies: [sip, net], link_with: static_library('framer',
  'proxy/stream/framer.c', dependencies: [sip, net]))

# Without its transport, which the unit tests replace.
proxy = declare_dependency(dependencies: [sip, esp], link_with: static_library('proxy',
  'proxy/answer.c', 'proxy/client.c', 'proxy/dialog.c', 'proxy/flow.c', 'proxy/forward.c',
  'proxy/proxy.c', 'proxy/request.c', 'proxy/response.c', 'proxy/route.c', 'proxy/schedule.c',
  'proxy/server.c', 'proxy/store.c', 'proxy/transaction.c', 'proxy/keep_alive.c',
  'proxy/priority.c', 'proxy/session_timer.c', 'proxy/narrator.c', 'proxy/trace.c', 'proxy/witness.c',
  'proxy/call.c', 'proxy/hold.c', 'proxy/course.c', 'proxy/names.c', 'proxy/own.c', 'proxy/plan.c',
  dependencies: [sip, esp]))

pcscf = declare_dependency(dependencies: proxy, link_with: static_library('pcscf',
  'pcscf/charging.c', 'pcscf/dialogs.c', 'pcscf/identity.c', 'pcscf/originating.c',
  'pcscf/pcscf.c', 'pcscf/record_route.c', 'pcscf/register.c', 'pcscf/terminating.c',
  'pcscf/aim.c', 'pcscf/nat.c', 'pcscf/trust.c', 'pcscf/verify.c',
  'pcscf/emergency.c', 'pcscf/emergency_identifiers.c', 'pcscf/explain.c', 'pcscf/media.c',
  'pcscf/notify.c', 'pcscf/parties.c', 'pcscf/priority.c', 'pcscf/query.c', 'pcscf/release.c',
  'pcscf/bearers.c', 'pcscf/bearer_verdicts.c',
  'pcscf/session.c', 'pcscf/subscriptions.c', 'pcscf/survey.c',
  dependencies: proxy))

ibcf = declare_dependency(dependencies: proxy, link_with: static_library('ibcf',
  'ibcf/calls.c', 'ibcf/crossing.c', 'ibcf/entries.c', 'ibcf/ibcf.c', 'ibcf/identifiers.c',
  'ibcf/limits.c', 'ibcf/masks.c', 'ibcf/pass.c', 'ibcf/privacy.c', 'ibcf/release.c',
  'ibcf/requests.c', 'ibcf/responses.c', 'ibcf/routing.c', 'ibcf/screen_body.c',
  'ibcf/screen_codecs.c', 'ibcf/screen_headers.c', 'ibcf/screen_numbers.c', 'ibcf/seal.c',
  'ibcf/survey.c', 'ibcf/thig.c', 'ibcf/trust_domain.c',
  dependencies: proxy))

dataplane = declare_dependency(dependencies: [pcscf, ibcf, framer], link_with: static_library('dataplane',
  'dataplane.c', 'rehearsal.c', 'unmap_guard.c', 'worker.c', 'worker_control.c', 'worker_delivery.c',
  'proxy/stream/handshake.c', 'proxy/stream/receive.c', 'proxy/stream/send.c',
  'proxy/stream/streams.c', 'proxy/stream/wire.c', 'proxy/transport_stack.c',
  dependencies: [pcscf, ibcf, framer]))

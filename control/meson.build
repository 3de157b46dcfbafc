# The lab's PCRF uses these two as well.
qos_wire = declare_dependency(
  include_directories: include_directories('.'), dependencies: dependency('libevent_core'),
  link_with: static_library('qos_wire', 'qos/link.c', 'qos/rx/diameter.c',
    include_directories: include_directories('.'), dependencies: shared))

control_needs = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [sip, jansson, qos_wire, dependency('yaml-0.1'), dependency('libevent_extra'),
    dependency('libxml-2.0', include_type: 'system'), dependency('libcares'),
    dependency('libnghttp2', version: '>=1.47'), dependency('threads'), dependency('lmdb'),
    dependency('hiredis', include_type: 'system'),
    cc.find_library('resolv')])

control = declare_dependency(dependencies: control_needs, link_with: static_library('control',
  'admin/http.c', 'admin/masking.c', 'admin/metrics.c', 'admin/registrations.c', 'admin/reports.c',
  'admin/server.c', 'admin/surveys.c', 'admin/trace.c',
  'cli/capture.c', 'cli/causes.c', 'cli/ctl.c', 'cli/explain.c', 'cli/node_client.c', 'cli/stand_in.c',
  'cli/options.c', 'cli/pasted.c', 'cli/tables.c', 'cli/trace.c', 'cli/why.c', 'config/advice.c', 'config/source.c',
  'config/changes.c', 'policy/reload.c', 'service_manager.c',
  'config/config.c', 'config/interfaces.c', 'config/pcscf.c', 'config/reader.c',
  'config/lines.c', 'config/tls.c', 'config/hops.c', 'config/emergency.c', 'config/users.c',
  'config/overload.c', 'config/sdp.c', 'config/qos.c', 'config/ibcf.c', 'config/peers.c', 'config/routes.c',
  'config/screening.c', 'admin/border.c', 'policy/keyring.c', 'store/ledger.c',
  'qos/calls.c', 'qos/description.c', 'qos/negotiation.c', 'qos/outcome.c',
  'qos/qos.c', 'qos/report.c', 'qos/server.c', 'qos/service.c', 'qos/session.c', 'qos/settings.c',
  'qos/rx/peer.c', 'qos/rx/receive.c', 'qos/rx/request.c',
  'qos/n5/callbacks.c', 'qos/n5/client.c', 'qos/n5/context.c', 'qos/n5/events.c', 'qos/n5/http2.c',
  'qos/n5/trace.c',
  'hops/channel.c', 'hops/directory.c', 'hops/health.c', 'hops/resolver.c',
  'regevent/notify.c', 'regevent/reginfo.c', 'regevent/subscription.c',
  'registration/agreement.c', 'registration/bindings.c', 'registration/amendments.c',
  'registration/profile.c', 'registration/registrar.c', 'registration/registration.c',
  'registration/request.c', 'registration/response.c', 'registration/sets.c',
  'registration/association.c', 'registration/by_address.c', 'registration/device.c',
  'registration/ipsec.c', 'registration/tls.c', 'registration/next_hops.c',
  'registration/unregistered.c', 'registration/signalling.c',
  'registration/held.c', 'registration/pending.c', 'registration/saved.c', 'registration/sequences.c',
  'regevent/saved.c', 'qos/saved.c', 'config/store.c', 'duty.c', 'node_store.c',
  'store/checkpoint.c', 'store/codec.c', 'store/envelope.c', 'store/keeper.c', 'store/lmdb.c',
  'store/recovery.c', 'store/redis.c', 'store/redis_link.c',
  'store/state_dir.c', 'courier.c', 'outbox.c', 'plane.c', 'log.c', 'node.c',
  dependencies: control_needs))

control_needs = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [sip, jansson, dependency('yaml-0.1'), dependency('libevent_core'),
    dependency('libxml-2.0', include_type: 'system'), dependency('libcares'),
    cc.find_library('resolv')])

control = declare_dependency(dependencies: control_needs, link_with: static_library('control',
  'admin/report_registrations.c', 'admin/reports.c', 'admin/server.c', 'admin/release.c',
  'cli/causes.c', 'cli/ctl.c',
  'config/config.c', 'config/interfaces.c', 'config/pcscf.c', 'config/reader.c',
  'config/lines.c', 'config/tls.c', 'config/hops.c', 'config/emergency.c', 'config/users.c',
  'config/sdp.c',
  'hops/channel.c', 'hops/directory.c', 'hops/health.c', 'hops/resolver.c',
  'regevent/notify.c', 'regevent/reginfo.c', 'regevent/subscription.c',
  'registration/agreement.c', 'registration/bindings.c', 'registration/amendments.c',
  'registration/profile.c', 'registration/registrar.c', 'registration/registration.c',
  'registration/request.c', 'registration/response.c', 'registration/sets.c',
  'registration/association.c', 'registration/by_address.c', 'registration/device.c',
  'registration/ipsec.c', 'registration/tls.c', 'registration/next_hops.c',
  'registration/unregistered.c',
  'store/state_dir.c', 'courier.c', 'outbox.c', 'plane.c', 'log.c', 'node.c',
  dependencies: control_needs))

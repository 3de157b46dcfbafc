control_needs = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: [sip, jansson, dependency('yaml-0.1'), dependency('libevent_core')])

control = declare_dependency(dependencies: control_needs, link_with: static_library('control',
  'admin/report_registrations.c', 'admin/reports.c', 'admin/server.c',
  'cli/causes.c', 'cli/ctl.c',
  'config/config.c', 'config/interfaces.c', 'config/pcscf.c', 'config/reader.c',
  'config/lines.c', 'config/tls.c',
  'registration/agreement.c', 'registration/bindings.c', 'registration/outbox.c',
  'registration/profile.c', 'registration/registrar.c', 'registration/registration.c',
  'registration/request.c', 'registration/response.c', 'registration/sets.c',
  'registration/association.c', 'registration/by_address.c', 'registration/device.c',
  'registration/ipsec.c', 'registration/tls.c',
  'store/state_dir.c', 'log.c', 'node.c',
  dependencies: control_needs))

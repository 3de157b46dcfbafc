lab_needs = declare_dependency(
  include_directories: include_directories('lab'), dependencies: [sip, esp, framer, jansson, qos_wire, cc.find_library('m')])

lab = declare_dependency(dependencies: lab_needs, link_with: static_library('lab',
  'lab/aka.c', 'lab/border.c', 'lab/call.c', 'lab/core.c', 'lab/core_registrar.c', 'lab/far_end.c', 'lab/lab.c',
  'lab/ladder.c', 'lab/load.c', 'lab/milenage.c', 'lab/options.c', 'lab/phone.c',
  'lab/phone_answer.c', 'lab/phone_register.c', 'lab/subscribers.c', 'lab/volte.c',
  'lab/connections.c', 'lab/core_notifier.c', 'lab/pcrf.c', 'lab/attempt.c', 'lab/attempt_messages.c',
  'lab/iv_record.c', 'lab/load_closed.c', 'lab/load_open.c', 'lab/noise.c', 'lab/offer.c',
  'lab/repeater.c', 'lab/sweep.c', 'lab/tally.c', 'lab/watch.c', 'lab/wire.c',
  'lab/load_search.c', 'lab/report.c', '../dataplane/net/devices/unmap_guard.c',
  dependencies: lab_needs))

parts = [executable('bench-handover', 'parts/handover.c', build_by_default: false,
  dependencies: [sip, dependency('threads')])]
sofia = dependency('sofia-sip-ua', include_type: 'system', required: false)
if sofia.found()
  parts += executable('bench-parse', 'parts/parse.c', 'parts/parse_sofia.c', build_by_default: false,
    dependencies: [sip, sofia, heap])
endif
if ipsec_mb.found()
  parts += executable('bench-esp', 'parts/esp.c', build_by_default: false, dependencies: [sip, esp])
endif
alias_target('bench-parts', parts)

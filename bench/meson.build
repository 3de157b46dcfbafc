lab_needs = declare_dependency(include_directories: include_directories('.'),
  dependencies: [sip, esp, framer, jansson, qos_wire, cc.find_library('m'), dependency('smartcols'),
    dependency('libxml-2.0', include_type: 'system')])

lab = declare_dependency(dependencies: lab_needs, link_with: static_library('lab',
  'lab/base/aka.c', 'lab/base/border.c', 'lab/base/iv_record.c', 'lab/base/lab.c',
  'lab/base/ladder.c', 'lab/base/milenage.c', 'lab/base/options.c', 'lab/base/outgoing.c',
  'lab/base/retransmitter.c', 'lab/base/subscribers.c', 'lab/base/tally.c', 'lab/base/volte.c',
  'lab/base/wire.c',
  'lab/call.c',
  'lab/core/core.c', 'lab/core/far_end.c', 'lab/core/gateway.c', 'lab/core/notifier.c',
  'lab/core/pcf.c', 'lab/core/pcrf.c', 'lab/core/policy_server.c', 'lab/core/registrar.c',
  'lab/load/closed.c', 'lab/load/frames.c', 'lab/load/load.c', 'lab/load/noise.c',
  'lab/load/offer.c', 'lab/load/open.c', 'lab/load/outcome_table.c',
  'lab/load/report.c', 'lab/load/search.c', 'lab/load/watch.c',
  'lab/loop/await.c', 'lab/loop/connections.c', 'lab/loop/loop.c',
  'lab/phones/answer.c', 'lab/phones/attempt.c', 'lab/phones/attempt_messages.c',
  'lab/phones/phone.c', 'lab/phones/register.c', 'lab/phones/sweep.c',
  dependencies: lab_needs))

parts = [executable('bench-handover', 'parts/handover.c', build_by_default: false,
  dependencies: [sip, dependency('threads')])]
sofia = dependency('sofia-sip-ua', include_type: 'system', required: false)
if sofia.found()
  parts += executable('bench-parse', 'parts/parse.c', 'parts/parse_sofia.c', build_by_default: false,
    dependencies: [sip, sofia, heap])
endif
if ipsec_mb.found()
  parts += executable('bench-esp', 'parts/esp.c', 'parts/bare_esp.c', build_by_default: false,
    dependencies: [sip, esp])
  parts += executable('bench-floor', 'parts/floor.c', 'parts/bare_esp.c', build_by_default: false,
    dependencies: [sip, esp, jansson])
endif
alias_target('bench-parts', parts)

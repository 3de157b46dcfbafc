testbed_needs = [control, dataplane]
testbed = declare_dependency(dependencies: testbed_needs, link_with: static_library('testbed',
  'device.c', 'framer.c', 'fuzz.c', 'hearing.c', 'pcrf.c', 'script.c', 'sending.c', 'template.c',
  'testbed.c', dependencies: testbed_needs, build_by_default: false))

executable('cost', 'cost.c', dependencies: testbed, build_by_default: false)

# These are declared in any build, so that the linter knows how to compile them.
wrapped = []
foreach name : ['malloc', 'calloc', 'realloc', 'strdup', 'strndup', 'RAND_priv_bytes', 'pool_init',
    'timer_wheel_expire', 'log_milestone', 'log_line']
  wrapped += '-Wl,--wrap=' + name
endforeach

executable('fuzz', 'main.c', 'csv.c', 'handover.c', 'multipart.c', 'open_calls.c', 'records.c', 'sdp.c', 'seams.c', 'sip.c',
  'stun.c', 'tokens.c', 'dns.c', 'libraries.c', 'n5.c', 'ng.c', 'stored.c', 'tls.c',
  link_args: wrapped + ['-Wl,--wrap=link_listen,--wrap=link_datagrams_to', '-fsanitize=fuzzer'],
  dependencies: testbed,
  build_by_default: get_option('fuzz'))
executable('exhaustion', 'exhaustion.c', 'seams.c', link_args: wrapped, dependencies: testbed,
  build_by_default: get_option('fuzz'))

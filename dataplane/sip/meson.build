avx2_flags = ['-mavx2', '-mbmi', '-mbmi2', '-fno-tree-slp-vectorize'] # GCC's is slower here
scanners = []
if is_x86
  foreach name, flags : {'avx2': avx2_flags, 'avx512': avx2_flags + ['-mavx512bw', '-mavx512vl']}
    scanners += static_library('scanner_' + name, 'scanner_@0@.c'.format(name),
      c_args: flags, dependencies: layer)
  endforeach
endif

sip = declare_dependency(dependencies: layer, link_with: static_library('sip',
  'authentication.c', 'edit.c', 'message.c', 'name_addr.c', 'reply.c',
  'scanner.c', 'scanner_portable.c', 'scanner_unusual.c',
  'security.c', 'stun.c', 'syntax.c', 'uri.c',
  'via.c', 'body.c', 'privacy.c', 'sdp.c',
  'repair.c', 'route_value.c', 'repair_values.c', 'sdp_body.c',
  link_with: scanners, dependencies: layer))

# freeDiameter's daemon loads this, and is not built with the sanitizers.
freediameter = cc.find_library('fdcore', required: false)
if freediameter.found() and get_option('b_sanitize') == 'none'
  shared_module('bridge', 'bridge.c', name_prefix: '', name_suffix: 'fdx',
    dependencies: [freediameter, cc.find_library('fdproto'), jansson, dependency('threads')])
endif

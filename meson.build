project('imsedge', 'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: [
    'c_std=gnu11', 'warning_level=2', 'werror=true', 'optimization=3', 'debug=true',
    'b_lto=true', 'b_ndebug=true',
  ])

cc = meson.get_compiler('c')
is_x86 = host_machine.cpu_family() == 'x86_64'

add_project_arguments(
  '-D_GNU_SOURCE', '-DIMSEDGE_VERSION="@0@"'.format(meson.project_version()),
  '-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2',
  '-Wundef', '-Wvla', '-Wwrite-strings', '-fstack-protector-strong', '-fno-plt',
  language: 'c')
if is_x86
  # DPDK's own baseline. Wider vectors are chosen at run time.
  add_project_arguments('-march=corei7', '-mtune=generic', language: 'c')
endif

dpdk = dependency('libdpdk', version: '>=22.11', include_type: 'system')
openssl = dependency('openssl', version: '>=3.0')
xxhash = dependency('libxxhash', version: '>=0.8').partial_dependency(includes: true)
jansson = dependency('jansson', version: '>=2.11')
ipsec_mb = cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h', required: get_option('ipsec_mb'))
if ipsec_mb.found()
  add_project_arguments('-DHAVE_IPSEC_MB', language: 'c')
endif
# The sanitizers bring their own allocator. With LTO the linker sees no need of ours, unless told.
heap = []
if get_option('b_sanitize') == 'none'
  heap = declare_dependency(dependencies: dependency('jemalloc'),
    link_args: '-Wl,--push-state,--no-as-needed,-ljemalloc,--pop-state')
endif

subdir('include')
subdir('dataplane')
subdir('control')
subdir('bench')

executable('imsedge', 'control/main.c', dependencies: [control, dataplane, heap], install: true)
executable('imsedge-lab', 'bench/lab/main.c', dependencies: lab, install: true)
subdir('config/packaging')

subdir('tests/unit')
subdir('tests/qos')

project('imsedge', 'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: [
    'c_std=gnu11', 'warning_level=2', 'werror=true', 'optimization=3', 'debug=true',
    'b_lto=true', 'b_ndebug=true', 'b_pie=true',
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
  # GCC would use string instructions for short copies and for zeroing, and those are slow to start.
  add_project_arguments(cc.get_supported_arguments('-mstringop-strategy=libcall'), language: 'c')
endif
# The sanitizers check more than this, and some of it gets in their way.
if get_option('hardening') and get_option('b_sanitize') == 'none'
  hardening = cc.get_supported_arguments('-fstack-clash-protection',
    is_x86 ? '-fcf-protection=full' : '-mbranch-protection=standard')
  if get_option('optimization') not in ['0', 'plain']
    hardening += ['-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2']
  endif
  add_project_arguments(hardening, language: 'c')
  add_project_link_arguments(hardening, '-Wl,-z,relro,-z,now,-z,noexecstack,-z,separate-code',
    language: 'c')
endif
if get_option('b_pgo') == 'use'
  # What the training has not reached is compiled as usual, and not for size.
  add_project_arguments('-fprofile-partial-training', '-Wno-missing-profile', language: 'c')
  add_project_link_arguments('-fprofile-partial-training', language: 'c')
endif
if get_option('b_sanitize') == 'thread'
  # DPDK's rings then use the atomics that the sanitizer understands, as they do on Arm.
  add_project_arguments('-DRTE_USE_C11_MEM_MODEL',
    '-fsanitize-ignorelist=' + meson.project_source_root() / 'tests/threads/unchecked.txt',
    language: 'c')
endif
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', '-fno-sanitize-coverage=stack-depth',
    '-fsanitize-coverage-ignorelist=' + meson.project_source_root() / 'tests/fuzz/unguided.txt',
    language: 'c')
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

subdir('tests/threads')
subdir('include')
subdir('dataplane')
subdir('control')
subdir('bench')

executable('imsedge', 'control/main.c', dependencies: [control, dataplane, heap, threads_seen], install: true)
executable('imsedge-lab', 'bench/lab/main.c', dependencies: [lab, threads_seen], install: true)
subdir('config/packaging')

subdir('tests/unit')
subdir('tests/qos')
subdir('tests/scenario')
subdir('tests/fuzz')

cunit = dependency('cunit', include_type: 'system', required: false)
if not cunit.found() or not cc.has_header('simde/x86/avx512.h')
  subdir_done()
endif

emulated_scanner = static_library('scanner_emulated', '../../dataplane/sip/scanner_avx512.c',
  c_args: ['-DSCANNER_EMULATED', '-Wno-psabi'], dependencies: layer,
  override_options: ['b_lto=false'])

test('unit', executable('unit',
  'edge.c', 'main.c', 'test_addressing.c', 'test_edit.c', 'test_esp.c', 'test_milenage.c',
  'test_proxy.c', 'test_scanner.c', 'test_syntax.c', 'test_tables.c', 'test_tcp.c', 'test_framer.c',
  'flows.c', 'test_dialogs.c', 'test_mutation.c', 'test_reg_event.c', 'test_qos.c',
  'test_hiding.c', 'test_overload.c', 'test_store.c', 'test_transmit.c', 'test_open_calls.c',
  'test_cdr_writer.c', 'test_rereading.c', 'test_window.c', 'test_steering.c',
  'plain_description.c', 'plain_parser.c', 'test_shares.c', 'test_short_cuts.c',
  'test_border_calls.c', 'test_forking_role.c', 'test_dialog_races.c', 'test_csv.c',
  link_with: emulated_scanner, dependencies: [cunit, control, roles, lab]),
  timeout: 600)

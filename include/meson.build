shared_includes = include_directories('.')
shared_needs = [dpdk, openssl, xxhash, dependency('libpcre2-8'),
  cc.find_library('csv', has_headers: 'csv.h')]
shared = declare_dependency(
  include_directories: shared_includes,
  dependencies: shared_needs,
  link_with: static_library('shared',
    'src/address.c', 'src/cause.c', 'src/channel.c', 'src/failure.c', 'src/health.c', 'src/index_table.c',
    'src/ipsec.c', 'src/pool.c', 'src/random.c', 'src/settings.c', 'src/shard.c',
    'src/counters.c', 'src/journal.c', 'src/selector.c', 'src/trace.c', 'src/esp_secrets.c',
    'src/record_queue.c', 'src/border.c', 'src/builder.c', 'src/screening.c',
    'src/lines.c', 'src/qos.c', 'src/user_policy.c', 'src/wildcard.c',
    'src/user_file.c', 'src/csv_file.c', 'src/written_number.c',
    'src/handover.c', 'src/serializer.c', 'src/timer_wheel.c', 'src/tls_context.c', 'src/token.c',
    include_directories: shared_includes, dependencies: shared_needs))

threads_seen = []
if get_option('b_sanitize') == 'thread'
  threads_seen = declare_dependency(sources: files('dpdk_order.c'), link_args: [
    '-Wl,--wrap=rte_pktmbuf_pool_create', '-Wl,--wrap=rte_eal_remote_launch',
    '-Wl,--wrap=rte_eal_mp_wait_lcore'])
endif

executable('memif-bridge', 'memif_bridge.c', dependencies: dpdk)

#include "net/devices/quirks.h"

#include <imsedge/base/text.h>

/* From the drivers' source in DPDK 22.11. */
static const struct quirks table[] = {
    {"net_af_xdp", .stale_frames = STALE_BLANKED},
    {"net_tap", .sums_right = true, .stale_frames = STALE_NONE},

    /* Virtual machines. */
    {"net_virtio", .filters_vlans = true, .stale_frames = STALE_NONE},
    {"net_vmxnet3", .needs_power_of_two = true, .stale_frames = STALE_NONE},
    /* It offers checksums if either family has them, and refuses the other's packet by packet. */
    {"net_ena", .stale_frames = STALE_NONE},
    /* Its queues share one offload context, and only the first receives. QEMU's e1000e leaves
     * offloaded checksums undone. */
    {"net_e1000_em", .has_one_queue = true},

    /* Whole ports. */
    {"net_e1000_igb", .sums_right = true},
    {"net_igc", .sums_right = true},
    {"net_ixgbe", .sums_right = true},
    {"net_i40e", .sums_right = true},
    {"net_ice", .sums_right = true, .firmware = "intel/ice/ddp/ice.pkg"},
    {"mlx5_pci", .sums_right = true},

    /* SR-IOV functions, which get from the host only what they ask for one by one. */
    {"net_e1000_igb_vf", .sums_right = true, .filters_vlans = true, .filters_multicast = true},
    {"net_ixgbe_vf", .sums_right = true, .filters_vlans = true, .filters_multicast = true},
    {"net_iavf", .sums_right = true, .filters_vlans = true, .filters_multicast = true},
};

const struct quirks *quirks_of(const char *driver)
{
    static const struct quirks unknown = {.driver = ""};
    for (size_t i = 0; i < LENGTH_OF(table); i++)
        if (strcmp(driver, table[i].driver) == 0)
            return &table[i];
    return &unknown;
}

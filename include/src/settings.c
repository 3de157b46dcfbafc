#include <imsedge/settings.h>

#include <net/if.h>

const char *const mechanism_names[MECHANISM_COUNT + 1] = {"ims-aka", "giba", NULL};

static const struct {
    const char *name;
    size_t target_size;
} kinds[] = {
    [DEVICE_PCI] = {"pci", 32},
    [DEVICE_AF_XDP] = {"af_xdp", IFNAMSIZ},
    [DEVICE_AF_PACKET] = {"af_packet", IFNAMSIZ},
    [DEVICE_TAP] = {"tap", IFNAMSIZ},
    [DEVICE_MEMIF] = {"memif", DEVICE_TARGET_SIZE},
};

bool device_name_parse(struct text text, struct device_name *device)
{
    struct text kind = text_split(&text, ':');
    for (size_t i = 0; i < LENGTH_OF(kinds); i++) {
        if (!text_equal_nocase(kind, text_of(kinds[i].name)))
            continue;
        if (!text.length || text.length >= kinds[i].target_size)
            return false;
        *device = (struct device_name){.kind = (enum device_kind)i};
        memcpy(device->target, text.data, text.length);
        /* These would be read as further arguments by the driver. */
        return strlen(device->target) == text.length && !strpbrk(device->target, ",=[]");
    }
    return false;
}

bool device_name_equal(const struct device_name *a, const struct device_name *b)
{
    return a->kind == b->kind && strcmp(a->target, b->target) == 0;
}

const char *device_kind_name(enum device_kind kind)
{
    return kinds[kind].name;
}

bool interface_reaches(const struct interface_settings *interface, const struct ip_address *address)
{
    enum family family = ip_family(address);
    bool link_local = address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
    return interface_has(interface, family) && ip_is_unicast(address) &&
           (link_local || ip_prefix_contains(&interface->addresses[family], address));
}

#include <imsedge/policy/settings.h>

#include <net/if.h>

const char *const mechanism_names[MECHANISM_COUNT + 1] = {"ims-aka",    "giba", "digest",
                                                          "digest-tls", "nass", NULL};

static const struct {
    const char *name;
    size_t target_size;
    uint32_t mtu_limit;
} kinds[] = {
    [DEVICE_PCI] = {"pci", 32, MTU_MAXIMUM},
    [DEVICE_AF_XDP] = {"af_xdp", IFNAMSIZ, 3000},
    [DEVICE_AF_PACKET] = {"af_packet", IFNAMSIZ, MTU_MAXIMUM},
    [DEVICE_TAP] = {"tap", IFNAMSIZ, 1500},
    [DEVICE_MEMIF] = {"memif", DEVICE_TARGET_SIZE, MTU_MAXIMUM},
};

/* DPDK knows a device by its full address in lower case, such as 0000:3b:00.0. */
static bool normalise_pci_address(struct text address, char *target)
{
    const struct text form = TEXT("0000:00:00.0");
    if (address.length != form.length && address.length != strlen("00:00.0"))
        return false;
    memcpy(target, form.data, form.length);
    for (size_t from = 0, to = form.length - address.length; from < address.length; from++, to++) {
        if (form.data[to] == '0' ? ascii_hex_value(address.data[from]) < 0
                                 : address.data[from] != form.data[to])
            return false;
        target[to] = ascii_lower(address.data[from]);
    }
    return true;
}

bool device_name_parse(struct text text, struct device_name *device)
{
    struct text kind = text_split(&text, ':');
    for (size_t i = 0; i < LENGTH_OF(kinds); i++) {
        if (!text_equal_nocase(kind, text_of(kinds[i].name)))
            continue;
        if (!text.length || text.length >= kinds[i].target_size)
            return false;
        *device = (struct device_name){.kind = (enum device_kind)i};
        if (device->kind == DEVICE_PCI)
            return normalise_pci_address(text, device->target);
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

uint32_t device_kind_mtu_limit(enum device_kind kind)
{
    return kinds[kind].mtu_limit;
}

bool interface_reaches(const struct interface_settings *interface, const struct ip_address *address)
{
    enum family family = ip_family(address);
    bool link_local = address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
    return interface_has(interface, family) && ip_is_unicast(address) &&
           (link_local || ip_prefix_contains(&interface->addresses[family], address));
}

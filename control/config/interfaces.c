/* The "interfaces" section. */
#include "config/device_options.h"
#include "config/sections.h"
#include "sip/uri.h"

static bool read_device(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    struct device_name *device = field, written;
    (void)key;
    if (shared_link_is_named_by(reader_text(node)))
        return shared_link_find(reader, node,
                                CONTAINER_OF(device, struct interface_settings, device));
    if (!device_name_parse(reader_text(node), &written))
        return reader_refuse(reader, node,
                             "pci:0000:3b:00.0, af_xdp:LINK, af_packet:LINK, tap:NAME, memif:PATH, "
                             "or a link to share with Linux, like eth0");
    *device = written;
    return device->kind != DEVICE_MEMIF ||
           resolve_path(reader, text_of(written.target), device->target, sizeof device->target) ||
           reader_fail(reader, node, "a socket's path must be under %d bytes", DEVICE_TARGET_SIZE);
}

static bool read_own_address(struct reader *reader, const yaml_node_t *node,
                             struct ip_prefix *prefix)
{
    struct text text = reader_text(node);
    if (!memchr(text.data, '/', text.length) || !ip_prefix_parse(text, prefix) ||
        !ip_is_unicast(&prefix->address))
        return reader_refuse(reader, node,
                             "a unicast address with its prefix length, like 192.0.2.1/24");
    if (is_reserved_in(prefix, &prefix->address))
        return reader_refuse(reader, node, "a host's address, but its subnet's first or last");
    return true;
}

static bool read_address(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct interface_settings *interface = field;
    struct ip_prefix prefix = {0};
    if (!position) /* a shared link has brought some */
        memset(interface->addresses, 0, sizeof interface->addresses);
    if (interface->device.is_shared ? !shared_link_choose_address(reader, node, interface, &prefix)
                                    : !read_own_address(reader, node, &prefix))
        return false;
    if (interface_has(interface, ip_family(&prefix.address)))
        return reader_fail(reader, node, "an interface has one address of each family at most");
    interface->addresses[ip_family(&prefix.address)] = prefix;
    return true;
}

static bool read_gateway(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct interface_settings *interface = field;
    struct ip_address gateway;
    (void)position;
    if (!ip_parse(reader_text(node), &gateway) || !interface_reaches(interface, &gateway) ||
        ip_equal(&gateway, &interface->addresses[ip_family(&gateway)].address) ||
        is_reserved_in(&interface->addresses[ip_family(&gateway)], &gateway))
        return reader_refuse(reader, node, "another host's address on this interface's subnet");
    if (ip_is_set(&interface->gateways[ip_family(&gateway)]))
        return reader_fail(reader, node, "an interface has one gateway of each family at most");
    interface->gateways[ip_family(&gateway)] = gateway;
    return true;
}

static bool read_mechanism(struct reader *reader, const yaml_node_t *node, unsigned position,
                           void *field)
{
    uint32_t *mechanisms = field, mechanism;
    if (!reader_choice(reader, node, mechanism_names, &mechanism))
        return false;
    *mechanisms = (position ? *mechanisms : 0) | 1U << mechanism;
    return true;
}

bool token_copy(char token[NAME_SIZE], struct text text)
{
    bool good = text.length && text.length < NAME_SIZE;
    for (size_t i = 0; good && i < text.length; i++)
        good = charset_has(&sip_token_chars, text.data[i]);
    if (good)
        *(char *)mempcpy(token, text.data, text.length) = 0;
    return good;
}

/* The usual ones of TS 24.229 7.2A.4.2 get its spelling. It allows any other token too. */
static struct text spelt_as_specified(struct text type)
{
    static const char usual[] = "IEEE-802.3 IEEE-802.11 ADSL ADSL2 ADSL2+ RADSL SDSL HDSL HDSL2 "
                                "G.SHDSL VDSL IDSL DOCSIS GPON XGPON1";
    for (struct text rest = text_of(usual); rest.length;) {
        struct text one = text_split(&rest, ' ');
        if (text_equal_nocase(type, one))
            return one;
    }
    return type;
}

static bool read_access_type(struct reader *reader, const yaml_node_t *node, const struct key *key,
                             void *field)
{
    struct text type = spelt_as_specified(reader_text(node));
    (void)key;
    if (!token_copy(field, type) || text_end(type)[-1] == '.')
        return reader_refuse(reader, node, "an access type, like IEEE-802.3, VDSL or GPON");
    return reader_names_something(reader, node);
}

static const char *const checksum_names[] = {"auto", "always", "never", NULL};
static const char *const nat_names[] = {"detect", "assume", "none", NULL};

#define IN_INTERFACE(member) offsetof(struct interface_settings, member)

const struct key interface_keys[] = {
    {"device", read_device, IN_INTERFACE(device), .required = true, .type = "device",
     RESTART(struct interface_settings, device)},
    {"addresses", read_items, .minimum = 1, .maximum = FAMILY_COUNT, .item = read_address,
     RESTART(struct interface_settings, addresses)},
    {"gateways", read_items, .maximum = FAMILY_COUNT, .item = read_gateway,
     RESTART(struct interface_settings, gateways)},
    {"advertise", read_items, .minimum = 1, .maximum = FAMILY_COUNT + 1, .item = read_advertised,
     .fixed_offset = IN_INTERFACE(advertised),
     .fixed_size = offsetof(struct advertised, local_count)},
    {"local_networks", read_items, .maximum = LOCAL_NETWORK_LIMIT, .item = read_local_network,
     RESTART(struct interface_settings, advertised.local)},
    {"vlan", read_number, IN_INTERFACE(vlan), .minimum = 1, .maximum = 4094,
     RESTART(struct interface_settings, vlan)},
    {"mtu", read_number, IN_INTERFACE(mtu), .minimum = MTU_MINIMUM, .maximum = MTU_MAXIMUM,
     .preset = "1500", RESTART(struct interface_settings, mtu)},
    {"queues", read_number, IN_INTERFACE(queues), .minimum = 1, .maximum = WORKER_LIMIT,
     RESTART(struct interface_settings, queues)},
    {"backup_device", read_backup_device, IN_INTERFACE(device_options.backup), .type = "device",
     RESTART(struct interface_settings, device_options.backup)},
    {"device_arguments", read_device_arguments, IN_INTERFACE(device_options.arguments),
     .type = "text", RESTART(struct interface_settings, device_options.arguments)},
    {"checksum_offload", read_choice, IN_INTERFACE(device_options.checksum_offload),
     .detail = checksum_names, .preset = "auto",
     RESTART(struct interface_settings, device_options.checksum_offload)},
    {"sip_port", read_number, IN_INTERFACE(sip_port), .minimum = 1, .maximum = UINT16_MAX,
     .preset = "5060", RESTART(struct interface_settings, sip_port)},
    {"authentication", read_items, IN_INTERFACE(mechanisms), .minimum = 1,
     .maximum = MECHANISM_COUNT, .item = read_mechanism, .preset = "[ims-aka]",
     RESTART(struct interface_settings, mechanisms)},
    {"nat", read_choice, IN_INTERFACE(nat), .detail = nat_names, .preset = "detect",
     RESTART(struct interface_settings, nat)},
    {"access_type", read_access_type, .offset = IN_INTERFACE(access_type), .type = "name",
     .preset = "IEEE-802.3", RESTART(struct interface_settings, access_type)},
    {"add_access_type", read_flag, .offset = IN_INTERFACE(add_access_type), .preset = "false",
     RESTART(struct interface_settings, add_access_type)},
    {"tls", read_tls, .offset = IN_INTERFACE(tls), .keys = tls_keys, .shape = SHAPE_SWITCH},
    {0},
};

static bool share_an_address(const struct interface_settings *a, const struct interface_settings *b)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++)
        if (interface_has(a, family) &&
            ip_equal(&a->addresses[family].address, &b->addresses[family].address))
            return true;
    return false;
}

static bool read_interface(struct reader *reader, const yaml_node_t *node, const struct key *key,
                           void *field)
{
    const struct settings *settings = &reader->config->settings;
    struct interface_settings *interface = field;
    if (!read_section(reader, node, key, field))
        return false;
    if (!interface_has(interface, FAMILY_IPV4) && !interface_has(interface, FAMILY_IPV6))
        return reader_fail(reader, node,
                           "'addresses' is missing. Only a link that is shared with Linux, as in "
                           "'device: eth0', needs none");
    if (interface->device.is_shared && !shared_link_complete(reader, node, interface))
        return false;
    if (interface->mtu < 1280 && interface_has(interface, FAMILY_IPV6))
        return reader_fail(reader, node, "IPv6 needs an mtu of 1280 or more");
    if (interface->mtu > device_kind_mtu_limit(interface->device.kind))
        return reader_fail(reader, node, "this kind of device takes an mtu of %u at most",
                           device_kind_mtu_limit(interface->device.kind));
    if (interface->mechanisms >> MECHANISM_DIGEST_TLS & 1 && !interface->tls.port)
        return reader_fail(reader, node, "digest-tls needs a 'tls' section with a certificate");
    if (interface->tls.port == interface->sip_port)
        return reader_fail(reader, node, "sip_port and tls.port are the same");
    if (interface->queues > settings->workers)
        return reader_fail(reader, node, "there are more queues than dataplane.workers");
    if (!check_device_options(reader, node, interface))
        return false;
    for (const struct interface_settings *other = settings->interfaces; other < interface;
         other++) {
        if (strcmp(other->name, interface->name) == 0)
            return reader_fail(reader, node, "this interface is given twice");
        if (device_name_equal(&other->device, &interface->device) &&
            other->vlan == interface->vlan && share_an_address(other, interface))
            return reader_fail(reader, node,
                               "'%s' has the same device and address. For both sides on one, keep "
                               "one interface and name it in pcscf.access and pcscf.core, or in "
                               "ibcf.inside and ibcf.outside",
                               other->name);
    }
    return true;
}

static bool is_plain_name(struct text name)
{
    for (size_t i = 0; i < name.length; i++)
        if (!charset_has(&sip_host_chars, name.data[i]))
            return false;
    return name.length && name.length < NAME_SIZE;
}

bool read_interfaces(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    static const struct key interface_key = {.read = read_interface, .keys = interface_keys};
    struct settings *settings = field;
    (void)key;
    if (node->type != YAML_MAPPING_NODE ||
        node->data.mapping.pairs.start == node->data.mapping.pairs.top)
        return reader_refuse(reader, node, "a mapping of names to interfaces");
    for (const yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         pair < node->data.mapping.pairs.top; pair++) {
        const yaml_node_t *name = reader_node(reader, pair->key);
        if (!is_plain_name(reader_text(name)))
            return reader_refuse(reader, name,
                                 "a name of up to 31 letters, digits, '-', '.' and '_'");
        if (settings->interface_count == INTERFACE_LIMIT)
            return reader_fail(reader, name, "there may be %d interfaces at most", INTERFACE_LIMIT);
        struct interface_settings *interface = &settings->interfaces[settings->interface_count++];
        memcpy(interface->name, reader_text(name).data, reader_text(name).length);
        if (!reader_descend(reader, reader_text(name), reader_node(reader, pair->value),
                            &interface_key, interface))
            return false;
    }
    return true;
}

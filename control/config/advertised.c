/* An interface's "advertise" and "local_networks". */
#include "config/sections.h"

static bool read_name(struct reader *reader, const yaml_node_t *node, struct advertised *advertised)
{
    char name[DOMAIN_NAME_SIZE];
    if (!read_domain(reader, node, NULL, name) || !host_is_name(name))
        return reader_refuse(reader, node, "an address or a host name, with no port or length");
    if (strlen(name) >= sizeof advertised->name)
        return reader_fail(reader, node, "a name may have %d characters", ADVERTISED_NAME_SIZE - 1);
    if (strcmp(name, reader->config->policy.network) == 0)
        return reader_fail(reader, node,
                           "that is the name of the whole network, whose requests would end here. "
                           "Give this node a name of its own");
    if (advertised->name[0])
        return reader_fail(reader, node, "an interface advertises one name at most");
    memcpy(advertised->name, name, strlen(name));
    return true;
}

bool read_advertised(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    struct interface_settings *interface = field;
    struct ip_address address;
    (void)position;
    reader->config->settings.advertises = true;
    if (!ip_parse(reader_text(node), &address))
        return read_name(reader, node, &interface->advertised);
    enum family family = ip_family(&address);
    if (!ip_is_unicast(&address))
        return reader_refuse(reader, node, "a unicast address");
    if (!interface_has(interface, family))
        return reader_fail(reader, node, "the interface has no address of that family");
    if (ip_is_set(&interface->advertised.addresses[family]))
        return reader_fail(reader, node,
                           "an interface advertises one address of each family at most");
    interface->advertised.addresses[family] = address;
    return true;
}

bool read_local_network(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct advertised *advertised = &((struct interface_settings *)field)->advertised;
    if (!advertised->name[0] && !ip_is_set(&advertised->addresses[FAMILY_IPV4]) &&
        !ip_is_set(&advertised->addresses[FAMILY_IPV6]))
        return reader_fail(reader, node, "this has no effect without 'advertise'");
    advertised->local_count = position + 1;
    return reader_prefix(reader, node, &advertised->local[position]);
}

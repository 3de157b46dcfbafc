#include "net/devices/sharing/permanent.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

/* A neighbour's attributes, as far as they have come. */
struct entry {
    struct ip_address address;
    const void *mac;
};

static int take_attribute(const struct nlattr *attribute, void *context)
{
    struct entry *entry = context;
    const void *value = mnl_attr_get_payload(attribute);
    uint16_t type = mnl_attr_get_type(attribute), size = mnl_attr_get_payload_len(attribute);
    if (type == NDA_DST && size == 4)
        entry->address = ip_from_ipv4(value);
    else if (type == NDA_DST && size == sizeof entry->address)
        entry->address = ip_from_ipv6(value);
    else if (type == NDA_LLADDR && size == RTE_ETHER_ADDR_LEN)
        entry->mac = value;
    return MNL_CB_OK;
}

static int take_neighbour(const struct nlmsghdr *message, void *context)
{
    struct permanent_neighbours *table = context;
    const struct ndmsg *about = mnl_nlmsg_get_payload(message);
    struct entry entry = {0};
    if ((unsigned)about->ndm_ifindex != table->link || !(about->ndm_state & NUD_PERMANENT) ||
        table->count == PERMANENT_NEIGHBOUR_LIMIT)
        return MNL_CB_OK;
    mnl_attr_parse(message, sizeof *about, take_attribute, &entry);
    if (entry.mac && ip_is_set(&entry.address)) {
        table->list[table->count].address = entry.address;
        memcpy(&table->list[table->count++].mac, entry.mac, RTE_ETHER_ADDR_LEN);
    }
    return MNL_CB_OK;
}

bool permanent_neighbours_read(struct permanent_neighbours *table, unsigned link)
{
    _Alignas(struct nlmsghdr) char buffer[32768];
    struct mnl_socket *kernel = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    if (!kernel)
        return false;
    table->link = link;
    table->count = 0;
    struct nlmsghdr *question = mnl_nlmsg_put_header(buffer);
    question->nlmsg_type = RTM_GETNEIGH;
    question->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
    mnl_nlmsg_put_extra_header(question, sizeof(struct ndmsg));
    int result = MNL_CB_OK;
    if (mnl_socket_sendto(kernel, question, question->nlmsg_len) < 0)
        result = MNL_CB_ERROR;
    while (result == MNL_CB_OK) {
        ssize_t size = mnl_socket_recvfrom(kernel, buffer, sizeof buffer);
        result =
            size < 0 ? MNL_CB_ERROR : mnl_cb_run(buffer, (size_t)size, 0, 0, take_neighbour, table);
    }
    int error = errno;
    mnl_socket_close(kernel);
    errno = error;
    return result == MNL_CB_STOP;
}

const struct rte_ether_addr *permanent_neighbours_find(const struct permanent_neighbours *table,
                                                       const struct ip_address *address)
{
    for (unsigned i = 0; i < table->count; i++)
        if (ip_equal(&table->list[i].address, address))
            return &table->list[i].mac;
    return NULL;
}

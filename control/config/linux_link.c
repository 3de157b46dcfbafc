#include "config/linux_link.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <net/if_arp.h>

/* What the answers are read into. */
struct inquiry {
    struct linux_link *link;
    unsigned index;
    bool is_ethernet;
    bool is_set_up;
    uint64_t ranks[FAMILY_COUNT][LINK_ROUTE_LIMIT]; /* of the routes: the lower comes first */
};

/* The attribute of this type among `size` bytes of them, or NULL. */
static const struct nlattr *find_in(const void *start, size_t size, uint16_t type)
{
    const char *end = (const char *)start + size;
    for (const struct nlattr *one = start; mnl_attr_ok(one, (int)(end - (const char *)one));
         one = mnl_attr_next(one))
        if (mnl_attr_get_type(one) == type)
            return one;
    return NULL;
}

/* Likewise, among those that follow a message's fixed part. */
static const struct nlattr *find(const struct nlmsghdr *message, size_t fixed, uint16_t type)
{
    return find_in(mnl_nlmsg_get_payload_offset(message, fixed),
                   mnl_nlmsg_get_payload_len(message) - fixed, type);
}

static uint32_t number_of(const struct nlattr *attribute)
{
    return attribute ? mnl_attr_get_u32(attribute) : 0;
}

/* Unset if there is no attribute. */
static struct ip_address address_of(const struct nlattr *attribute)
{
    if (!attribute)
        return (struct ip_address){{0}};
    const void *bytes = mnl_attr_get_payload(attribute);
    return mnl_attr_get_payload_len(attribute) == 4 ? ip_from_ipv4(bytes) : ip_from_ipv6(bytes);
}

static bool is_ip(unsigned family)
{
    return family == AF_INET || family == AF_INET6;
}

static void take_link(struct inquiry *inquiry, const struct nlmsghdr *message)
{
    const struct ifinfomsg *about = mnl_nlmsg_get_payload(message);
    inquiry->is_ethernet = about->ifi_type == ARPHRD_ETHER && !(about->ifi_flags & IFF_NOARP);
    inquiry->is_set_up = about->ifi_flags & IFF_UP;
    inquiry->link->mtu = number_of(find(message, sizeof *about, IFLA_MTU));
}

static void take_address(struct inquiry *inquiry, const struct nlmsghdr *message)
{
    const struct ifaddrmsg *about = mnl_nlmsg_get_payload(message);
    struct linux_link *link = inquiry->link;
    bool is_passing = about->ifa_family == AF_INET6 &&
                      about->ifa_flags & (IFA_F_TEMPORARY | IFA_F_DEPRECATED | IFA_F_DADFAILED);
    if (!is_ip(about->ifa_family) || about->ifa_index != inquiry->index || is_passing ||
        about->ifa_scope >= RT_SCOPE_LINK || link->address_count == LINK_ADDRESS_LIMIT)
        return;
    /* With a peer's address, ours is the local one. */
    const struct nlattr *own = find(message, sizeof *about, IFA_LOCAL);
    if (!own)
        own = find(message, sizeof *about, IFA_ADDRESS);
    link->addresses[link->address_count++] =
        (struct ip_prefix){address_of(own), about->ifa_prefixlen};
}

/* Finds the attributes of the route's first next hop on our link. False if it has none. */
static bool find_next_hop(const struct inquiry *inquiry, const struct nlmsghdr *message,
                          const void **attributes, size_t *size)
{
    const size_t fixed = sizeof(struct rtmsg);
    const struct nlattr *paths = find(message, fixed, RTA_MULTIPATH);
    if (!paths) {
        *attributes = mnl_nlmsg_get_payload_offset(message, fixed);
        *size = mnl_nlmsg_get_payload_len(message) - fixed;
        return number_of(find(message, fixed, RTA_OIF)) == inquiry->index;
    }
    const char *at = mnl_attr_get_payload(paths), *end = at + mnl_attr_get_payload_len(paths);
    while (at + sizeof(struct rtnexthop) <= end) {
        const struct rtnexthop *hop = (const struct rtnexthop *)at;
        *attributes = hop + 1;
        *size = hop->rtnh_len - sizeof *hop;
        if ((unsigned)hop->rtnh_ifindex == inquiry->index)
            return true;
        at += hop->rtnh_len;
    }
    return false;
}

static void insert_route(struct inquiry *inquiry, enum family family, struct link_route route,
                         uint64_t rank)
{
    struct link_routes *routes = &inquiry->link->routes[family];
    uint64_t *ranks = inquiry->ranks[family];
    if (routes->count == LINK_ROUTE_LIMIT) {
        inquiry->link->has_more_routes[family] = true;
        return;
    }
    uint32_t at = routes->count++;
    for (; at && ranks[at - 1] > rank; at--) {
        ranks[at] = ranks[at - 1];
        routes->list[at] = routes->list[at - 1];
    }
    ranks[at] = rank;
    routes->list[at] = route;
}

/* Every table counts, as a host with several links often has one for each. */
static void take_route(struct inquiry *inquiry, const struct nlmsghdr *message)
{
    const struct rtmsg *about = mnl_nlmsg_get_payload(message);
    const void *next_hop;
    size_t size;
    if (!is_ip(about->rtm_family) || about->rtm_type != RTN_UNICAST || about->rtm_src_len ||
        about->rtm_table == RT_TABLE_LOCAL || about->rtm_flags & RTM_F_CLONED ||
        !find_next_hop(inquiry, message, &next_hop, &size))
        return;
    if (find_in(next_hop, size, RTA_VIA)) /* a gateway of the other family */
        return;
    enum family family = about->rtm_family == AF_INET ? FAMILY_IPV4 : FAMILY_IPV6;
    struct link_route route = {
        .prefix = {address_of(find(message, sizeof *about, RTA_DST)), about->rtm_dst_len},
        .gateway = address_of(find_in(next_hop, size, RTA_GATEWAY))};
    if (family == FAMILY_IPV4 && !about->rtm_dst_len)
        route.prefix.address = ip_from_ipv4("\0\0\0\0");
    uint64_t rank = (uint64_t)(128 - about->rtm_dst_len) << 33 |
                    (uint64_t)(about->rtm_table != RT_TABLE_MAIN) << 32 |
                    number_of(find(message, sizeof *about, RTA_PRIORITY));
    insert_route(inquiry, family, route, rank);
}

static int take_answer(const struct nlmsghdr *message, void *inquiry)
{
    if (message->nlmsg_type == RTM_NEWLINK)
        take_link(inquiry, message);
    else if (message->nlmsg_type == RTM_NEWADDR)
        take_address(inquiry, message);
    else if (message->nlmsg_type == RTM_NEWROUTE)
        take_route(inquiry, message);
    return MNL_CB_OK;
}

/* Asks for our link, or for all addresses or routes. False with errno set. */
static bool ask(struct mnl_socket *kernel, struct inquiry *inquiry, uint16_t what)
{
    _Alignas(struct nlmsghdr) char buffer[32768];
    struct nlmsghdr *question = mnl_nlmsg_put_header(buffer);
    question->nlmsg_type = what;
    if (what == RTM_GETLINK) {
        question->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK;
        struct ifinfomsg *about = mnl_nlmsg_put_extra_header(question, sizeof *about);
        about->ifi_index = (int)inquiry->index;
    } else {
        question->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
        mnl_nlmsg_put_extra_header(question, sizeof(struct rtgenmsg));
    }
    if (mnl_socket_sendto(kernel, question, question->nlmsg_len) < 0)
        return false;
    int result = MNL_CB_OK;
    while (result == MNL_CB_OK) {
        ssize_t size = mnl_socket_recvfrom(kernel, buffer, sizeof buffer);
        result =
            size < 0 ? MNL_CB_ERROR : mnl_cb_run(buffer, (size_t)size, 0, 0, take_answer, inquiry);
    }
    return result == MNL_CB_STOP;
}

/* Returns 0 or an errno. */
static int ask_for_all(struct inquiry *inquiry)
{
    struct mnl_socket *kernel = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    if (!kernel)
        return errno;
    memset(inquiry->link, 0, sizeof *inquiry->link);
    bool is_answered = ask(kernel, inquiry, RTM_GETLINK) && ask(kernel, inquiry, RTM_GETADDR) &&
                       ask(kernel, inquiry, RTM_GETROUTE);
    int error = is_answered ? 0 : errno;
    mnl_socket_close(kernel);
    return error;
}

bool linux_link_read(struct linux_link *link, const char *name, struct failure *failure)
{
    enum { ATTEMPTS = 5 }; /* a list that changes while it is read ends with EINTR */
    struct inquiry inquiry = {.link = link, .index = if_nametoindex(name)};
    if (!inquiry.index)
        return fail(failure,
                    "this network namespace has no link '%s'. Name one that 'ip address' lists, or "
                    "write pci:, af_xdp:, af_packet:, tap: or memif: before a device of that kind",
                    name);
    int error = EINTR;
    for (unsigned attempt = 0; attempt < ATTEMPTS && error == EINTR; attempt++)
        error = ask_for_all(&inquiry);
    if (error)
        return fail(failure, "Linux does not tell how '%s' is set up: %s. Allow AF_NETLINK sockets",
                    name, strerror(error));
    if (!inquiry.is_ethernet)
        return fail(failure,
                    "'%s' is no Ethernet link with ARP. Name one that is, such as a NIC, a veth, a "
                    "bridge, a bond or a VLAN",
                    name);
    return inquiry.is_set_up ||
           fail(failure, "'%s' is down, so Linux has no routes on it. Run: ip link set %s up", name,
                name);
}

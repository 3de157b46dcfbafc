/* A "c=" line may have a host name (RFC 8866 5.7), and a gateway takes only addresses. So a query's
 * names are replaced before it is followed. One with no address stays, and its SDP is refused. */
#include "dns/channel.h"
#include "media/anchor.h"
#include "qos/qos.h"

enum { NAMES_PER_SDP = 4, LOOKUP_LIMIT = 1024, LISTED_LIMIT = 16 };

static bool read_first_address(const struct ares_addrinfo *result, struct ip_address *address)
{
    const struct ares_addrinfo_node *node = result ? result->nodes : NULL;
    if (!node)
        return false;
    const void *socket_address = node->ai_addr;
    if (node->ai_family == AF_INET)
        *address = ip_from_ipv4(&((const struct sockaddr_in *)socket_address)->sin_addr);
    else
        *address = ip_from_ipv6(&((const struct sockaddr_in6 *)socket_address)->sin6_addr);
    return true;
}

/* Of the first name in it. False if the SDP would be too long. */
static bool put_address_in(struct media_query *query, const struct ip_address *address)
{
    char storage[SDP_SIZE_LIMIT];
    struct builder resolved = BUILDER_OVER(storage);
    struct text sdp = media_query_sdp(query);
    rewriting_resolve(&resolved, sdp, rewriting_first_name(sdp), address);
    if (resolved.overflowed)
        return false;
    memcpy(query->texts, storage, query->sdp_length = (uint32_t)resolved.length);
    return true;
}

/* The first name in the query. */
struct sought_host {
    char name[DOMAIN_NAME_SIZE]; /* in lower case; empty if there is none, or it is too long */
    enum family family;
    uint64_t key;
};

static struct sought_host sought_by(const struct anchor *anchor)
{
    struct media_name name = rewriting_first_name(media_query_sdp(anchor->query));
    struct sought_host host = {.family = name.family};
    if (!name.host.length || name.host.length >= sizeof host.name)
        return host;
    for (size_t i = 0; i < name.host.length; i++)
        host.name[i] = ascii_lower(name.host.data[i]);
    host.key = fingerprint_text(anchor->anchors->qos->key, name.family, text_of(host.name));
    return host;
}

/* With a NULL address, no further name is sought. */
static void take_address(struct anchor *anchor, const struct ip_address *address)
{
    if (!address || !put_address_in(anchor->query, address))
        anchor->names_sought = NAMES_PER_SDP;
}

/* Returns whether it is known without a question. */
static bool take_known_address(struct anchor *anchor, const struct sought_host *host)
{
    struct anchors *anchors = anchor->anchors;
    struct ip_address listed[LISTED_LIMIT];
    unsigned count = hosts_file_find(anchors->dns->hosts, host->name, listed, LISTED_LIMIT);
    const struct ip_address *known = NULL;
    for (unsigned i = 0; !known && i < count; i++)
        if (ip_family(&listed[i]) == host->family)
            known = &listed[i];
    if (!known)
        known = host_memory_stand_in(&anchors->hosts, host->key, anchors->pool.context.now);
    if (known)
        take_address(anchor, known);
    return known;
}

/* `address` is NULL if DNS has given none. */
static void take_answer(struct anchor *anchor, int status, const struct ip_address *address)
{
    struct host_memory *memory = &anchor->anchors->hosts;
    uint64_t now = anchor->anchors->pool.context.now;
    struct sought_host host = sought_by(anchor);
    if (dns_has_answered(status))
        host_memory_take_answer(memory, host.key, address, now);
    else
        address = host_memory_take_failure(memory, host.key, text_of(host.name), now);
    take_address(anchor, address);
}

/* NOLINTBEGIN(misc-no-recursion): to NAMES_PER_SDP, where the answers come at once */
static void on_addresses(void *argument, int status, int timeouts, struct ares_addrinfo *result)
{
    struct anchor *anchor = argument;
    struct ip_address address;
    bool is_found = status == ARES_SUCCESS && read_first_address(result, &address);
    (void)timeouts;
    if (result)
        ares_freeaddrinfo(result);
    anchor->awaits_address = false;
    anchor->anchors->lookups--;
    if (status == ARES_EDESTRUCTION)
        return;
    take_answer(anchor, status, is_found ? &address : NULL);
    anchor_advance(anchor);
}

static void ask(struct anchor *anchor, const struct sought_host *host)
{
    struct dns_channel *dns = anchor->anchors->dns;
    struct ares_addrinfo_hints hints = {
        .ai_flags = ARES_AI_NOSORT, .ai_family = host->family == FAMILY_IPV4 ? AF_INET : AF_INET6};
    anchor->awaits_address = true;
    anchor->anchors->lookups++;
    ares_getaddrinfo(dns->ares, host->name, NULL, &hints, on_addresses, anchor);
    dns_channel_watch(dns);
}

bool host_names_look_up(struct anchor *anchor)
{
    if (!anchor->anchors->dns || anchor->is_bypassed)
        return false;
    while (anchor->names_sought < NAMES_PER_SDP) {
        struct sought_host host = sought_by(anchor);
        if (!host.name[0])
            return false;
        anchor->names_sought++;
        if (take_known_address(anchor, &host))
            continue;
        if (anchor->anchors->lookups == LOOKUP_LIMIT)
            return false;
        ask(anchor, &host);
        return true;
    }
    return false;
}
/* NOLINTEND(misc-no-recursion) */

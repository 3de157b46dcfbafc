/* A "c=" line may have a host name (RFC 8866 5.7), and a gateway takes only addresses. So a query's
 * names are replaced before it is followed. One with no address stays, and its SDP is refused. */
#include "dns/channel.h"
#include "media/anchor.h"

enum { NAMES_PER_SDP = 4, LOOKUP_LIMIT = 1024 };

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
    if (!is_found || !put_address_in(anchor->query, &address))
        anchor->names_sought = NAMES_PER_SDP;
    anchor_advance(anchor);
}

bool host_names_look_up(struct anchor *anchor)
{
    struct anchors *anchors = anchor->anchors;
    if (!anchors->dns || anchor->is_bypassed || anchor->names_sought == NAMES_PER_SDP ||
        anchors->lookups == LOOKUP_LIMIT)
        return false;
    struct media_name name = rewriting_first_name(media_query_sdp(anchor->query));
    char host[DOMAIN_NAME_SIZE] = {0};
    if (!name.host.length || name.host.length >= sizeof host)
        return false;
    memcpy(host, name.host.data, name.host.length);
    struct ares_addrinfo_hints hints = {
        .ai_flags = ARES_AI_NOSORT, .ai_family = name.family == FAMILY_IPV4 ? AF_INET : AF_INET6};
    anchor->names_sought++;
    anchor->awaits_address = true;
    anchors->lookups++;
    ares_getaddrinfo(anchors->dns->ares, host, NULL, &hints, on_addresses, anchor);
    dns_channel_watch(anchors->dns);
    return true;
}
/* NOLINTEND(misc-no-recursion) */

#include "dns/resolver.h"

#include <arpa/nameser.h>
#include <resolv.h>
#include <stdio.h>
#include <stdlib.h>

#include "sip/uri.h"

enum { SERVICE_LIMIT = 8, HOST_LIMIT = TARGET_LIMIT, WEIGHT_SCALE = 1024 };

/* An SRV name that may be asked for. */
struct service {
    uint32_t rank;
    uint8_t transport;
    char name[DOMAIN_NAME_SIZE + 16];
};

struct server {
    struct lookup *lookup;
    struct share share;
    uint16_t port;
};

struct lookup {
    struct resolver *resolver;
    struct dns_entry *entry;
    bool has_failed; /* some query got no answer, or an error */
    bool is_abandoned;
    uint32_t ttl;
    uint8_t transport;
    unsigned service_count;
    unsigned next_service;
    unsigned open_servers;
    struct service services[SERVICE_LIMIT];
    struct server servers[HOST_LIMIT];
    struct resolution found;
};

static const struct {
    const char *naptr;
    const char *srv;
} labels[TRANSPORT_COUNT] = {
    {"SIP+D2U", "_sip._udp"}, {"SIP+D2T", "_sip._tcp"}, {"SIPS+D2T", "_sips._tcp"}};

static const struct interface_settings *interface_of(const struct lookup *lookup)
{
    const struct config *config = lookup->resolver->config;
    return &config->settings
                .interfaces[realm_interface(&config->policy, lookup->entry->name.realm)];
}

static bool may_use(const struct lookup *lookup, enum transport_kind transport)
{
    const struct hop_name *name = &lookup->entry->name;
    if (transport == TRANSPORT_TLS && !interface_of(lookup)->tls.ca[0])
        return false;
    return transport == name->transport ||
           (name->transport_is_open && name->transport != TRANSPORT_TLS);
}

static void finish(struct lookup *lookup)
{
    enum lookup_outcome outcome = LOOKUP_FOUND;
    if (!lookup->found.count)
        outcome = lookup->has_failed ? LOOKUP_FAILED : LOOKUP_NOTHING;
    if (!lookup->is_abandoned)
        dns_cache_take(lookup->entry, outcome, &lookup->found, lookup->ttl);
    free(lookup);
}

/* False where there is no point in asking anything more. A refusal leaves a point: some servers
 * refuse the types that they have no record of. */
static bool take_status(struct lookup *lookup, int status)
{
    lookup->is_abandoned |= status == ARES_EDESTRUCTION;
    lookup->has_failed |= status != ARES_SUCCESS && status != ARES_ENODATA &&
                          status != ARES_ENOTFOUND && status != ARES_EBADNAME;
    return !lookup->is_abandoned && status != ARES_ETIMEOUT;
}

static void lower_ttl(struct lookup *lookup, uint32_t ttl)
{
    if (ttl < lookup->ttl)
        lookup->ttl = ttl;
}

/* This version of c-ares reports none for NAPTR and SRV. */
static void lower_ttls(struct lookup *lookup, const unsigned char *answer, int length)
{
    ns_msg message;
    ns_rr record;
    if (ns_initparse(answer, length, &message) != 0)
        return;
    for (int i = 0; ns_parserr(&message, ns_s_an, i, &record) == 0; i++)
        lower_ttl(lookup, ns_rr_ttl(record));
}

/* An answer from anywhere but the core would be dropped. */
static bool read_target(const struct lookup *lookup, const struct ares_addrinfo_node *node,
                        struct ip_address *address)
{
    const struct policy *policy = &lookup->resolver->config->policy;
    const struct interface_settings *core = interface_of(lookup);
    *address =
        node->ai_family == AF_INET
            ? ip_from_ipv4(&((const struct sockaddr_in *)(const void *)node->ai_addr)->sin_addr)
            : ip_from_ipv6(&((const struct sockaddr_in6 *)(const void *)node->ai_addr)->sin6_addr);
    return ip_is_unicast(address) &&
           (interface_reaches(core, address) || ip_is_set(&core->gateways[ip_family(address)])) &&
           realm_admits(policy, lookup->entry->name.realm, address);
}

/* When they are too many, those of the best ranks stay. */
static void add_target(struct resolution *found, struct destination destination, struct share share)
{
    uint32_t at = found->count;
    if (at < TARGET_LIMIT) {
        found->count++;
    } else {
        for (uint32_t i = at = 0; i < TARGET_LIMIT; i++)
            at = found->shares[i].rank > found->shares[at].rank ? i : at;
        if (found->shares[at].rank <= share.rank)
            return;
    }
    found->targets[at] = destination;
    found->shares[at] = share;
}

/* A server's addresses divide its weight among them. */
static void add_addresses(struct server *server, const struct ares_addrinfo *result)
{
    struct lookup *lookup = server->lookup;
    struct ip_address addresses[TARGET_LIMIT];
    uint32_t count = 0;
    for (const struct ares_addrinfo_cname *alias = result->cnames; alias; alias = alias->next)
        lower_ttl(lookup, (uint32_t)alias->ttl);
    for (const struct ares_addrinfo_node *node = result->nodes; node && count < TARGET_LIMIT;
         node = node->ai_next) {
        lower_ttl(lookup, (uint32_t)node->ai_ttl);
        count += read_target(lookup, node, &addresses[count]);
    }
    for (uint32_t i = 0; i < count; i++)
        add_target(
            &lookup->found,
            (struct destination){
                {addresses[i], server->port}, lookup->transport, lookup->entry->name.realm},
            (struct share){server->share.rank, server->share.weight * WEIGHT_SCALE / count + 1});
}

static void ask_next_service(struct lookup *lookup);

/* A transport whose servers have no address gives way to the next. */
static void close_server(struct lookup *lookup)
{
    if (--lookup->open_servers)
        return;
    if (!lookup->found.count && !lookup->has_failed && lookup->next_service < lookup->service_count)
        ask_next_service(lookup);
    else
        finish(lookup);
}

static void on_addresses(void *argument, int status, int timeouts, struct ares_addrinfo *result)
{
    struct server *server = argument;
    (void)timeouts;
    if (take_status(server->lookup, status) && status == ARES_SUCCESS)
        add_addresses(server, result);
    if (result)
        ares_freeaddrinfo(result);
    close_server(server->lookup);
}

static void ask_addresses(struct server *server, const char *host)
{
    struct lookup *lookup = server->lookup;
    const struct interface_settings *core = interface_of(lookup);
    struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT,
                                        .ai_family = !interface_has(core, FAMILY_IPV6)  ? AF_INET
                                                     : interface_has(core, FAMILY_IPV4) ? AF_UNSPEC
                                                                                        : AF_INET6};
    lookup->open_servers++;
    ares_getaddrinfo(lookup->resolver->channel.ares, host, NULL, &hints, on_addresses, server);
}

/* 4.2: with a port, or with no SRV record. */
static void ask_host(struct lookup *lookup)
{
    const struct hop_name *name = &lookup->entry->name;
    uint16_t usual = name->transport == TRANSPORT_TLS ? SIP_DEFAULT_TLS_PORT : SIP_DEFAULT_PORT;
    lookup->transport = name->transport;
    lookup->servers[0] = (struct server){lookup, {0, 1}, name->port ? name->port : usual};
    if (may_use(lookup, name->transport))
        ask_addresses(&lookup->servers[0], name->host);
    else
        finish(lookup);
}

/* Of those that have not been taken, whose port is still set. RFC 2782: "." offers no service. */
static struct ares_srv_reply *take_best(struct ares_srv_reply *records)
{
    struct ares_srv_reply *best = NULL;
    for (struct ares_srv_reply *record = records; record; record = record->next)
        if (record->port && record->host[0] && strcmp(record->host, ".") != 0 &&
            (!best || record->priority < best->priority))
            best = record;
    return best;
}

static void on_servers(void *argument, int status, int timeouts, unsigned char *answer, int length)
{
    struct lookup *lookup = argument;
    struct ares_srv_reply *records = NULL;
    (void)timeouts;
    if (!take_status(lookup, status)) {
        finish(lookup);
    } else if (status != ARES_SUCCESS ||
               ares_parse_srv_reply(answer, length, &records) != ARES_SUCCESS || !records) {
        (lookup->next_service < lookup->service_count ? ask_next_service : ask_host)(lookup);
    } else {
        lower_ttls(lookup, answer, length);
        lookup->open_servers++; /* an answer may come before the next question is asked */
        struct ares_srv_reply *record;
        for (unsigned i = 0; i < HOST_LIMIT && (record = take_best(records)); i++) {
            lookup->servers[i] =
                (struct server){lookup, {record->priority, record->weight}, record->port};
            record->port = 0;
            ask_addresses(&lookup->servers[i], record->host);
        }
        close_server(lookup);
    }
    ares_free_data(records);
}

static void ask_next_service(struct lookup *lookup)
{
    const struct service *service = &lookup->services[lookup->next_service++];
    lookup->transport = service->transport;
    ares_query(lookup->resolver->channel.ares, service->name, ns_c_in, ns_t_srv, on_servers,
               lookup);
}

/* Keeps them sorted by rank. */
static void add_service(struct lookup *lookup, uint32_t rank, enum transport_kind transport,
                        const char *label, const char *name)
{
    struct service service = {.rank = rank, .transport = (uint8_t)transport};
    snprintf(service.name, sizeof service.name, "%s%s%s", label, label[0] ? "." : "", name);
    unsigned at = lookup->service_count < SERVICE_LIMIT ? lookup->service_count++ : SERVICE_LIMIT;
    for (; at && lookup->services[at - 1].rank > rank; at--)
        if (at < SERVICE_LIMIT)
            lookup->services[at] = lookup->services[at - 1];
    if (at < SERVICE_LIMIT)
        lookup->services[at] = service;
}

/* 4.1: without NAPTR, each transport that we may use is asked for. */
static void ask_services(struct lookup *lookup)
{
    bool has_none = !lookup->service_count;
    for (enum transport_kind transport = 0; has_none && transport < TRANSPORT_COUNT; transport++)
        if (may_use(lookup, transport))
            add_service(lookup, transport, transport, labels[transport].srv,
                        lookup->entry->name.host);
    (lookup->service_count ? ask_next_service : finish)(lookup);
}

static void on_pointers(void *argument, int status, int timeouts, unsigned char *answer, int length)
{
    struct lookup *lookup = argument;
    struct ares_naptr_reply *records = NULL;
    (void)timeouts;
    if (!take_status(lookup, status)) {
        finish(lookup);
        return;
    }
    if (status == ARES_SUCCESS && ares_parse_naptr_reply(answer, length, &records) == ARES_SUCCESS)
        lower_ttls(lookup, answer, length);
    for (const struct ares_naptr_reply *record = records; record; record = record->next)
        for (enum transport_kind transport = 0; transport < TRANSPORT_COUNT; transport++)
            if (may_use(lookup, transport) && strcasecmp((const char *)record->flags, "s") == 0 &&
                strcasecmp((const char *)record->service, labels[transport].naptr) == 0)
                add_service(lookup, (uint32_t)record->order << 16 | record->preference, transport,
                            "", record->replacement);
    ares_free_data(records);
    ask_services(lookup);
}

void resolver_look_up(void *resolver, struct dns_entry *entry)
{
    struct lookup *lookup = calloc(1, sizeof *lookup);
    struct dns_channel *channel = &((struct resolver *)resolver)->channel;
    if (!lookup) {
        dns_cache_take(entry, LOOKUP_FAILED, NULL, 0);
        return;
    }
    lookup->resolver = resolver;
    lookup->entry = entry;
    lookup->ttl = UINT32_MAX;
    if (entry->name.port)
        ask_host(lookup);
    else if (entry->name.transport_is_open)
        ares_query(channel->ares, entry->name.host, ns_c_in, ns_t_naptr, on_pointers, lookup);
    else
        ask_services(lookup);
    dns_channel_watch(channel);
}

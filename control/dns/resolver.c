#include "dns/resolver.h"

#include <arpa/nameser.h>
#include <netdb.h>
#include <resolv.h>
#include <stdio.h>
#include <stdlib.h>

#include "runtime/link.h"
#include "sip/uri.h"

enum { SERVICE_LIMIT = 8, HOST_LIMIT = TARGET_LIMIT, WEIGHT_SCALE = 1024 };

/* Seconds for which a result is kept that has had to do without some answer. */
enum { INCOMPLETE_TTL = 30 };

/* An SRV name that may be asked for. */
struct service {
    uint32_t rank;
    uint8_t transport;
    char name[DOMAIN_NAME_SIZE + 16];
};

/* For a server's A or AAAA records. */
struct address_question {
    struct server *server;
    uint64_t question;
};

struct server {
    struct lookup *lookup;
    struct share share;
    uint16_t port;
    unsigned open_questions;
    struct address_question questions[FAMILY_COUNT];
    uint32_t count;
    struct ip_address addresses[TARGET_LIMIT];
};

struct lookup {
    struct resolver *resolver;
    struct dns_entry *entry;
    bool has_failed; /* some question got no answer, and none was remembered */
    bool is_stale;   /* some question got no answer, and an earlier one has stood in */
    bool is_abandoned;
    uint32_t ttl;
    uint8_t transport;
    unsigned service_count;
    unsigned next_service;
    unsigned open_servers;
    struct service services[SERVICE_LIMIT];
    struct server servers[HOST_LIMIT];
    struct resolution found;
    uint64_t question;      /* for NAPTR or SRV, while that is open */
    struct builder answers; /* the entries of the next memory */
    char storage[DNS_MEMORY_SIZE];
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

static enum lookup_outcome outcome_of(const struct lookup *lookup)
{
    if (lookup->found.count)
        return lookup->is_stale ? LOOKUP_STALE : LOOKUP_FOUND;
    return lookup->has_failed || lookup->is_stale ? LOOKUP_FAILED : LOOKUP_NOTHING;
}

static void conclude(struct lookup *lookup)
{
    struct dns_entry *entry = lookup->entry;
    enum lookup_outcome outcome = outcome_of(lookup);
    struct dns_memory *memory =
        outcome == LOOKUP_FAILED ? NULL : dns_memory_make(builder_text(&lookup->answers));
    if (memory) {
        free(entry->memory);
        entry->memory = memory;
    }
    if (lookup->has_failed && lookup->ttl > INCOMPLETE_TTL)
        lookup->ttl = INCOMPLETE_TTL;
    dns_cache_take(entry, outcome, &lookup->found, lookup->ttl);
}

static void finish(struct lookup *lookup)
{
    if (!lookup->is_abandoned)
        conclude(lookup);
    free(lookup);
}

static uint64_t question_of(const struct lookup *lookup, const char *name, ns_type type)
{
    return fingerprint_text(lookup->entry->dns_cache->key, type, text_of(name));
}

/* Returns what is to count as the answer: `data`, or the last good one if DNS has failed. It is
 * empty for "no such record". So it is too for a failure with nothing remembered, as some servers
 * refuse the types that they have no record of. */
static struct text take_answer(struct lookup *lookup, uint64_t question, int status,
                               struct text data)
{
    uint64_t now = lookup->entry->dns_cache->now;
    struct remembered_answer answer = {question, now, status == ARES_SUCCESS ? data : TEXT("")};
    bool is_answered = dns_has_answered(status);
    lookup->is_abandoned |= status == ARES_EDESTRUCTION;
    if (!is_answered && !dns_memory_recall(lookup->entry->memory, now, &answer)) {
        lookup->has_failed = true;
        return TEXT("");
    }
    lookup->is_stale |= !is_answered;
    dns_memory_note(&lookup->answers, &answer);
    return answer.data;
}

/* Likewise for NAPTR or SRV. False where there is no point in asking anything more. */
static bool take_records(struct lookup *lookup, int status, const unsigned char *answer, int length,
                         struct text *records)
{
    struct text data = {(const char *)answer, answer ? (size_t)length : 0};
    *records = take_answer(lookup, lookup->question, status, data);
    return !lookup->is_abandoned && status != ARES_ETIMEOUT;
}

static void ask_records(struct lookup *lookup, const char *name, ns_type type,
                        ares_callback callback)
{
    lookup->question = question_of(lookup, name, type);
    ares_query(lookup->resolver->channel.ares, name, ns_c_in, (int)type, callback, lookup);
}

static void lower_ttl(struct lookup *lookup, uint32_t ttl)
{
    if (ttl < lookup->ttl)
        lookup->ttl = ttl;
}

/* This version of c-ares reports none for NAPTR and SRV. */
static void lower_ttls(struct lookup *lookup, struct text answer)
{
    ns_msg message;
    ns_rr record;
    if (ns_initparse((const unsigned char *)answer.data, (int)answer.length, &message) != 0)
        return;
    for (int i = 0; ns_parserr(&message, ns_s_an, i, &record) == 0; i++)
        lower_ttl(lookup, ns_rr_ttl(record));
}

/* An answer from anywhere but the core would be dropped. */
static bool is_usable(const struct lookup *lookup, const struct ip_address *address)
{
    const struct policy *policy = &lookup->resolver->config->policy;
    const struct interface_settings *core = interface_of(lookup);
    return ip_is_unicast(address) && interface_next_hop(core, address) &&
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
static void add_addresses(const struct server *server)
{
    struct lookup *lookup = server->lookup;
    for (uint32_t i = 0; i < server->count; i++) {
        struct endpoint endpoint = {server->addresses[i], server->port};
        uint32_t weight = server->share.weight * WEIGHT_SCALE / server->count + 1;
        add_target(&lookup->found,
                   (struct destination){endpoint, lookup->transport, lookup->entry->name.realm},
                   (struct share){server->share.rank, weight});
    }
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

static void close_question(struct server *server)
{
    if (--server->open_questions)
        return;
    add_addresses(server);
    close_server(server->lookup);
}

/* Puts the usable ones, as many as fit. */
static void read_addresses(struct lookup *lookup, const struct ares_addrinfo *result,
                           struct builder *out)
{
    for (const struct ares_addrinfo_cname *alias = result->cnames; alias; alias = alias->next)
        lower_ttl(lookup, (uint32_t)alias->ttl);
    for (const struct ares_addrinfo_node *node = result->nodes; node; node = node->ai_next) {
        struct ip_address address = endpoint_of_socket(node->ai_addr).address;
        lower_ttl(lookup, (uint32_t)node->ai_ttl);
        if (is_usable(lookup, &address) && out->length < out->capacity)
            put_text(out, (struct text){(const char *)&address, sizeof address});
    }
}

static void on_addresses(void *argument, int status, int timeouts, struct ares_addrinfo *result)
{
    const struct address_question *asked = argument;
    struct server *server = asked->server;
    struct lookup *lookup = server->lookup;
    char storage[sizeof server->addresses];
    struct builder heard = BUILDER_OVER(storage);
    (void)timeouts;
    if (result) {
        read_addresses(lookup, result, &heard);
        ares_freeaddrinfo(result);
    }
    struct text addresses = take_answer(lookup, asked->question, status, builder_text(&heard));
    while (addresses.length && server->count < TARGET_LIMIT && !lookup->is_abandoned) {
        struct ip_address *address = &server->addresses[server->count];
        memcpy(address, addresses.data, sizeof *address);
        addresses = text_skip(addresses, sizeof *address);
        server->count += is_usable(lookup, address); /* a reload may have changed that */
    }
    close_question(server);
}

static const int socket_families[FAMILY_COUNT] = {
    [FAMILY_IPV4] = AF_INET, [FAMILY_IPV6] = AF_INET6};

/* DNS is not asked about a name that /etc/hosts has in a family of ours. */
static bool take_listed_addresses(struct server *server, const char *host)
{
    struct lookup *lookup = server->lookup;
    struct ip_address listed[TARGET_LIMIT];
    unsigned count = hosts_file_find(lookup->resolver->channel.hosts, host, listed, TARGET_LIMIT);
    bool is_listed = false;
    for (unsigned i = 0; i < count; i++) {
        is_listed |= interface_has(interface_of(lookup), ip_family(&listed[i]));
        if (is_usable(lookup, &listed[i]))
            server->addresses[server->count++] = listed[i];
    }
    if (is_listed)
        lower_ttl(lookup, 0);
    return is_listed;
}

/* Each family by itself: asked together, one's failure would pass for "no such record". */
static void ask_addresses(struct server *server, const char *host)
{
    struct lookup *lookup = server->lookup;
    bool is_listed = take_listed_addresses(server, host);
    lookup->open_servers++;
    server->open_questions = 1; /* an answer may come before the next question is asked */
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        if (is_listed || !interface_has(interface_of(lookup), family))
            continue;
        struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT,
                                            .ai_family = socket_families[family]};
        server->questions[family] = (struct address_question){
            server, question_of(lookup, host, family == FAMILY_IPV4 ? ns_t_a : ns_t_aaaa)};
        server->open_questions++;
        ares_getaddrinfo(lookup->resolver->channel.ares, host, NULL, &hints, on_addresses,
                         &server->questions[family]);
    }
    close_question(server);
}

/* 4.2: with a port, or with no SRV record. */
static void ask_host(struct lookup *lookup)
{
    const struct hop_name *name = &lookup->entry->name;
    uint16_t usual = name->transport == TRANSPORT_TLS ? SIP_DEFAULT_TLS_PORT : SIP_DEFAULT_PORT;
    lookup->transport = name->transport;
    lookup->servers[0] = (struct server){lookup, {0, 1}, .port = name->port ? name->port : usual};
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
    struct text message;
    (void)timeouts;
    if (!take_records(lookup, status, answer, length, &message)) {
        finish(lookup);
    } else if (!message.length ||
               ares_parse_srv_reply((const unsigned char *)message.data, (int)message.length,
                                    &records) != ARES_SUCCESS ||
               !records) {
        (lookup->next_service < lookup->service_count ? ask_next_service : ask_host)(lookup);
    } else {
        lower_ttls(lookup, message);
        lookup->open_servers++; /* an answer may come before the next question is asked */
        struct ares_srv_reply *record;
        for (unsigned i = 0; i < HOST_LIMIT && (record = take_best(records)); i++) {
            lookup->servers[i] =
                (struct server){lookup, {record->priority, record->weight}, .port = record->port};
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
    ask_records(lookup, service->name, ns_t_srv, on_servers);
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
    struct text message;
    (void)timeouts;
    if (!take_records(lookup, status, answer, length, &message)) {
        finish(lookup);
        return;
    }
    if (message.length && ares_parse_naptr_reply((const unsigned char *)message.data,
                                                 (int)message.length, &records) == ARES_SUCCESS)
        lower_ttls(lookup, message);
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
    lookup->answers = BUILDER_OVER(lookup->storage);
    if (entry->name.port)
        ask_host(lookup);
    else if (entry->name.transport_is_open)
        ask_records(lookup, entry->name.host, ns_t_naptr, on_pointers);
    else
        ask_services(lookup);
    dns_channel_watch(channel);
}

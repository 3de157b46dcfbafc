#include "config/sections.h"
#include "runtime/tls.h"
#include <stdlib.h>

#include <imsedge/base/user_file.h>
#include <imsedge/policy/tls_context.h>

#include "config/redis_secrets.h"

enum { SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE };
enum { MESSAGE_SIZE = 65000 }; /* the most that could go on over UDP */

static bool read_core(struct reader *reader, const yaml_node_t *node, unsigned position,
                      void *field)
{
    struct settings *settings = field;
    settings->core_count = position + 1;
    return reader_number(reader, node, 0, 1023, &settings->cores[position]);
}

static bool read_cores(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct settings *settings = field;
    return reader_list(reader, node, key, read_core, field) &&
           (settings->core_count == settings->workers ||
            reader_fail(reader, node, "name one CPU for each of the %u workers",
                        settings->workers));
}

#define IN_CONFIG(member) offsetof(struct config, member)
#define IN_SETTINGS(member) offsetof(struct settings, member)
#define IN_LIMITS(member) offsetof(struct limits, member)
#define IN_TIMERS(member) offsetof(struct sip_timers, member)

static const struct key node_keys[] = {
    {"network", read_domain, IN_CONFIG(policy.network), .required = true,
     RESTART(struct config, policy.network)},
    {"state_dir", read_path, IN_CONFIG(state_dir), .maximum = PATH_MAX, .preset = "state",
     RESTART(struct config, state_dir)},
    {"stop_timeout", read_duration, IN_CONFIG(stop_timeout), .maximum = 20 * 1000, .preset = "5s"},
    {0},
};

static const char *const crypto_names[] = {"auto", "ipsec-mb", "openssl", NULL};
static const char *const parser_names[] = {"auto", "avx512", "avx2", "portable", NULL};

static const struct key dataplane_keys[] = {
    {"workers", read_number, IN_SETTINGS(workers), .minimum = 1, .maximum = WORKER_LIMIT,
     .preset = "1", RESTART(struct settings, workers)},
    {"cores", read_cores, 0, .minimum = 1, .maximum = WORKER_LIMIT, .type = "list",
     RESTART(struct settings, cores)},
    {"hugepages", read_flag, .offset = IN_SETTINGS(hugepages), .preset = "true",
     RESTART(struct settings, hugepages)},
    {"spin", read_flag, .offset = IN_SETTINGS(spin), .preset = "false",
     RESTART(struct settings, spin)},
    {"buffers", read_number, IN_SETTINGS(buffers), .minimum = 1024, .maximum = 1 << 20,
     .preset = "4096", RESTART(struct settings, buffers)},
    {"crypto", read_choice, IN_SETTINGS(crypto), .detail = crypto_names, .preset = "auto",
     RESTART(struct settings, crypto)},
    {"parser", read_choice, IN_SETTINGS(parser), .detail = parser_names, .preset = "auto",
     RESTART(struct settings, parser)},
    {0},
};

/* The first two keep every SA set's index within an SPI. limits.c has the other defaults. */
static const struct key limit_keys[] = {
    {"phones", read_number, IN_LIMITS(phones), .minimum = 1, .maximum = 5000000, .preset = "200000",
     RESTART(struct limits, phones)},
    {"pending_registrations", read_number, IN_LIMITS(pending_registrations), .minimum = 1,
     .maximum = PENDING_REGISTRATION_LIMIT, RESTART(struct limits, pending_registrations)},
    {"emergency_callers", read_number, IN_LIMITS(emergency_callers), .minimum = 1,
     .maximum = 1000000, RESTART(struct limits, emergency_callers)},
    {"transactions", read_number, IN_LIMITS(transactions), .minimum = 1, .maximum = 1000000000,
     RESTART(struct limits, transactions)},
    {"dialogs", read_number, IN_LIMITS(dialogs), .minimum = 1, .maximum = 1000000000,
     RESTART(struct limits, dialogs)},
    {"dialogs_per_phone", read_number, IN_LIMITS(dialogs_per_phone), .minimum = 1,
     .maximum = 1000000, .preset = "1024", RESTART(struct limits, dialogs_per_phone)},
    {"message_memory", read_number, IN_LIMITS(message_memory), .minimum = 1, .maximum = 500000,
     RESTART(struct limits, message_memory)},
    {"connections", read_number, IN_LIMITS(connections), .minimum = 1, .maximum = 20000000,
     RESTART(struct limits, connections)},
    {"stream_memory", read_number, IN_LIMITS(stream_memory), .minimum = 1, .maximum = 500000,
     RESTART(struct limits, stream_memory)},
    {"neighbours", read_number, IN_LIMITS(neighbours), .minimum = 1, .maximum = 10000000,
     .preset = "131072", RESTART(struct limits, neighbours)},
    {0},
};

#define TIMER_KEY(name, most, usual) \
    { \
#name, read_duration, IN_TIMERS(name), .minimum = 10, .maximum = (most), .preset = (usual) \
    }

/* TS 24.229 table 7.7.1. */
static const struct key timer_keys[] = {
    TIMER_KEY(t1, MINUTE, "500ms"),
    TIMER_KEY(t2, 10 * MINUTE, "4s"),
    TIMER_KEY(t4, 10 * MINUTE, "5s"),
    {0},
};

static const struct key radio_timer_keys[] = {
    TIMER_KEY(t1, MINUTE, "2s"),
    TIMER_KEY(t2, 10 * MINUTE, "16s"),
    TIMER_KEY(t4, 10 * MINUTE, "17s"),
    {0},
};

#define IN_STREAMS(member) offsetof(struct stream_policy, member)

static const struct key tcp_keys[] = {
    {"message_size", read_number, IN_STREAMS(message_size), .minimum = 1300,
     .maximum = MESSAGE_SIZE, .preset = "65000"},
    {"connect_timeout", read_duration, IN_STREAMS(connect_timeout), .minimum = 100,
     .maximum = 10 * MINUTE, .preset = "4s"},
    {"stall_timeout", read_duration, IN_STREAMS(stall_timeout), .minimum = 100, .maximum = HOUR,
     .preset = "32s"},
    {"unused_timeout", read_duration, IN_STREAMS(unused_timeout), .minimum = 100,
     .maximum = 24 * HOUR, .preset = "4m"},
    {"keep_alive", read_duration, IN_STREAMS(keep_alive), .minimum = 100, .maximum = 720U * HOUR,
     .preset = "2h"},
    {"core_keep_alive", read_duration, IN_STREAMS(core_keep_alive), .minimum = 100,
     .maximum = 720U * HOUR, .preset = "1m"},
    {0},
};

static const char *const large_request_names[] = {"tcp", "udp", NULL};

#define IN_HEALTH(member) offsetof(struct health_settings, member)

static const struct key health_keys[] = {
    {"enabled", read_flag, .offset = IN_HEALTH(enabled), .preset = "true"},
    {"interval", read_duration, IN_HEALTH(interval), .minimum = 50, .maximum = HOUR,
     .preset = "10s"},
    {"failures", read_number, IN_HEALTH(failures), .minimum = 1, .maximum = 100, .preset = "3"},
    {0},
};

static const struct key dns_keys[] = {
    {"servers", read_items, .minimum = 1, .maximum = DNS_SERVER_LIMIT, .item = read_dns_server,
     RESTART(struct dns_settings, servers)},
    {"timeout", read_duration, offsetof(struct dns_settings, timeout), .minimum = 10,
     .maximum = 10 * MINUTE, .preset = "1s", RESTART(struct dns_settings, timeout)},
    {0},
};

static const struct key sip_keys[] = {
    {"large_requests", read_choice, IN_CONFIG(policy.large_requests), .detail = large_request_names,
     .preset = "tcp"},
    {"tcp", read_section, IN_CONFIG(policy.streams), .keys = tcp_keys},
    {"timers", read_section, IN_CONFIG(policy.timers[LEG_WIRED]), .keys = timer_keys},
    {"radio_timers", read_section, IN_CONFIG(policy.timers[LEG_RADIO]), .keys = radio_timer_keys},
    {"failover_timeout", read_duration, IN_CONFIG(policy.failover_timeout), .minimum = 10,
     .maximum = HOUR},
    {"health_checks", read_section, IN_CONFIG(health_checks), .keys = health_keys},
    {"ringing_timeout", read_duration, IN_CONFIG(policy.timer_c), .minimum = SECOND,
     .maximum = HOUR, .preset = "185s"},
    {"dialog_timeout", read_duration, IN_CONFIG(policy.dialog_timeout), .minimum = SECOND,
     .maximum = 720U * HOUR, .preset = "12h"},
    {0},
};

enum { HTTP_PORT = 9494 };

static bool read_http(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    struct http_settings *http = field;
    struct text text = reader_text(node);
    uint32_t port = 0;
    (void)key;
    http->is_stated = !reader->is_in_preset;
    if (text_equal_nocase(text, TEXT("off")) || text_equal_nocase(text, TEXT("false")) ||
        (text_to_number(text, UINT16_MAX, &port) && port)) {
        http->address = (struct endpoint){ip_from_ipv4("\x7f\0\0\1"), (uint16_t)port};
        return true;
    }
    if (has_unbracketed_port(text, HTTP_PORT))
        return reader_refuse(reader, node, "an address and a port like '[::1]:9494'");
    return endpoint_parse(text, HTTP_PORT, &http->address) ||
           reader_refuse(reader, node, "an address and a port like 127.0.0.1:9494, or off");
}

static const struct key admin_keys[] = {
    {"http", read_http, .offset = IN_CONFIG(http), .type = "address", .preset = "127.0.0.1:9494",
     RESTART(struct config, http.address)},
    {0},
};

static const char *const log_format_names[] = {"text", "json", NULL};

static const struct key log_keys[] = {
    {"format", read_choice, IN_CONFIG(log.format), .detail = log_format_names, .preset = "text"},
    {"level", read_choice, IN_CONFIG(log.level), .detail = log_level_names, .preset = "info"},
    {0},
};

const struct key file_keys[] = {
    {"node", read_section, .required = true, .keys = node_keys},
    {"dataplane", read_section, IN_CONFIG(settings), .keys = dataplane_keys},
    {"limits", read_section, IN_CONFIG(settings.limits), .keys = limit_keys},
    {"interfaces", read_interfaces, IN_CONFIG(settings), .required = true, .keys = interface_keys,
     .shape = SHAPE_NAMED, RESTART(struct config, settings.interface_count)},
    {"sip", read_section, .keys = sip_keys},
    {"dns", read_section, IN_CONFIG(dns), .keys = dns_keys},
    {"media", read_section, IN_CONFIG(media), .keys = gateway_keys},
    {"pcscf", read_pcscf, .offset = IN_CONFIG(policy.pcscf), .keys = pcscf_keys},
    {"ibcf", read_ibcf, .offset = IN_CONFIG(policy.ibcf), .keys = ibcf_keys, .shape = SHAPE_SWITCH},
    {"overload", read_section, IN_CONFIG(policy.overload), .keys = overload_keys},
    {"store", read_store, .offset = IN_CONFIG(store), .keys = store_keys},
    {"admin", read_section, .keys = admin_keys},
    {"log", read_section, .keys = log_keys},
    {0},
};

bool config_load(struct config *config, const struct config *previous, const char *path,
                 struct failure *failure)
{
    struct reader reader;
    memset(config, 0, sizeof *config);
    pcscf_offer_all_suites(&config->policy.pcscf);
    if (!reader_open(&reader, path, config, failure))
        return false;
    snprintf(config->file, sizeof config->file, "%s", path);
    reader.previous = previous;
    if (previous)
        hops_inherit(&config->policy, &previous->policy);
    const yaml_node_t *root = yaml_document_get_root_node(&reader.document);
    bool good = read_section(&reader, root, &(struct key){.keys = file_keys}, config);
    /* RFC 4320 4.2 has a live hop send 100 within 7*T1. */
    if (!config->policy.failover_timeout)
        config->policy.failover_timeout = 10 * config->policy.timers[LEG_WIRED].t1;
    if (good) {
        settle_limits(&reader, root);
        shared_links_list_ports(config);
    }
    good = good && check_effects(&reader, root);
    if (good && !config->policy.pcscf.access && !config->policy.ibcf.outside)
        reader_warn(&reader, root,
                    "there is no pcscf or ibcf section, so this node will serve no SIP");
    reader_close(&reader);
    if (!good)
        config_release(config);
    return good;
}

static bool check_store_secrets(const struct store_settings *store, struct failure *failure)
{
    struct redis_secrets secrets;
    bool good =
        store->backend != STORE_REDIS || redis_secrets_read(&secrets, &store->redis, failure);
    explicit_bzero(&secrets, sizeof secrets);
    return good;
}

static bool has_tls(const struct server_list *servers)
{
    for (uint32_t i = 0; i < servers->count; i++)
        if (servers->list[i].has_tls)
            return true;
    return false;
}

static bool load_qos_certificates(struct qos_settings *qos, struct failure *failure)
{
    for (enum qos_backend kind = QOS_RX; kind < QOS_BACKEND_COUNT; kind++) {
        struct failure problem;
        bool is_needed = qos->tls[kind].is_stated || has_tls(&qos->servers[kind]) ||
                         (kind == QOS_N5 && has_tls(&qos->n5.oauth.nrf));
        if (is_needed &&
            !(qos->tls_contexts[kind] = tls_load_for_client(&qos->tls[kind].files, &problem)))
            return fail(failure, "pcscf.qos.%s.tls: %.900s", qos_backend_names[kind],
                        problem.message);
    }
    return true;
}

static bool check_store_certificates(const struct client_tls *tls, struct failure *failure)
{
    struct failure problem;
    if (!tls->is_stated)
        return true;
    SSL_CTX *context = tls_load_for_client(&tls->files, &problem);
    if (!context)
        return fail(failure, "store.redis.tls: %.900s", problem.message);
    SSL_CTX_free(context);
    return true;
}

bool config_load_secrets(struct config *config, struct failure *failure)
{
    struct hiding_secrets secrets;
    struct failure problem;
    if (!check_store_secrets(&config->store, failure) ||
        !check_store_certificates(&config->store.redis.tls, failure) ||
        !load_qos_certificates(&config->qos, failure))
        return false;
    for (unsigned i = 0; i < config->settings.interface_count; i++) {
        const struct interface_settings *interface = &config->settings.interfaces[i];
        if (interface->tls.port &&
            !(config->policy.tls_contexts[i] = tls_load(&interface->tls, &problem)))
            return fail(failure, "interfaces.%s.tls: %.900s", interface->name, problem.message);
    }
    bool good = !config->keys.file[0] || hiding_secrets_read(&secrets, config->keys.file, &problem);
    explicit_bzero(&secrets, sizeof secrets);
    return good || fail(failure, "ibcf.keys.file: %.900s", problem.message);
}

void config_release(struct config *config)
{
    for (unsigned i = 0; i < INTERFACE_LIMIT; i++) {
        SSL_CTX_free(config->policy.tls_contexts[i]);
        config->policy.tls_contexts[i] = NULL;
    }
    for (unsigned kind = 0; kind < QOS_BACKEND_COUNT; kind++) {
        SSL_CTX_free(config->qos.tls_contexts[kind]);
        config->qos.tls_contexts[kind] = NULL;
    }
    ibcf_policy_release(&config->policy.ibcf);
    config->policy.ibcf = (struct ibcf_policy){0};
    free(config->policy.pcscf.lines.list);
    config->policy.pcscf.lines = (struct lines){0};
    free(config->policy.pcscf.users.list);
    config->policy.pcscf.users = (struct configured_users){0};
}

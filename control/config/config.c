#include "config/sections.h"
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
    {"network", read_domain, IN_CONFIG(policy.network), .required = true},
    {"state_dir", read_path, IN_CONFIG(state_dir), .maximum = PATH_MAX},
    {0},
};

static const char *const crypto_names[] = {"auto", "ipsec-mb", "openssl", NULL};
static const char *const parser_names[] = {"auto", "avx512", "avx2", "portable", NULL};

static const struct key dataplane_keys[] = {
    {"workers", read_number, IN_SETTINGS(workers), .minimum = 1, .maximum = WORKER_LIMIT},
    {"cores", read_cores, 0, .minimum = 1, .maximum = WORKER_LIMIT},
    {"hugepages", read_flag, .offset = IN_SETTINGS(hugepages)},
    {"spin", read_flag, .offset = IN_SETTINGS(spin)},
    {"buffers", read_number, IN_SETTINGS(buffers), .minimum = 1024, .maximum = 1 << 20},
    {"crypto", read_choice, IN_SETTINGS(crypto), .detail = crypto_names},
    {"parser", read_choice, IN_SETTINGS(parser), .detail = parser_names},
    {0},
};

/* The first two keep every SA set's index within an SPI. */
static const struct key limit_keys[] = {
    {"phones", read_number, IN_LIMITS(phones), .minimum = 1, .maximum = 5000000},
    {"pending_registrations", read_number, IN_LIMITS(pending_registrations), .minimum = 1,
     .maximum = 500000},
    {"emergency_callers", read_number, IN_LIMITS(emergency_callers), .minimum = 1,
     .maximum = 1000000},
    {"transactions", read_number, IN_LIMITS(transactions), .minimum = 1, .maximum = 1000000000},
    {"dialogs", read_number, IN_LIMITS(dialogs), .minimum = 1, .maximum = 1000000000},
    {"dialogs_per_phone", read_number, IN_LIMITS(dialogs_per_phone), .minimum = 1,
     .maximum = 1000000},
    {"message_memory", read_number, IN_LIMITS(message_memory), .minimum = 1, .maximum = 500000},
    {"connections", read_number, IN_LIMITS(connections), .minimum = 1, .maximum = 20000000},
    {"stream_memory", read_number, IN_LIMITS(stream_memory), .minimum = 1, .maximum = 500000},
    {"neighbours", read_number, IN_LIMITS(neighbours), .minimum = 1, .maximum = 10000000},
    {0},
};

static const struct key timer_keys[] = {
    {"t1", read_duration, IN_TIMERS(t1), .minimum = 10, .maximum = MINUTE},
    {"t2", read_duration, IN_TIMERS(t2), .minimum = 10, .maximum = 10 * MINUTE},
    {"t4", read_duration, IN_TIMERS(t4), .minimum = 10, .maximum = 10 * MINUTE},
    {0},
};

#define IN_STREAMS(member) offsetof(struct stream_policy, member)

static const struct key tcp_keys[] = {
    {"message_size", read_number, IN_STREAMS(message_size), .minimum = 1300,
     .maximum = MESSAGE_SIZE},
    {"connect_timeout", read_duration, IN_STREAMS(connect_timeout), .minimum = 100,
     .maximum = 10 * MINUTE},
    {"stall_timeout", read_duration, IN_STREAMS(stall_timeout), .minimum = 100, .maximum = HOUR},
    {"unused_timeout", read_duration, IN_STREAMS(unused_timeout), .minimum = 100,
     .maximum = 24 * HOUR},
    {"keep_alive", read_duration, IN_STREAMS(keep_alive), .minimum = 100, .maximum = 720U * HOUR},
    {"core_keep_alive", read_duration, IN_STREAMS(core_keep_alive), .minimum = 100,
     .maximum = 720U * HOUR},
    {0},
};

static const char *const large_request_names[] = {"tcp", "udp", NULL};

#define IN_HEALTH(member) offsetof(struct health_settings, member)

static const struct key health_keys[] = {
    {"enabled", read_flag, .offset = IN_HEALTH(enabled)},
    {"interval", read_duration, IN_HEALTH(interval), .minimum = 50, .maximum = HOUR},
    {"failures", read_number, IN_HEALTH(failures), .minimum = 1, .maximum = 100},
    {0},
};

static const struct key dns_keys[] = {
    {"servers", read_items, .minimum = 1, .maximum = DNS_SERVER_LIMIT, .item = read_dns_server},
    {"timeout", read_duration, offsetof(struct dns_settings, timeout), .minimum = 10,
     .maximum = 10 * MINUTE},
    {0},
};

static const struct key sip_keys[] = {
    {"large_requests", read_choice, IN_CONFIG(policy.large_requests),
     .detail = large_request_names},
    {"tcp", read_section, IN_CONFIG(policy.streams), .detail = tcp_keys},
    {"timers", read_section, IN_CONFIG(policy.timers[LEG_WIRED]), .detail = timer_keys},
    {"radio_timers", read_section, IN_CONFIG(policy.timers[LEG_RADIO]), .detail = timer_keys},
    {"failover_timeout", read_duration, IN_CONFIG(policy.failover_timeout), .minimum = 10,
     .maximum = HOUR},
    {"health_checks", read_section, IN_CONFIG(health_checks), .detail = health_keys},
    {"ringing_timeout", read_duration, IN_CONFIG(policy.timer_c), .minimum = SECOND,
     .maximum = HOUR},
    {"dialog_timeout", read_duration, IN_CONFIG(policy.dialog_timeout), .minimum = SECOND,
     .maximum = 720U * HOUR},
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
    http->is_stated = true;
    if (text_equal_nocase(text, TEXT("off")) || text_equal_nocase(text, TEXT("false")) ||
        (text_to_number(text, UINT16_MAX, &port) && port)) {
        http->address.port = (uint16_t)port;
        return true;
    }
    if (has_unbracketed_port(text, HTTP_PORT))
        return reader_refuse(reader, node, "an address and a port like '[::1]:9494'");
    return endpoint_parse(text, HTTP_PORT, &http->address) ||
           reader_refuse(reader, node, "an address and a port like 127.0.0.1:9494, or off");
}

static const struct key admin_keys[] = {
    {"http", read_http, .offset = IN_CONFIG(http)},
    {0},
};

static const char *const log_format_names[] = {"text", "json", NULL};

static const struct key log_keys[] = {
    {"format", read_choice, IN_CONFIG(log.format), .detail = log_format_names},
    {"level", read_choice, IN_CONFIG(log.level), .detail = log_level_names},
    {0},
};

static const struct key file_keys[] = {
    {"node", read_section, .required = true, .detail = node_keys},
    {"dataplane", read_section, IN_CONFIG(settings), .detail = dataplane_keys},
    {"limits", read_section, IN_CONFIG(settings.limits), .detail = limit_keys},
    {"interfaces", read_interfaces, IN_CONFIG(settings), .required = true},
    {"sip", read_section, .detail = sip_keys},
    {"dns", read_section, IN_CONFIG(dns), .detail = dns_keys},
    {"media", read_section, IN_CONFIG(media), .detail = gateway_keys},
    {"pcscf", read_pcscf, .offset = IN_CONFIG(policy.pcscf)},
    {"ibcf", read_ibcf, .offset = IN_CONFIG(policy.ibcf)},
    {"overload", read_section, IN_CONFIG(policy.overload), .detail = overload_keys},
    {"store", read_store, .offset = IN_CONFIG(store)},
    {"admin", read_section, .detail = admin_keys},
    {"log", read_section, .detail = log_keys},
    {0},
};

static void set_defaults(struct config *config)
{
    memset(config, 0, sizeof *config);
    config->settings.workers = 1;
    config->settings.hugepages = true;
    config->settings.buffers = 4096;
    config->settings.limits = (struct limits){.phones = 200000,
                                              .pending_registrations = 50000,
                                              .emergency_callers = 10000,
                                              .transactions = 2000000,
                                              .dialogs = 500000,
                                              .dialogs_per_phone = 1024,
                                              .message_memory = 512,
                                              .neighbours = 131072,
                                              .connections = 500000,
                                              .stream_memory = 512};
    config->policy.timers[LEG_WIRED] = (struct sip_timers){500, 4 * SECOND, 5 * SECOND};
    config->policy.timers[LEG_RADIO] = (struct sip_timers){2 * SECOND, 16 * SECOND, 17 * SECOND};
    config->policy.timer_c = 3 * MINUTE + 5 * SECOND;
    config->policy.dialog_timeout = 12 * HOUR;
    config->policy.streams = (struct stream_policy){.message_size = MESSAGE_SIZE,
                                                    .connect_timeout = 4 * SECOND,
                                                    .stall_timeout = 32 * SECOND,
                                                    .unused_timeout = 4 * MINUTE,
                                                    .keep_alive = 2 * HOUR,
                                                    .core_keep_alive = MINUTE};
    config->dns.timeout = SECOND;
    config->http.address = (struct endpoint){ip_from_ipv4("\x7f\0\0\1"), HTTP_PORT};
    config->health_checks = (struct health_settings){true, 10 * SECOND, 3};
    pcscf_defaults(&config->policy.pcscf);
    media_defaults(&config->media);
    store_defaults(&config->store);
    overload_defaults(&config->policy.overload);
}

bool config_load(struct config *config, const struct config *previous, const char *path,
                 struct failure *failure)
{
    struct reader reader;
    set_defaults(config);
    if (!reader_open(&reader, path, config, failure))
        return false;
    snprintf(config->file, sizeof config->file, "%s", path);
    reader.previous = previous;
    if (previous)
        hops_inherit(&config->policy, &previous->policy);
    resolve_path(&reader, TEXT("state"), config->state_dir, sizeof config->state_dir);
    const yaml_node_t *root = yaml_document_get_root_node(&reader.document);
    bool good = read_section(&reader, root, &(struct key){.detail = file_keys}, config);
    /* RFC 4320 4.2 has a live hop send 100 within 7*T1. */
    if (!config->policy.failover_timeout)
        config->policy.failover_timeout = 10 * config->policy.timers[LEG_WIRED].t1;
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

static SSL_CTX *load_certificates(const struct tls_settings *tls, struct failure *problem)
{
    enum { PEM_FILE_LIMIT = 16 << 20 };
    const char *const paths[] = {tls->certificate, tls->key, tls->ca};
    for (size_t i = 0; i < LENGTH_OF(paths); i++)
        if (!user_file_is_bounded(paths[i], PEM_FILE_LIMIT, problem))
            return NULL;
    return tls_context_create(tls, problem);
}

bool config_load_secrets(struct config *config, struct failure *failure)
{
    struct hiding_secrets secrets;
    struct failure problem;
    if (!check_store_secrets(&config->store, failure))
        return false;
    for (unsigned i = 0; i < config->settings.interface_count; i++) {
        const struct interface_settings *interface = &config->settings.interfaces[i];
        if (interface->tls.port &&
            !(config->policy.tls_contexts[i] = load_certificates(&interface->tls, &problem)))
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
    ibcf_policy_release(&config->policy.ibcf);
    config->policy.ibcf = (struct ibcf_policy){0};
    free(config->policy.pcscf.lines.list);
    config->policy.pcscf.lines = (struct lines){0};
    free(config->policy.pcscf.users.list);
    config->policy.pcscf.users = (struct configured_users){0};
}

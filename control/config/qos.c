/* "pcscf.qos". */
#include "config/sections.h"

enum {
    SECOND = 1000,
    HOUR = 3600 * SECOND,
    DIAMETER_PORT = 3868,
    DIAMETER_TLS_PORT = 5868,
    HTTP_PORT = 80,
    HTTPS_PORT = 443
};

static bool read_api_root(struct reader *reader, const yaml_node_t *node,
                          struct server_address *server)
{
    struct text rest = reader_text(node), scheme = text_split(&rest, ':');
    server->has_tls = text_equal_nocase(scheme, TEXT("https"));
    bool good = (server->has_tls || text_equal_nocase(scheme, TEXT("http"))) &&
                text_starts_with(rest, TEXT("//"));
    rest = text_skip(rest, good ? 2 : 0);
    good = good && server_address_parse(text_split(&rest, '/'),
                                        server->has_tls ? HTTPS_PORT : HTTP_PORT, server);
    while (rest.length && rest.data[rest.length - 1] == '/')
        rest.length--;
    for (size_t i = 0; i < rest.length; i++)
        good &= rest.data[i] > ' ' && rest.data[i] <= '~' && !strchr("?#\"\\", rest.data[i]);
    if (!good || rest.length + 1 >= URI_PREFIX_SIZE)
        return reader_refuse(reader, node, "an API root, like http://pcf.example.org:7777");
    if (rest.length)
        snprintf(server->prefix, URI_PREFIX_SIZE, "/%.*s", TEXT_ARGUMENTS(rest));
    return true;
}

static bool check_new(struct reader *reader, const yaml_node_t *node, struct server_list *servers)
{
    for (uint32_t i = 0; i < servers->count; i++)
        if (strcmp(servers->list[i].authority, servers->list[servers->count].authority) == 0)
            return reader_fail(reader, node, "%s is given twice", servers->list[i].authority);
    servers->count++;
    return true;
}

static bool read_peer(struct reader *reader, const yaml_node_t *node, unsigned position,
                      void *field)
{
    struct server_list *peers = field;
    struct server_address *peer = &peers->list[position];
    peer->has_tls = reader->config->qos.tls[QOS_RX].is_stated;
    if (!server_address_parse(reader_text(node), peer->has_tls ? DIAMETER_TLS_PORT : DIAMETER_PORT,
                              peer))
        return reader_refuse(reader, node,
                             "a host with or without a port, like pcrf.example.org or "
                             "'[2001:db8::9]:3868'");
    return check_new(reader, node, peers);
}

static bool read_server(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct server_list *servers = field;
    return read_api_root(reader, node, &servers->list[position]) &&
           check_new(reader, node, servers);
}

static bool read_listen(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    struct endpoint *listen = field;
    struct server_address address = {0};
    (void)key;
    if (!server_address_parse(reader_text(node), 0, &address) ||
        !ip_parse(text_of(address.host), &listen->address))
        return reader_refuse(reader, node, "an address and a port, like 192.0.2.1:7777");
    listen->port = address.port;
    return true;
}

static bool read_notify_uri(struct reader *reader, const yaml_node_t *node, const struct key *key,
                            void *field)
{
    struct server_address root = {0};
    (void)key;
    return read_api_root(reader, node, &root) &&
           snprintf(field, API_ROOT_SIZE, "%s://%s%s", root.has_tls ? "https" : "http",
                    root.authority, root.prefix) > 0;
}

static bool read_address(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    (void)key;
    return ip_parse(reader_text(node), field) || reader_refuse(reader, node, "an IP address");
}

static bool read_media_kind(struct reader *reader, const yaml_node_t *node, unsigned position,
                            void *field)
{
    uint32_t kind, *kinds = field;
    if (!reader_choice(reader, node, media_kind_names, &kind))
        return false;
    *kinds = (position ? *kinds : 0) | 1U << kind;
    return true;
}

static bool read_rule_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct qos_rule *rule = field;
    rule->prefix_count = position + 1;
    return reader_prefix(reader, node, &rule->prefixes[position]);
}

static bool read_access_type(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct qos_rule *rule = field;
    rule->access_type_count = position + 1;
    if (!token_copy(rule->access_types[position], reader_text(node)) ||
        strchr(rule->access_types[position], '*'))
        return reader_refuse(reader, node, "the start of an access type, like 3GPP-NR");
    return reader_names_something(reader, node);
}

static const struct key rule_keys[] = {
    {"prefixes", read_items, .minimum = 1, .maximum = RULE_PREFIX_LIMIT, .item = read_rule_prefix},
    {"access_types", read_items, .minimum = 1, .maximum = RULE_ACCESS_TYPE_LIMIT,
     .item = read_access_type},
    {"use", read_choice, offsetof(struct qos_rule, backend), .required = true,
     .detail = qos_backend_names},
    {0},
};

static bool has_prefixes_of(const struct qos_rule *earlier, const struct qos_rule *rule)
{
    uint32_t covered = 0;
    for (const struct ip_prefix *inner = rule->prefixes;
         inner < rule->prefixes + rule->prefix_count; inner++) {
        bool is_covered = false;
        for (uint32_t i = 0; i < earlier->prefix_count; i++)
            is_covered |= earlier->prefixes[i].length <= inner->length &&
                          ip_prefix_contains(&earlier->prefixes[i], &inner->address);
        covered += is_covered;
    }
    return !earlier->prefix_count || (covered && covered == rule->prefix_count);
}

static bool has_access_types_of(const struct qos_rule *earlier, const struct qos_rule *rule)
{
    uint32_t covered = 0;
    for (uint32_t type = 0; type < rule->access_type_count; type++) {
        bool is_covered = false;
        for (uint32_t i = 0; i < earlier->access_type_count; i++)
            is_covered |= strncasecmp(earlier->access_types[i], rule->access_types[type],
                                      strlen(earlier->access_types[i])) == 0;
        covered += is_covered;
    }
    return !earlier->access_type_count || (covered && covered == rule->access_type_count);
}

static bool read_rule(struct reader *reader, const yaml_node_t *node, unsigned position,
                      void *field)
{
    struct qos_settings *qos = field;
    struct qos_rule *rule = &qos->rules[position];
    qos->rule_count = position + 1;
    if (!read_section(reader, node, &(struct key){.keys = rule_keys}, rule))
        return false;
    if (rule->backend && !qos->servers[rule->backend].count)
        return reader_fail(reader, node, "there is no '%s' section",
                           qos_backend_names[rule->backend]);
    for (unsigned i = 0; i < position; i++)
        if (has_prefixes_of(&qos->rules[i], rule) && has_access_types_of(&qos->rules[i], rule))
            return reader_fail(reader, node,
                               "rule %u takes every phone that this one would. Put this one first",
                               i + 1);
    return true;
}

#define IN_QOS(member) offsetof(struct qos_settings, member)

static const struct key rx_keys[] = {
    {"tls", read_client_tls, IN_QOS(tls[QOS_RX]), .keys = client_tls_keys, .shape = SHAPE_SWITCH,
     RESTART(struct qos_settings, tls[QOS_RX].is_stated)},
    {"peers", read_items, IN_QOS(servers[QOS_RX]), .required = true, .minimum = 1,
     .maximum = SERVER_LIMIT, .item = read_peer, RESTART(struct qos_settings, servers[QOS_RX])},
    {"origin_host", read_domain, IN_QOS(rx.origin_host), .required = true,
     RESTART(struct qos_settings, rx.origin_host)},
    {"standby_origin_host", read_domain, .offset = IN_QOS(rx.standby_origin_host),
     RESTART(struct qos_settings, rx.standby_origin_host)},
    {"origin_realm", read_domain, .offset = IN_QOS(rx.origin_realm),
     RESTART(struct qos_settings, rx.origin_realm)},
    {"destination_realm", read_domain, .offset = IN_QOS(rx.destination_realm),
     RESTART(struct qos_settings, rx.destination_realm)},
    {0},
};

static bool read_rx(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    void *field)
{
    struct rx_settings *rx = &((struct qos_settings *)field)->rx;
    if (!read_section(reader, node, key, field))
        return false;
    if (!rx->standby_origin_host[0])
        snprintf(rx->standby_origin_host, DOMAIN_NAME_SIZE, "standby.%.240s", rx->origin_host);
    return strcasecmp(rx->standby_origin_host, rx->origin_host) != 0 ||
           reader_fail(reader, node, "'standby_origin_host' must differ from 'origin_host'");
}

static bool read_nrf(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    struct server_list *nrf = field;
    (void)key;
    nrf->count = 1;
    return read_api_root(reader, node, nrf->list);
}

static bool read_uuid(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    static const char form[] = "00000000-0000-0000-0000-000000000000";
    struct text text = reader_text(node);
    char *uuid = field;
    bool good = text.length == UUID_LENGTH;
    (void)key;
    for (size_t i = 0; good && i < UUID_LENGTH; i++) {
        good = form[i] == '-' ? text.data[i] == '-' : ascii_hex_value(text.data[i]) >= 0;
        uuid[i] = ascii_lower(text.data[i]);
    }
    return good || reader_refuse(reader, node, "a UUID, as uuidgen makes one");
}

static const struct key oauth_keys[] = {
    {"nrf", read_nrf, offsetof(struct oauth_settings, nrf), .required = true, .type = "URI",
     RESTART(struct oauth_settings, nrf)},
    {"instance_id", read_uuid, offsetof(struct oauth_settings, instance_id), .required = true,
     .type = "UUID"},
    {0},
};

static const struct key n5_keys[] = {
    {"tls", read_client_tls, IN_QOS(tls[QOS_N5]), .keys = client_tls_keys, .shape = SHAPE_SWITCH},
    {"oauth", read_section, IN_QOS(n5.oauth), .keys = oauth_keys, .shape = SHAPE_SWITCH},
    {"servers", read_items, IN_QOS(servers[QOS_N5]), .required = true, .minimum = 1,
     .maximum = SERVER_LIMIT, .item = read_server, RESTART(struct qos_settings, servers[QOS_N5])},
    {"through_scp", read_flag, .offset = IN_QOS(n5.through_scp), .preset = "false",
     RESTART(struct qos_settings, n5.through_scp)},
    {"listen", read_listen, IN_QOS(n5.listen), .required = true, .type = "address",
     RESTART(struct qos_settings, n5.listen)},
    {"notify_uri", read_notify_uri, .offset = IN_QOS(n5.notify_root), .type = "URI",
     RESTART(struct qos_settings, n5.notify_root)},
    {"dnn", read_domain, .offset = IN_QOS(n5.dnn), RESTART(struct qos_settings, n5.dnn)},
    {0},
};

static bool read_n5(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    void *field)
{
    struct n5_settings *n5 = &((struct qos_settings *)field)->n5;
    if (!read_section(reader, node, key, field))
        return false;
    if (n5->notify_root[0])
        return true;
    bool has_certificate = ((struct qos_settings *)field)->tls[QOS_N5].files.certificate[0];
    snprintf(n5->notify_root, API_ROOT_SIZE, "%s://%s", has_certificate ? "https" : "http",
             endpoint_string(&n5->listen).string);
    return !ip_is_unspecified(&n5->listen.address) ||
           reader_fail(
               reader, node,
               "to listen on every address, say in 'notify_uri' where a PCF reaches this node");
}

static const char *const unavailable_names[] = {"continue", "reject", NULL};
static const char *const signalling_names[] = {"optional", "required", "off", NULL};

/* RFC 3539 3.4.1 has the default of the watchdog. */
const struct key qos_keys[] = {
    {"rx", read_rx, .keys = rx_keys, .shape = SHAPE_SWITCH},
    {"n5", read_n5, .keys = n5_keys, .shape = SHAPE_SWITCH},
    {"choose", read_items, .minimum = 1, .maximum = QOS_RULE_LIMIT, .item = read_rule,
     .keys = rule_keys, .shape = SHAPE_LIST},
    {"local_address", read_address, .offset = IN_QOS(local_address), .type = "address",
     RESTART(struct qos_settings, local_address)},
    {"timeout", read_duration, IN_QOS(timeout), .minimum = 100, .maximum = 20 * SECOND,
     .preset = "2s"},
    {"watchdog", read_duration, IN_QOS(watchdog), .minimum = 100, .maximum = HOUR, .preset = "30s"},
    {"reconnect", read_duration, IN_QOS(reconnect), .minimum = 100, .maximum = HOUR,
     .preset = "5s"},
    {"when_unavailable", read_choice, IN_QOS(when_unavailable), .detail = unavailable_names,
     .preset = "continue"},
    {"retry_after", read_seconds, IN_QOS(retry_after), .minimum = SECOND, .maximum = HOUR},
    {"signalling", read_choice, IN_QOS(signalling), .detail = signalling_names,
     .preset = "optional", RESTART(struct qos_settings, signalling)},
    {"authorize_offers", read_flag, .offset = IN_QOS(authorize_offers), .preset = "false"},
    {"early_media_gates", read_flag, .offset = IN_QOS(early_media_gates), .preset = "true"},
    {"media", read_items, IN_QOS(media), .minimum = 1, .maximum = MEDIA_OTHER,
     .item = read_media_kind, .preset = "[audio, video]"},
    {"mps_identifier", read_identifier, .offset = IN_QOS(mps_identifier), .preset = "MPS"},
    {0},
};

bool read_qos(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct pcscf_policy *pcscf = &reader->config->policy.pcscf;
    struct qos_settings *qos = field;
    memcpy(qos->rx.origin_realm, reader->config->policy.network, DOMAIN_NAME_SIZE);
    if (!read_section(reader, node, key, qos))
        return false;
    pcscf->asks_about_offers = qos->authorize_offers || qos->when_unavailable == UNAVAILABLE_REJECT;
    return qos->servers[QOS_RX].count || qos->servers[QOS_N5].count ||
           reader_fail(reader, node, "an 'rx' or an 'n5' section is needed");
}

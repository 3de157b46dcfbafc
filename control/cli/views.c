/* The node's answers, for people. Its strings are printable already. */
#include "cli/ctl.h"

const char *string_in(const json_t *object, const char *name)
{
    const char *string = json_string_value(json_object_get(object, name));
    return string && string[0] ? string : "-";
}

json_int_t number_in(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

void print_json(const json_t *value)
{
    json_dumpf(value, stdout, 0);
    putchar('\n');
}

void print_reloaded(const json_t *reply)
{
    const json_t *warnings = json_object_get(reply, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        printf("warning: %s\n", json_string_value(json_array_get(warnings, i)));
    puts("The configuration is in force.");
}

static void add_pair(struct table *table, const char *name, json_t *value)
{
    json_t *row = json_pack("{ss sO}", "name", name, "value", value);
    table_add(table, row);
    json_decref(row);
}

/* One line for each plain member, and for the list of roles. */
static void print_members(const json_t *members, bool with_zeros)
{
    static const struct column columns[] = {
        {"NAME", 28, .member = "name"}, {"VALUE", .member = "value"}, {0}};
    struct table table = table_start(columns, false);
    json_t *object = (json_t *)members; /* jansson iterates over no constant one */
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        bool is_shown_number = json_is_integer(value) && (with_zeros || json_integer_value(value));
        if (is_shown_number || json_is_string(value) || json_is_boolean(value))
            add_pair(&table, name, value);
    }
    if (json_object_get(object, "roles"))
        add_pair(&table, "roles", json_object_get(object, "roles"));
    table_end(&table);
}

void print_fields(const json_t *value)
{
    print_members(value, true);
}

void print_counters(const json_t *reply)
{
    print_members(json_object_get(reply, "counters"), true);
    puts("\nDrops and refusals ('imsedge causes' explains them):");
    print_members(json_object_get(reply, "causes"), false);
}

static json_t *link_state(const json_t *interface)
{
    return json_string(json_is_true(json_object_get(interface, "up")) ? "up" : "down");
}

static void print_findings(const json_t *status, const char *member, const char *label)
{
    const json_t *findings = json_object_get(status, member);
    for (size_t i = 0; i < json_array_size(findings); i++)
        printf("%s%s: %s\n", i ? "" : "\n", label, json_string_value(json_array_get(findings, i)));
}

void print_status(const json_t *status)
{
    static const struct column columns[] = {
        {"INTERFACE", 12, .member = "name"},
        {"DEVICE", 24, .member = "device"},
        {"LINK", 5, .compute = link_state},
        {"MAC", 17, .member = "mac"},
        {"MISSED", 7, .member = "missed"},
        {"ADDRESSES", .member = "addresses"},
        {0},
    };
    print_members(status, true);
    print_findings(status, "problems", "problem");
    print_findings(status, "warnings", "warning");
    if (!json_object_get(status, "roles")) /* a standby */
        return;
    putchar('\n');
    table_print(columns, json_object_get(status, "interfaces"));
}

void print_hops(const json_t *reply)
{
    static const struct column columns[] = {
        {"ADDRESS", 40, .member = "address"},
        {"PORT", 6, .member = "port"},
        {"TRANSPORT", 10, .member = "transport"},
        {"STATE", 8, .member = "state"},
        {"PEER", .member = "peer"},
        {0},
    };
    table_print(columns, json_object_get(reply, "hops"));
}

static json_t *server_problem(const json_t *server)
{
    bool is_up = strcmp(string_in(server, "state"), "up") == 0;
    return json_string(string_in(server, is_up ? "latest_failure" : "problem"));
}

void print_qos(const json_t *reply)
{
    static const struct column columns[] = {
        {"PROTOCOL", 9, .member = "protocol"},
        {"ADDRESS", 32, .member = "address"},
        {"STATE", 11, .member = "state"},
        {"SESSIONS", 9, .member = "sessions"},
        {"REQUESTS", 11, .member = "requests"},
        {"FAILURES", 9, .member = "failures"},
        {"WINDOW", 7, .member = "window"},
        {"QUEUED", 7, .member = "queued"},
        {"LATEST PROBLEM", .compute = server_problem},
        {0},
    };
    table_print(columns, json_object_get(reply, "servers"));
}

static json_t *gateway_state(const json_t *gateway)
{
    bool is_retired = json_is_true(json_object_get(gateway, "retired"));
    return json_string(is_retired ? "retired" : string_in(gateway, "state"));
}

void print_gateways(const json_t *reply)
{
    static const struct column columns[] = {
        {"ADDRESS", 32, .member = "address"},
        {"STATE", 8, .compute = gateway_state},
        {"CALLS", 9, .member = "calls"},
        {"REQUESTS", 11, .member = "requests"},
        {"FAILURES", 9, .member = "failures"},
        {"LATEST PROBLEM", .member = "latest_failure"},
        {0},
    };
    table_print(columns, json_object_get(reply, "gateways"));
}

static json_t *calls_from(const json_t *peer)
{
    return json_sprintf("%lld (%lld)", number_in(peer, "attempts_from"),
                        number_in(peer, "answered_from"));
}

static json_t *calls_to(const json_t *peer)
{
    return json_sprintf("%lld (%lld)", number_in(peer, "attempts_to"),
                        number_in(peer, "answered_to"));
}

void print_peers(const json_t *reply)
{
    static const struct column columns[] = {
        {"PEER", 24, .member = "name"},
        {"TRUSTED", 8, .member = "trusted"},
        {"CALLS", 9, .member = "calls"},
        {"FROM IT (ANSWERED)", 22, .compute = calls_from},
        {"TO IT (ANSWERED)", 22, .compute = calls_to},
        {"OVER LIMIT", 11, .member = "over_limit"},
        {"DRAINING", .member = "draining"},
        {0},
    };
    table_print(columns, json_object_get(reply, "peers"));
}

static json_t *algorithms(const json_t *set)
{
    return json_sprintf("%s/%s", string_in(set, "alg"), string_in(set, "ealg"));
}

static json_t *expiry(const json_t *row)
{
    return json_sprintf("%llds", number_in(row, "expires_in"));
}

static json_t *security(const json_t *registration)
{
    const json_t *sets = json_object_get(registration, "sa_sets");
    for (size_t i = 0; i < json_array_size(sets); i++)
        if (json_is_true(json_object_get(json_array_get(sets, i), "in_use")))
            return algorithms(json_array_get(sets, i));
    return json_string(string_in(registration, "authentication"));
}

/* A row for each binding, which has its registration's members too. */
static void add_bindings(struct table *table, const json_t *registration)
{
    const json_t *bindings = json_object_get(registration, "bindings");
    for (size_t i = 0; i < json_array_size(bindings); i++) {
        json_t *row = json_copy((json_t *)registration);
        json_object_update(row, json_array_get(bindings, i));
        table_add(table, row);
        json_decref(row);
    }
}

static const struct column registration_columns[] = {
    {"PRIVATE IDENTITY", 36, .member = "private_identity"},
    {"ADDRESS", 24, .member = "address"},
    {"SECURITY", 26, .compute = security},
    {"EXPIRES", 8, .compute = expiry},
    {"PUBLIC IDENTITIES", .member = "associated_identities"},
    {0},
};

const struct list_view registration_view = {registration_columns, add_bindings};

static json_t *spis_and_ports(const json_t *party)
{
    return json_sprintf("%08llx:%-5lld %08llx:%lld", number_in(party, "spi_c"),
                        number_in(party, "port_c"), number_in(party, "spi_s"),
                        number_in(party, "port_s"));
}

static json_t *phone_end(const json_t *set)
{
    return spis_and_ports(json_object_get(set, "phone"));
}

static json_t *our_end(const json_t *set)
{
    return spis_and_ports(json_object_get(set, "pcscf"));
}

static const struct column sa_set_columns[] = {
    {"PRIVATE IDENTITY", 36, .member = "private_identity"},
    {"ADDRESS", 24, .member = "address"},
    {"STATE", 12, .member = "state"},
    {"ALGORITHMS", 26, .compute = algorithms},
    {"EXPIRES", 8, .compute = expiry, .is_right_aligned = true},
    {"PHONE'S SPI:PORT (C, S)", 29, .compute = phone_end},
    {"OURS", .compute = our_end},
    {0},
};

const struct list_view sa_set_view = {sa_set_columns, table_add};

static bool is_at_border(const json_t *call)
{
    return json_object_get(call, "calling");
}

static json_t *phone_or_peers(const json_t *call)
{
    if (is_at_border(call))
        return json_sprintf("%s > %s", string_in(call, "from_peer"), string_in(call, "to_peer"));
    return json_string(string_in(call, "phone"));
}

static json_t *user_or_caller(const json_t *call)
{
    return json_string(string_in(call, is_at_border(call) ? "calling" : "user"));
}

static json_t *other_party(const json_t *call)
{
    return json_string(string_in(call, is_at_border(call) ? "called" : "far_end"));
}

static const struct column call_columns[] = {
    {"STATE", 9, .member = "state"},
    {"SECONDS", 8, .member = "age_seconds"},
    {"PHONE OR PEERS", 24, .compute = phone_or_peers},
    {"USER OR CALLER", 36, .compute = user_or_caller},
    {"OTHER PARTY", 36, .compute = other_party},
    {"CALL-ID", .member = "call_id"},
    {0},
};

const struct list_view call_view = {call_columns, table_add};

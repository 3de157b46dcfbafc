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

static void print_strings(const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        printf("%s%s", i ? " " : "", json_string_value(json_array_get(array, i)));
    putchar('\n');
}

static void print_members(const json_t *members, bool with_zeros)
{
    json_t *object = (json_t *)members; /* jansson iterates over no constant one */
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        if (json_is_string(value))
            printf("%-28s %s\n", name, json_string_value(value));
        else if (json_is_boolean(value))
            printf("%-28s %s\n", name, json_is_true(value) ? "yes" : "no");
        else if (json_is_integer(value) && (with_zeros || json_integer_value(value)))
            printf("%-28s %lld\n", name, json_integer_value(value));
    }
}

void print_status(const json_t *status)
{
    print_members(status, true);
    if (!json_object_get(status, "roles")) /* a standby */
        return;
    printf("%-28s ", "roles");
    print_strings(json_object_get(status, "roles"));
    printf("\n%-12s %-24s %-5s %-17s %-7s %s\n", "INTERFACE", "DEVICE", "LINK", "MAC", "MISSED",
           "ADDRESSES");
    const json_t *interfaces = json_object_get(status, "interfaces");
    for (size_t i = 0; i < json_array_size(interfaces); i++) {
        const json_t *interface = json_array_get(interfaces, i);
        printf("%-12s %-24s %-5s %-17s %-7lld ", string_in(interface, "name"),
               string_in(interface, "device"),
               json_is_true(json_object_get(interface, "up")) ? "up" : "down",
               string_in(interface, "mac"), number_in(interface, "missed"));
        print_strings(json_object_get(interface, "addresses"));
    }
}

void print_counters(const json_t *reply)
{
    print_members(json_object_get(reply, "counters"), true);
    puts("\nDrops and refusals ('imsedge causes' explains them):");
    print_members(json_object_get(reply, "causes"), false);
}

#define REGISTRATION_COLUMNS "%-36s %-24s %-26s %-8s "

void print_registration(const json_t *registration)
{
    char security[64], expires[24];
    if (!registration) {
        printf(REGISTRATION_COLUMNS "%s\n", "PRIVATE IDENTITY", "ADDRESS", "SECURITY", "EXPIRES",
               "PUBLIC IDENTITIES");
        return;
    }
    snprintf(security, sizeof security, "%s", string_in(registration, "authentication"));
    const json_t *sets = json_object_get(registration, "sa_sets");
    for (size_t i = 0; i < json_array_size(sets); i++) {
        const json_t *set = json_array_get(sets, i);
        if (json_is_true(json_object_get(set, "in_use")))
            snprintf(security, sizeof security, "%s/%s", string_in(set, "alg"),
                     string_in(set, "ealg"));
    }
    const json_t *bindings = json_object_get(registration, "bindings");
    for (size_t i = 0; i < json_array_size(bindings); i++) {
        const json_t *binding = json_array_get(bindings, i);
        snprintf(expires, sizeof expires, "%llds", number_in(binding, "expires_in"));
        printf(REGISTRATION_COLUMNS, string_in(registration, "private_identity"),
               string_in(registration, "address"), security, expires);
        print_strings(json_object_get(binding, "associated_identities"));
    }
}

void print_hops(const json_t *reply)
{
    const json_t *hops = json_object_get(reply, "hops");
    printf("%-40s %-6s %-10s %-8s %s\n", "ADDRESS", "PORT", "TRANSPORT", "STATE", "PEER");
    for (size_t i = 0; i < json_array_size(hops); i++) {
        const json_t *hop = json_array_get(hops, i);
        printf("%-40s %-6lld %-10s %-8s %s\n", string_in(hop, "address"), number_in(hop, "port"),
               string_in(hop, "transport"), string_in(hop, "state"), string_in(hop, "peer"));
    }
}

void print_qos(const json_t *reply)
{
    const json_t *servers = json_object_get(reply, "servers");
    printf("%-9s %-32s %-11s %-9s %-11s %-9s %s\n", "PROTOCOL", "ADDRESS", "STATE", "SESSIONS",
           "REQUESTS", "FAILURES", "LATEST PROBLEM");
    for (size_t i = 0; i < json_array_size(servers); i++) {
        const json_t *server = json_array_get(servers, i);
        bool is_up = strcmp(string_in(server, "state"), "up") == 0;
        printf("%-9s %-32s %-11s %-9lld %-11lld %-9lld %s\n", string_in(server, "protocol"),
               string_in(server, "address"), string_in(server, "state"),
               number_in(server, "sessions"), number_in(server, "requests"),
               number_in(server, "failures"),
               string_in(server, is_up ? "latest_failure" : "problem"));
    }
}

void print_gateways(const json_t *reply)
{
    const json_t *gateways = json_object_get(reply, "gateways");
    printf("%-32s %-8s %-9s %-11s %-9s %s\n", "ADDRESS", "STATE", "CALLS", "REQUESTS", "FAILURES",
           "LATEST PROBLEM");
    for (size_t i = 0; i < json_array_size(gateways); i++) {
        const json_t *gateway = json_array_get(gateways, i);
        printf("%-32s %-8s %-9lld %-11lld %-9lld %s\n", string_in(gateway, "address"),
               json_is_true(json_object_get(gateway, "retired")) ? "retired"
                                                                 : string_in(gateway, "state"),
               number_in(gateway, "calls"), number_in(gateway, "requests"),
               number_in(gateway, "failures"), string_in(gateway, "latest_failure"));
    }
}

void print_peers(const json_t *reply)
{
    const json_t *peers = json_object_get(reply, "peers");
    printf("%-24s %-8s %-9s %-22s %-22s %s\n", "PEER", "TRUSTED", "CALLS", "FROM IT (ANSWERED)",
           "TO IT (ANSWERED)", "OVER LIMIT");
    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *peer = json_array_get(peers, i);
        char from[48], to[48];
        snprintf(from, sizeof from, "%lld (%lld)", number_in(peer, "attempts_from"),
                 number_in(peer, "answered_from"));
        snprintf(to, sizeof to, "%lld (%lld)", number_in(peer, "attempts_to"),
                 number_in(peer, "answered_to"));
        printf("%-24s %-8s %-9lld %-22s %-22s %lld\n", string_in(peer, "name"),
               json_is_true(json_object_get(peer, "trusted")) ? "yes" : "no",
               number_in(peer, "calls"), from, to, number_in(peer, "over_limit"));
    }
}

void print_json(const json_t *value)
{
    json_dumpf(value, stdout, 0);
    putchar('\n');
}

void print_fields(const json_t *value)
{
    print_members(value, true);
}

void print_reloaded(const json_t *reply)
{
    const json_t *warnings = json_object_get(reply, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        printf("warning: %s\n", json_string_value(json_array_get(warnings, i)));
    puts("The configuration is in force.");
}

void print_line(const json_t *line)
{
    if (line)
        puts(json_string_value(line));
}

static void print_party(const json_t *party)
{
    printf(" %08llx:%-5lld %08llx:%-5lld", number_in(party, "spi_c"), number_in(party, "port_c"),
           number_in(party, "spi_s"), number_in(party, "port_s"));
}

void print_sa_set(const json_t *set)
{
    char suite[40];
    if (!set) {
        printf("%-36s %-24s %-12s %-26s %-8s %-29s %s\n", "PRIVATE IDENTITY", "ADDRESS", "STATE",
               "ALGORITHMS", "EXPIRES", "PHONE'S SPI:PORT (C, S)", "OURS");
        return;
    }
    snprintf(suite, sizeof suite, "%s/%s", string_in(set, "alg"), string_in(set, "ealg"));
    printf("%-36s %-24s %-12s %-26s %7llds", string_in(set, "private_identity"),
           string_in(set, "address"), string_in(set, "state"), suite, number_in(set, "expires_in"));
    print_party(json_object_get(set, "phone"));
    print_party(json_object_get(set, "pcscf"));
    putchar('\n');
}

void print_call(const json_t *call)
{
    char where[2 * NAME_SIZE + 8];
    bool at_border = json_object_get(call, "calling");
    if (!call) {
        printf("%-9s %-8s %-24s %-36s %-36s %s\n", "STATE", "SECONDS", "PHONE OR PEERS",
               "USER OR CALLER", "OTHER PARTY", "CALL-ID");
        return;
    }
    snprintf(where, sizeof where, at_border ? "%s > %s" : "%s%.0s",
             string_in(call, at_border ? "from_peer" : "phone"), string_in(call, "to_peer"));
    printf("%-9s %-8lld %-24s %-36s %-36s %s\n", string_in(call, "state"),
           number_in(call, "age_seconds"), where, string_in(call, at_border ? "calling" : "user"),
           string_in(call, at_border ? "called" : "far_end"), string_in(call, "call_id"));
}

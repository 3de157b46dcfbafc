/* "imsedge ctl": asks a running node, and prints its answer as JSON or as a table. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include <jansson.h>

#include "admin/socket.h"
#include "cli/cli.h"

static int connect_to_node(const char *state_dir)
{
    const struct timeval patience = {.tv_sec = 10};
    int directory = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return -1;
    struct sockaddr_un address = admin_address(directory);
    int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool connected =
        connection >= 0 &&
        setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0 &&
        connect(connection, (struct sockaddr *)&address, sizeof address) == 0;
    int error = errno;
    close(directory);
    if (!connected && connection >= 0)
        close(connection);
    errno = error;
    return connected ? connection : -1;
}

static size_t read_some(void *buffer, size_t size, void *connection)
{
    return (size_t)read(*(int *)connection, buffer, size);
}

/* NULL after printing why. */
static json_t *ask(const struct invocation *invocation, json_int_t cursor)
{
    const char *state_dir = invocation->config->state_dir;
    int connection = connect_to_node(state_dir);
    if (connection < 0) {
        fprintf(stderr, "imsedge: cannot reach %s/" ADMIN_SOCKET ": %s. %s\n", state_dir,
                strerror(errno),
                errno == EACCES ? "Run this as the user that runs the node."
                                : "Is the node running with this configuration?");
        return NULL;
    }
    json_t *request = json_pack("{ss sI ss*}", "verb", invocation->argument, "cursor", cursor,
                                "user", invocation->user);
    char line[4096];
    size_t length = request ? json_dumpb(request, line, sizeof line - 1, JSON_COMPACT) : 0;
    json_decref(request);
    length = length < sizeof line ? length : 0; /* the node says what is wrong with an empty line */
    line[length++] = '\n';
    json_t *reply = send(connection, line, length, MSG_NOSIGNAL) == (ssize_t)length
                        ? json_load_callback(read_some, &connection, 0, NULL)
                        : NULL;
    close(connection);
    const char *error = reply ? json_string_value(json_object_get(reply, "error")) : "no answer";
    if (!error)
        return reply;
    fprintf(stderr, "imsedge: the node failed to report: %s\n", error);
    json_decref(reply);
    return NULL;
}

static const char *string_in(const json_t *object, const char *name)
{
    const char *string = json_string_value(json_object_get(object, name));
    return string && string[0] ? string : "-";
}

static json_int_t number_in(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static void print_strings(const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        printf("%s%s", i ? " " : "", json_string_value(json_array_get(array, i)));
    putchar('\n');
}

static void print_fields(json_t *object, bool with_zeros)
{
    const char *name;
    json_t *value;
    json_object_foreach(object, name, value)
    {
        if (json_is_string(value))
            printf("%-28s %s\n", name, json_string_value(value));
        else if (json_is_boolean(value))
            printf("%-28s %s\n", name, json_is_true(value) ? "yes" : "no");
        else if (json_is_integer(value) && (with_zeros || json_integer_value(value)))
            printf("%-28s %lld\n", name, json_integer_value(value));
    }
}

static void print_status(json_t *status)
{
    print_fields(status, true);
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

static void print_counters(json_t *reply)
{
    print_fields(json_object_get(reply, "counters"), true);
    puts("\nDrops and refusals ('imsedge causes' explains them):");
    print_fields(json_object_get(reply, "causes"), false);
}

#define REGISTRATION_COLUMNS "%-36s %-24s %-26s %-8s "

static void print_registration(const json_t *registration)
{
    char security[64], expires[24];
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

/* Page by page, so that neither end holds them all. */
static int list_registrations(const struct invocation *invocation)
{
    const char *separator = "";
    json_int_t cursor = 0;
    do {
        json_t *reply = ask(invocation, cursor);
        if (!reply)
            return EXIT_FAILURE;
        if (!cursor && invocation->json)
            printf("{\"registrations\": [");
        else if (!cursor)
            printf(REGISTRATION_COLUMNS "%s\n", "PRIVATE IDENTITY", "ADDRESS", "SECURITY",
                   "EXPIRES", "PUBLIC IDENTITIES");
        const json_t *page = json_object_get(reply, "registrations");
        for (size_t i = 0; i < json_array_size(page); i++, separator = ", ") {
            if (invocation->json) {
                fputs(separator, stdout);
                json_dumpf(json_array_get(page, i), stdout, 0);
            } else {
                print_registration(json_array_get(page, i));
            }
        }
        cursor = number_in(reply, "next");
        json_decref(reply);
    } while (cursor);
    if (invocation->json)
        puts("]}");
    return EXIT_SUCCESS;
}

static int show(const struct invocation *invocation, void (*print)(json_t *reply))
{
    json_t *reply = ask(invocation, 0);
    if (!reply)
        return EXIT_FAILURE;
    if (invocation->json) {
        json_dumpf(reply, stdout, 0);
        putchar('\n');
    } else {
        print(reply);
    }
    json_decref(reply);
    return EXIT_SUCCESS;
}

static void print_all(json_t *reply)
{
    print_fields(reply, true);
}

static void print_hops(json_t *reply)
{
    const json_t *hops = json_object_get(reply, "hops");
    printf("%-40s %-6s %-10s %s\n", "ADDRESS", "PORT", "TRANSPORT", "STATE");
    for (size_t i = 0; i < json_array_size(hops); i++) {
        const json_t *hop = json_array_get(hops, i);
        printf("%-40s %-6lld %-10s %s\n", string_in(hop, "address"), number_in(hop, "port"),
               string_in(hop, "transport"), string_in(hop, "state"));
    }
}

static void print_qos(json_t *reply)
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

static void print_peers(json_t *reply)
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

static int release(const struct invocation *invocation)
{
    json_int_t cursor = 0, phones = 0;
    do {
        json_t *reply = ask(invocation, cursor);
        if (!reply)
            return EXIT_FAILURE;
        phones += number_in(reply, "phones");
        cursor = number_in(reply, "next");
        json_decref(reply);
    } while (cursor);
    if (invocation->json)
        printf("{\"phones\": %lld}\n", phones);
    else if (phones)
        printf("Releasing the calls of %lld phone%s.\n", phones, phones == 1 ? "" : "s");
    if (!phones)
        fputs("imsedge: no phone has that address, private identity or public URI\n", stderr);
    return phones ? EXIT_SUCCESS : EXIT_FAILURE;
}

int cli_ctl(const struct invocation *invocation)
{
    static const struct {
        const char *name;
        void (*print)(json_t *reply);
        int (*perform)(
            const struct invocation *invocation); /* for one that takes several requests */
        bool needs_user;
    } verbs[] = {
        {"status", .print = print_status},
        {"counters", .print = print_counters},
        {"hops", .print = print_hops},
        {"qos", .print = print_qos},
        {"peers", .print = print_peers},
        {"keys", .print = print_all},
        {"hang-up", .print = print_all, .needs_user = true},
        {"drain", .print = print_all},
        {"resume", .print = print_all},
        {"registrations", .perform = list_registrations},
        {"release", .perform = release, .needs_user = true},
    };
    for (size_t i = 0; invocation->argument && i < LENGTH_OF(verbs); i++)
        if (strcmp(invocation->argument, verbs[i].name) == 0 &&
            verbs[i].needs_user == (invocation->user != NULL))
            return verbs[i].print ? show(invocation, verbs[i].print) : verbs[i].perform(invocation);
    fputs("imsedge: ctl needs one of: status, registrations, counters, hops, qos, peers, drain, "
          "resume, keys, release USER, hang-up PARTY\n",
          stderr);
    return EXIT_USAGE;
}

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
    char request[128];
    int length = snprintf(request, sizeof request, "{\"verb\":\"%s\",\"cursor\":%lld}\n",
                          invocation->argument, cursor);
    json_t *reply = send(connection, request, (size_t)length, MSG_NOSIGNAL) == length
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

int cli_ctl(const struct invocation *invocation)
{
    const char *verb = invocation->argument ? invocation->argument : "";
    if (strcmp(verb, "status") == 0)
        return show(invocation, print_status);
    if (strcmp(verb, "counters") == 0)
        return show(invocation, print_counters);
    if (strcmp(verb, "registrations") == 0)
        return list_registrations(invocation);
    fputs("imsedge: ctl needs one of: status, registrations, counters\n", stderr);
    return EXIT_USAGE;
}

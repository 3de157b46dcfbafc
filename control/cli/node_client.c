/* The client's end of the admin socket. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/socket.h"
#include "cli/ctl.h"

/* A reload of a long file is the slowest to be answered. A trace has no limit. */
enum { PATIENCE_SECONDS = 120 };

static int connect_to_node(const char *state_dir, time_t seconds)
{
    const struct timeval patience = {.tv_sec = seconds};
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

FILE *node_request(const struct asking *asking, const char *verb, json_int_t cursor)
{
    char line[REQUEST_SIZE_LIMIT];
    const char *user = asking->invocation->user;
    json_t *request =
        json_pack("{ss sI ss si sO*}", "verb", verb, "cursor", cursor, "user", user ? user : "",
                  "selects", (int)asking->selects, "aliases", asking->aliases);
    size_t length = request ? json_dumpb(request, line, sizeof line - 1, JSON_COMPACT) : 0;
    json_decref(request);
    if (!length || length >= sizeof line) {
        fputs("imsedge: that user is too long, or is not in UTF-8\n", stderr);
        return NULL;
    }
    line[length++] = '\n';
    int connection =
        connect_to_node(asking->state_dir, strcmp(verb, "trace") == 0 ? 0 : PATIENCE_SECONDS);
    FILE *stream =
        connection >= 0 && send(connection, line, length, MSG_NOSIGNAL) == (ssize_t)length
            ? fdopen(connection, "r")
            : NULL;
    if (stream)
        return stream;
    fprintf(stderr, "imsedge: cannot reach %s/" ADMIN_SOCKET ": %s. %s\n", asking->state_dir,
            strerror(errno),
            errno == EACCES
                ? "Run this as root, or as the user that runs the node."
                : "Is the node running with this configuration, and its node.state_dir?");
    if (connection >= 0)
        close(connection);
    return NULL;
}

json_t *node_read_line(FILE *stream)
{
    char *line = NULL;
    json_t *reply = getline(&line, &(size_t){0}, stream) > 0 ? json_loads(line, 0, NULL) : NULL;
    const char *error = reply ? json_string_value(json_object_get(reply, "error"))
                              : "the node has stopped answering";
    free(line);
    if (!error)
        return reply;
    fprintf(stderr, "imsedge: %s\n", error);
    json_decref(reply);
    return NULL;
}

json_t *node_ask(const struct asking *asking, const char *verb, json_int_t cursor)
{
    FILE *stream = node_request(asking, verb, cursor);
    json_t *reply = stream ? node_read_line(stream) : NULL;
    if (stream)
        fclose(stream);
    return reply;
}

bool node_list(const struct asking *asking, const char *verb, const char *name,
               bool (*take)(const json_t *item, void *context), void *context)
{
    json_int_t cursor = 0;
    bool wants_more = true;
    do {
        json_t *reply = node_ask(asking, verb, cursor);
        if (!reply)
            return false;
        const json_t *page = json_object_get(reply, name);
        for (size_t i = 0; wants_more && i < json_array_size(page); i++)
            wants_more = take(json_array_get(page, i), context);
        cursor = number_in(reply, "next");
        json_decref(reply);
    } while (cursor && wants_more);
    return true;
}

static bool append(const json_t *item, void *list)
{
    return json_array_append_new(list, json_deep_copy(item)) == 0;
}

json_t *node_collect(const struct asking *asking, const char *verb, const char *name)
{
    json_t *list = json_array();
    if (node_list(asking, verb, name, append, list))
        return list;
    json_decref(list);
    return NULL;
}

static bool append_alias(const json_t *alias, void *list)
{
    enum { LENGTH_LIMIT = 200 };
    return (json_string_length(alias) > LENGTH_LIMIT || append(alias, list)) &&
           json_array_size(list) < SELECTOR_LIMIT;
}

bool node_find_aliases(struct asking *asking)
{
    json_t *aliases = json_array();
    bool good =
        !asking->invocation->user || node_list(asking, "aliases", "aliases", append_alias, aliases);
    asking->aliases = aliases;
    return good;
}

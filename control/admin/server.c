#include "admin/server.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>

#include "admin/reports.h"
#include "admin/socket.h"

enum { CLIENT_LIMIT = 32, CLIENT_SECONDS = 10, BACKLOG_LIMIT = 16 << 20 };

struct admin {
    struct node *node;
    struct evconnlistener *listener;
    struct trace trace;
    struct client clients[CLIENT_LIMIT];
};

static void hang_up(struct bufferevent *connection, void *argument)
{
    struct client *client = argument;
    if (client->on_gone)
        client->on_gone(client);
    bufferevent_free(connection);
    *client = (struct client){0};
}

static void on_trouble(struct bufferevent *connection, short what, void *client)
{
    (void)what;
    hang_up(connection, client);
}

static int append_output(const char *data, size_t size, void *connection)
{
    return bufferevent_write(connection, data, size);
}

static void write_line(struct client *client, json_t *line)
{
    json_dump_callback(line, append_output, client->connection, JSON_COMPACT);
    bufferevent_write(client->connection, "\n", 1);
}

void client_reply(struct client *client, json_t *line)
{
    write_line(client, line);
    json_decref(line);
    *client = (struct client){.connection = client->connection};
    bufferevent_disable(client->connection, EV_READ);
    bufferevent_setcb(client->connection, NULL, hang_up, on_trouble, client);
}

bool client_stream(struct client *client, json_t *line)
{
    bool has_room = evbuffer_get_length(bufferevent_get_output(client->connection)) < BACKLOG_LIMIT;
    bufferevent_set_timeouts(client->connection, NULL, NULL);
    if (has_room)
        write_line(client, line);
    json_decref(line);
    return has_room;
}

static void on_request(struct bufferevent *connection, void *argument)
{
    struct client *client = argument;
    struct evbuffer *input = bufferevent_get_input(connection);
    char *line = evbuffer_readln(input, NULL, EVBUFFER_EOL_LF);
    if (!line && evbuffer_get_length(input) < REQUEST_SIZE_LIMIT)
        return;
    /* It is still read from, so that we hear if it goes. */
    bufferevent_setcb(connection, hang_up, NULL, on_trouble, client);
    bufferevent_set_timeouts(connection, NULL, &(struct timeval){.tv_sec = CLIENT_SECONDS});
    json_t *request = line ? json_loads(line, 0, NULL) : NULL;
    json_t *reply = report_for(client, request);
    if (reply)
        client_reply(client, reply);
    json_decref(request);
    free(line);
}

static void on_connection(struct evconnlistener *listener, evutil_socket_t socket,
                          struct sockaddr *address, int length, void *argument)
{
    struct admin *admin = argument;
    struct client *client = admin->clients;
    (void)listener, (void)address, (void)length;
    while (client < admin->clients + CLIENT_LIMIT && client->connection)
        client++;
    if (client == admin->clients + CLIENT_LIMIT ||
        !(client->connection =
              bufferevent_socket_new(admin->node->loop, socket, BEV_OPT_CLOSE_ON_FREE))) {
        close(socket);
        return;
    }
    const struct timeval patience = {.tv_sec = CLIENT_SECONDS};
    client->node = admin->node;
    client->trace = &admin->trace;
    bufferevent_set_timeouts(client->connection, &patience, &patience);
    bufferevent_setwatermark(client->connection, EV_READ, 0, REQUEST_SIZE_LIMIT);
    bufferevent_setcb(client->connection, on_request, NULL, on_trouble, client);
    bufferevent_enable(client->connection, EV_READ);
}

static bool on_poll(void *context)
{
    struct admin *admin = context;
    return trace_tick(&admin->trace);
}

static void on_reloaded(void *context, uint64_t number, const struct failure *failure)
{
    struct admin *admin = context;
    for (struct client *client = admin->clients; client < admin->clients + CLIENT_LIMIT; client++) {
        if (client->reload != number)
            continue;
        if (client->awaits_keys)
            client_reply(client, report_keys(admin->node));
        else if (failure)
            client_reply(client, report_error(failure->message));
        else
            client_reply(client, report_reloaded(admin->node->config));
    }
}

struct admin *admin_start(struct node *node, struct failure *failure)
{
    struct admin *admin = calloc(1, sizeof *admin);
    struct sockaddr_un address = admin_address(node->state_dir);
    if (admin) {
        admin->node = admin->trace.node = node;
        unlinkat(node->state_dir, ADMIN_SOCKET, 0); /* we hold the directory's lock: it is stale */
        mode_t previous = umask(0177);
        admin->listener = evconnlistener_new_bind(node->loop, on_connection, admin,
                                                  LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, -1,
                                                  (struct sockaddr *)&address, sizeof address);
        umask(previous);
    }
    if (admin && admin->listener) {
        node->observer = (struct node_observer){on_poll, on_reloaded, admin};
        return admin;
    }
    fail(failure, "%s/" ADMIN_SOCKET ": %s", node->config->state_dir, strerror(errno));
    free(admin);
    return NULL;
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    for (size_t i = 0; i < CLIENT_LIMIT; i++)
        if (admin->clients[i].connection)
            hang_up(admin->clients[i].connection, &admin->clients[i]);
    evconnlistener_free(admin->listener);
    unlinkat(admin->node->state_dir, ADMIN_SOCKET, 0);
}

void admin_destroy(struct admin *admin)
{
    if (admin)
        trace_destroy(&admin->trace);
    free(admin);
}

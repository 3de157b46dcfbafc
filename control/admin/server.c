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

enum { CLIENT_LIMIT = 32, REQUEST_SIZE_LIMIT = 4096, CLIENT_SECONDS = 10 };

struct admin {
    struct node *node;
    struct evconnlistener *listener;
    struct bufferevent *clients[CLIENT_LIMIT];
};

/* The place of a client, or a free place for NULL; NULL if there is none. */
static struct bufferevent **place_of(struct admin *admin, const struct bufferevent *client)
{
    for (size_t i = 0; i < CLIENT_LIMIT; i++)
        if (admin->clients[i] == client)
            return &admin->clients[i];
    return NULL;
}

static void hang_up(struct bufferevent *client, void *admin)
{
    *place_of(admin, client) = NULL;
    bufferevent_free(client);
}

static void on_trouble(struct bufferevent *client, short what, void *admin)
{
    (void)what;
    hang_up(client, admin);
}

static int append_output(const char *data, size_t size, void *client)
{
    return bufferevent_write(client, data, size);
}

static void on_request(struct bufferevent *client, void *argument)
{
    struct admin *admin = argument;
    struct evbuffer *input = bufferevent_get_input(client);
    char *line = evbuffer_readln(input, NULL, EVBUFFER_EOL_LF);
    if (!line && evbuffer_get_length(input) < REQUEST_SIZE_LIMIT)
        return;
    json_t *request = line ? json_loads(line, 0, NULL) : NULL;
    json_t *reply = report_for(admin->node, request);
    json_dump_callback(reply, append_output, client, JSON_COMPACT);
    bufferevent_write(client, "\n", 1);
    json_decref(reply);
    json_decref(request);
    free(line);
    bufferevent_disable(client, EV_READ);
    bufferevent_setcb(client, NULL, hang_up, on_trouble, admin);
}

static void on_connection(struct evconnlistener *listener, evutil_socket_t socket,
                          struct sockaddr *address, int length, void *argument)
{
    struct admin *admin = argument;
    struct bufferevent **place = place_of(admin, NULL);
    (void)listener, (void)address, (void)length;
    if (!place ||
        !(*place = bufferevent_socket_new(admin->node->loop, socket, BEV_OPT_CLOSE_ON_FREE))) {
        close(socket);
        return;
    }
    const struct timeval patience = {.tv_sec = CLIENT_SECONDS};
    bufferevent_set_timeouts(*place, &patience, &patience);
    bufferevent_setwatermark(*place, EV_READ, 0, REQUEST_SIZE_LIMIT);
    bufferevent_setcb(*place, on_request, NULL, on_trouble, admin);
    bufferevent_enable(*place, EV_READ);
}

struct admin *admin_start(struct node *node, struct failure *failure)
{
    struct admin *admin = calloc(1, sizeof *admin);
    struct sockaddr_un address = admin_address(node->state_dir);
    if (admin) {
        admin->node = node;
        unlinkat(node->state_dir, ADMIN_SOCKET, 0); /* we hold the directory's lock: it is stale */
        mode_t previous = umask(0177);
        admin->listener = evconnlistener_new_bind(node->loop, on_connection, admin,
                                                  LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, -1,
                                                  (struct sockaddr *)&address, sizeof address);
        umask(previous);
    }
    if (admin && admin->listener)
        return admin;
    fail(failure, "%s/" ADMIN_SOCKET ": %s", node->config->state_dir, strerror(errno));
    free(admin);
    return NULL;
}

void admin_stop(struct admin *admin)
{
    for (size_t i = 0; i < CLIENT_LIMIT; i++)
        if (admin->clients[i])
            bufferevent_free(admin->clients[i]);
    evconnlistener_free(admin->listener);
    unlinkat(admin->node->state_dir, ADMIN_SOCKET, 0);
    free(admin);
}

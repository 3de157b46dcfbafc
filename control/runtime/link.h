/* A TCP socket of the kernel's on the control thread's loop, with a buffer each way. What is put
 * into `output` leaves when it is flushed, so one system call carries many messages. */
#pragma once

#include <event2/event.h>

#include <imsedge/base/address.h>

enum { LINK_INPUT_SIZE = 128 * 1024, LINK_OUTPUT_SIZE = 1024 * 1024 };

struct link;

/* After `failed` the link is still to be closed. Any of these may close it. */
struct link_handler {
    void (*connected)(struct link *link);
    void (*received)(struct link *link);
    void (*failed)(struct link *link, const char *problem);
};

struct link {
    const struct link_handler *handler;
    struct event *readable; /* NULL while it has no socket */
    struct event *writable;
    bool is_connecting;
    struct builder input;
    struct builder output;
};

/* Destroy it after a failure too. That is safe on a zeroed link. */
bool link_init(struct link *link, const struct link_handler *handler);
void link_destroy(struct link *link);

/* These set errno on failure. `from` may be unset. */
bool link_connect(struct link *link, struct event_base *loop, const struct endpoint *to,
                  const struct ip_address *from);
/* It takes over `socket`, even if it fails. */
bool link_adopt(struct link *link, struct event_base *loop, int socket);
/* These return a socket, or -1. */
int link_datagrams_to(const struct endpoint *address);
int link_listen(const struct endpoint *address);

void link_close(struct link *link);
void link_flush(struct link *link);
/* Removes the first bytes of `input`. */
void link_consume(struct link *link, size_t length);
/* They are zeroed where it has no socket. */
void link_ends(const struct link *link, struct endpoint *local, struct endpoint *remote);

struct endpoint endpoint_of_socket(const struct sockaddr *address);

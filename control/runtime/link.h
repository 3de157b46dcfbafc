/* A TCP connection of the kernel's on an event loop. Messages are written in place into `output`,
 * and leave when it is flushed, so one system call carries many. A bufferevent connects, and sends
 * what the socket would not take at once. The process ignores SIGPIPE. With TLS, `input` and
 * `output` have the plain text. */
#pragma once

#include <event2/event.h>
#include <openssl/types.h>

#include <imsedge/base/address.h>

/* The second bounds all that is unsent. */
enum { LINK_INPUT_SIZE = 128 * 1024, LINK_OUTPUT_SIZE = 1024 * 1024 };

struct link;

/* After `failed` the link is still to be closed. Any of these may close it. */
struct link_handler {
    void (*connected)(struct link *link);
    /* There is more in `input`. It consumes enough to leave a quarter of that free. */
    void (*received)(struct link *link);
    void (*failed)(struct link *link, const char *problem);
};

struct link {
    const struct link_handler *handler;
    struct bufferevent *stream; /* NULL while it has no socket */
    struct event *readable;     /* likewise */
    SSL *tls;                   /* or NULL */
    bool is_connecting;
    struct builder input;
    struct builder output;
};

/* Destroy it after a failure too. That is safe on a zeroed link. */
bool link_init(struct link *link, const struct link_handler *handler);
void link_destroy(struct link *link);

/* Starts to connect a closed link, which ends in `connected` or `failed`. `from` may be unset.
 * False, with errno set and no call of the handler, if it cannot even start. */
bool link_connect(struct link *link, struct event_base *loop, const struct endpoint *to,
                  const struct ip_address *from);
/* Gives a closed link a connected, non-blocking socket, which is closed if this fails. */
bool link_adopt(struct link *link, struct event_base *loop, int socket);
/* Straight after either of those. It takes over the session, which may be NULL for lack of memory.
 * `connected` then comes after the handshake, if the handler has it. False with the link closed. */
bool link_secure(struct link *link, SSL *session);
/* These return a socket, or -1 with errno set. */
int link_datagrams_to(const struct endpoint *address);
int link_listen(const struct endpoint *address);

/* Each gets the other's connection, with what is unsent and unread, and keeps its handler. */
void link_exchange(struct link *a, struct link *b);
/* Drops what is unsent and unread. Safe on a closed link. */
void link_close(struct link *link);
/* Sends `output`. It calls `failed` if that fails, or if too much is unsent. */
void link_flush(struct link *link);
/* The bytes that the kernel has not taken yet, flushed or not. */
size_t link_unsent(const struct link *link);
/* Removes the first bytes of `input`. */
void link_consume(struct link *link, size_t length);
/* They are zeroed where it has no socket. */
void link_ends(const struct link *link, struct endpoint *local, struct endpoint *remote);

/* `address` is one of IPv4 or IPv6. */
struct endpoint endpoint_of_socket(const struct sockaddr *address);

#include "runtime/link.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

union socket_address {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static union socket_address socket_address_of(const struct endpoint *endpoint)
{
    union socket_address address = {
        .ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)}};
    if (ip_family(&endpoint->address) == FAMILY_IPV4) {
        address.ipv4 =
            (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(endpoint->port)};
        memcpy(&address.ipv4.sin_addr, endpoint->address.bytes + 12, 4);
    } else {
        memcpy(&address.ipv6.sin6_addr, endpoint->address.bytes, 16);
    }
    return address;
}

struct endpoint endpoint_of_socket(const struct sockaddr *address)
{
    union socket_address copy = {0};
    memcpy(&copy, address, address->sa_family == AF_INET ? sizeof copy.ipv4 : sizeof copy.ipv6);
    return address->sa_family == AF_INET
               ? (struct endpoint){ip_from_ipv4(&copy.ipv4.sin_addr), ntohs(copy.ipv4.sin_port)}
               : (struct endpoint){ip_from_ipv6(&copy.ipv6.sin6_addr), ntohs(copy.ipv6.sin6_port)};
}

bool link_init(struct link *link, const struct link_handler *handler)
{
    *link =
        (struct link){.handler = handler,
                      .input = {.data = malloc(LINK_INPUT_SIZE), .capacity = LINK_INPUT_SIZE},
                      .output = {.data = malloc(LINK_OUTPUT_SIZE), .capacity = LINK_OUTPUT_SIZE}};
    return link->input.data && link->output.data;
}

void link_destroy(struct link *link)
{
    link_close(link);
    free(link->input.data);
    free(link->output.data);
}

void link_close(struct link *link)
{
    if (link->writable)
        event_free(link->writable);
    if (link->readable) {
        int socket = event_get_fd(link->readable);
        event_free(link->readable);
        close(socket);
    }
    link->readable = link->writable = NULL;
    link->is_connecting = link->output.overflowed = false;
    link->input.length = link->output.length = 0;
}

static void remove_first(struct builder *buffer, size_t length)
{
    buffer->length -= length;
    memmove(buffer->data, buffer->data + length, buffer->length);
}

void link_consume(struct link *link, size_t length)
{
    remove_first(&link->input, length);
}

void link_flush(struct link *link)
{
    if (link->output.overflowed) {
        link->handler->failed(link, "it does not read what we send");
        return;
    }
    if (!link->output.length || !link->readable || event_pending(link->writable, EV_WRITE, NULL))
        return;
    ssize_t sent =
        send(event_get_fd(link->readable), link->output.data, link->output.length, MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        link->handler->failed(link, strerror(errno));
        return;
    }
    remove_first(&link->output, sent < 0 ? 0 : (size_t)sent);
    if (link->output.length)
        event_add(link->writable, NULL);
}

static void on_readable(evutil_socket_t socket, short what, void *argument)
{
    struct link *link = argument;
    struct builder *input = &link->input;
    (void)what;
    ssize_t length = recv(socket, input->data + input->length, input->capacity - input->length, 0);
    if (length > 0) {
        input->length += (size_t)length;
        link->handler->received(link);
    } else if (!length || (errno != EAGAIN && errno != EINTR)) {
        link->handler->failed(link, length ? strerror(errno) : "it closed the connection");
    }
}

static void on_writable(evutil_socket_t socket, short what, void *argument)
{
    struct link *link = argument;
    int error = 0;
    (void)what;
    if (!link->is_connecting) {
        link_flush(link);
        return;
    }
    link->is_connecting = false;
    getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error || event_add(link->readable, NULL) != 0)
        link->handler->failed(link, strerror(error ? error : ENOMEM));
    else
        link->handler->connected(link);
}

static void close_keeping_errno(int socket)
{
    int error = errno;
    close(socket);
    errno = error;
}

static bool watch(struct link *link, struct event_base *loop, int socket, bool is_connecting)
{
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    link->is_connecting = is_connecting;
    link->readable = event_new(loop, socket, EV_READ | EV_PERSIST, on_readable, link);
    link->writable = event_new(loop, socket, EV_WRITE, on_writable, link);
    if (link->readable && link->writable &&
        event_add(is_connecting ? link->writable : link->readable, NULL) == 0)
        return true;
    if (!link->readable)
        close(socket);
    link_close(link);
    errno = ENOMEM;
    return false;
}

bool link_adopt(struct link *link, struct event_base *loop, int socket)
{
    return watch(link, loop, socket, false);
}

static int socket_for(const union socket_address *address)
{
    return socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

bool link_connect(struct link *link, struct event_base *loop, const struct endpoint *to,
                  const struct ip_address *from)
{
    union socket_address remote = socket_address_of(to);
    union socket_address local = socket_address_of(&(struct endpoint){*from, 0});
    bool binds = ip_is_set(from) && ip_family(from) == ip_family(&to->address);
    int socket = socket_for(&remote);
    if (socket < 0)
        return false;
    if ((!binds || bind(socket, &local.any, sizeof local) == 0) &&
        (connect(socket, &remote.any, sizeof remote) == 0 || errno == EINPROGRESS))
        return watch(link, loop, socket, true);
    close_keeping_errno(socket);
    return false;
}

int link_datagrams_to(const struct endpoint *address)
{
    union socket_address remote = socket_address_of(address);
    int made = socket(remote.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (made < 0 || connect(made, &remote.any, sizeof remote) == 0)
        return made;
    close_keeping_errno(made);
    return -1;
}

int link_listen(const struct endpoint *address)
{
    union socket_address local = socket_address_of(address);
    int socket = socket_for(&local);
    if (socket < 0 || (setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
                       (ip_is_unicast(&address->address) ||
                        setsockopt(socket, IPPROTO_IP, IP_FREEBIND, &(int){1}, sizeof(int)) ==
                            0) && /* loopback may still be down */

                       bind(socket, &local.any, sizeof local) == 0 &&
                       listen(socket, SOMAXCONN) == 0))
        return socket;
    close_keeping_errno(socket);
    return -1;
}

void link_ends(const struct link *link, struct endpoint *local, struct endpoint *remote)
{
    struct sockaddr_storage ends[2] = {0};
    int socket = link->readable ? event_get_fd(link->readable) : -1;
    bool is_known =
        getsockname(socket, (struct sockaddr *)&ends[0], &(socklen_t){sizeof ends[0]}) == 0 &&
        getpeername(socket, (struct sockaddr *)&ends[1], &(socklen_t){sizeof ends[1]}) == 0;
    *local = is_known ? endpoint_of_socket((struct sockaddr *)&ends[0]) : (struct endpoint){0};
    *remote = is_known ? endpoint_of_socket((struct sockaddr *)&ends[1]) : (struct endpoint){0};
}

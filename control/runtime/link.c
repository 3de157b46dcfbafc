#include "runtime/link.h"

#include <assert.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <openssl/err.h>

#include "runtime/tls.h"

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
    if (link->readable)
        event_free(link->readable);
    if (link->stream)
        bufferevent_free(link->stream);
    SSL_free(link->tls);
    link->tls = NULL;
    link->readable = NULL;
    link->stream = NULL;
    link->is_connecting = link->output.overflowed = false;
    link->input.length = link->output.length = 0;
}

void link_consume(struct link *link, size_t length)
{
    struct builder *input = &link->input;
    assert(length <= input->length);
    input->length -= length;
    memmove(input->data, input->data + length, input->length);
}

static size_t backlog_of(const struct link *link)
{
    return link->stream ? evbuffer_get_length(bufferevent_get_output(link->stream)) : 0;
}

size_t link_unsent(const struct link *link)
{
    return backlog_of(link) + link->output.length;
}

/* A bufferevent would write in the loop's next turn, after two changes to the epoll set, and a
 * link that is closed straight after a flush would lose its last message. So it gets only what
 * cannot leave now. Returns NULL, or the problem. */
static const char *send_bytes(struct link *link, struct text rest)
{
    if (rest.length && !link->is_connecting && !backlog_of(link)) {
        ssize_t sent = send(bufferevent_getfd(link->stream), rest.data, rest.length, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return strerror(errno);
        if (sent > 0)
            rest = text_skip(rest, (size_t)sent);
    }
    if (rest.length && bufferevent_write(link->stream, rest.data, rest.length) != 0)
        return strerror(ENOMEM);
    return NULL;
}

/* Sends what OpenSSL has written. With `has_failed` that is an alert at most. False if the link has
 * failed, which its handler then knows. */
static bool send_records(struct link *link, bool has_failed)
{
    char description[TLS_PROBLEM_SIZE], *records = NULL;
    BIO *written = SSL_get_wbio(link->tls);
    size_t length = (size_t)BIO_get_mem_data(written, &records);
    const char *problem = send_bytes(link, (struct text){records, length});
    BIO_ctrl(written, BIO_CTRL_RESET, 0, NULL);
    if (has_failed) {
        tls_describe_failure(link->tls, description);
        problem = description;
    }
    if (problem)
        link->handler->failed(link, problem);
    return !problem;
}

void link_flush(struct link *link)
{
    if (link->output.overflowed || link_unsent(link) > LINK_OUTPUT_SIZE) {
        link->handler->failed(link, "it does not read what we send");
        return;
    }
    struct text rest = builder_text(&link->output);
    if (!rest.length || !link->stream || (link->tls && !SSL_is_init_finished(link->tls)))
        return;
    link->output.length = 0;

    if (link->tls) {
        ERR_clear_error();
        send_records(link, SSL_write(link->tls, rest.data, (int)rest.length) <= 0);
        return;
    }
    const char *problem = send_bytes(link, rest);
    if (problem)
        link->handler->failed(link, problem);
}

/* Returns whether the handshake is over, and the link still open. */
static bool shake_hands(struct link *link)
{
    if (SSL_is_init_finished(link->tls))
        return true;
    ERR_clear_error();
    int result = SSL_do_handshake(link->tls);
    bool has_failed = result <= 0 && SSL_get_error(link->tls, result) != SSL_ERROR_WANT_READ;
    if (!send_records(link, has_failed) || result <= 0)
        return false;
    if (link->handler->connected)
        link->handler->connected(link);
    return link->tls;
}

/* What came before a failure is handled first, as it would be without TLS. */
static void open_records(struct link *link)
{
    struct builder *input = &link->input;
    size_t before = input->length, length;
    ERR_clear_error();
    while (SSL_read_ex(link->tls, input->data + input->length, input->capacity - input->length,
                       &length))
        input->length += length;
    if (SSL_get_error(link->tls, 0) == SSL_ERROR_WANT_READ) {
        if (send_records(link, false) && input->length > before)
            link->handler->received(link);
        return;
    }
    char problem[TLS_PROBLEM_SIZE];
    tls_describe_failure(link->tls, problem);
    if (input->length > before)
        link->handler->received(link);
    if (link->tls)
        link->handler->failed(link, problem);
}

/* One turn of the loop can send a thousand requests, so it must be able to read as many answers. A
 * bufferevent would read 4 KB, with two system calls, an allocation and a copy.
 *
 * Records pass through the free end of `input`, and leave room for one that an earlier read has
 * begun. So nothing waits in OpenSSL that no event would fetch. */
static void on_readable(evutil_socket_t socket, short what, void *argument)
{
    struct link *link = argument;
    struct builder *input = &link->input;
    size_t kept = link->tls ? SSL3_RT_MAX_ENCRYPTED_LENGTH : 0;
    char *end = input->data + input->length;
    (void)what;
    assert(input->length + kept < input->capacity);
    ssize_t length = recv(socket, end, input->capacity - input->length - kept, 0);
    if (length == 0) {
        link->handler->failed(link, "it closed the connection");
    } else if (length < 0) {
        if (errno != EAGAIN && errno != EINTR)
            link->handler->failed(link, strerror(errno));
    } else if (!link->tls) {
        input->length += (size_t)length;
        link->handler->received(link);
    } else if (BIO_write(SSL_get_rbio(link->tls), end, (int)length) != length) {
        link->handler->failed(link, strerror(ENOMEM));
    } else if (shake_hands(link)) {
        open_records(link);
    }
}

static void on_event(struct bufferevent *stream, short what, void *argument)
{
    struct link *link = argument;
    (void)stream;
    link->is_connecting = false;
    bool is_up = what & BEV_EVENT_CONNECTED && event_add(link->readable, NULL) == 0;
    if (is_up && link->tls)
        shake_hands(link);
    else if (is_up)
        link->handler->connected(link);
    else if (what & BEV_EVENT_EOF)
        link->handler->failed(link, "it closed the connection");
    else
        link->handler->failed(link, strerror(errno));
}

bool link_secure(struct link *link, SSL *session)
{
    BIO *from_socket = BIO_new(BIO_s_mem()), *to_socket = BIO_new(BIO_s_mem());
    link->tls = session;
    if (session && from_socket && to_socket) {
        SSL_set_bio(session, from_socket, to_socket);
        return true;
    }
    BIO_free(from_socket);
    BIO_free(to_socket);
    link_close(link);
    errno = ENOMEM;
    return false;
}

static void close_keeping_errno(int socket)
{
    int error = errno;
    close(socket);
    errno = error;
}

/* It is not read yet. The socket is closed if this fails. */
static bool take_socket(struct link *link, struct event_base *loop, int socket)
{
    assert(!link->stream);
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    link->stream = bufferevent_socket_new(loop, socket, BEV_OPT_CLOSE_ON_FREE);
    if (!link->stream) {
        close(socket);
        errno = ENOMEM;
        return false;
    }
    bufferevent_setcb(link->stream, NULL, NULL, on_event, link);
    bufferevent_set_max_single_write(link->stream, LINK_OUTPUT_SIZE);
    link->readable = event_new(loop, socket, EV_READ | EV_PERSIST, on_readable, link);
    if (link->readable)
        return true;
    link_close(link);
    errno = ENOMEM;
    return false;
}

bool link_adopt(struct link *link, struct event_base *loop, int socket)
{
    if (!take_socket(link, loop, socket))
        return false;
    if (event_add(link->readable, NULL) == 0)
        return true;
    link_close(link);
    errno = ENOMEM;
    return false;
}

static void take_callbacks(struct link *link)
{
    if (!link->stream)
        return;
    struct event *readable = link->readable;
    bool is_read = event_pending(readable, EV_READ, NULL);
    bufferevent_setcb(link->stream, NULL, NULL, on_event, link);
    event_del(readable);
    event_assign(readable, event_get_base(readable), event_get_fd(readable), EV_READ | EV_PERSIST,
                 on_readable, link);
    if (is_read)
        event_add(readable, NULL);
}

void link_exchange(struct link *a, struct link *b)
{
    struct link former = *a;
    *a = *b;
    *b = former;
    b->handler = a->handler;
    a->handler = former.handler;
    take_callbacks(a);
    take_callbacks(b);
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
    if (binds && bind(socket, &local.any, sizeof local) != 0) {
        close_keeping_errno(socket);
        return false;
    }
    if (!take_socket(link, loop, socket))
        return false;
    link->is_connecting = true;
    if (bufferevent_socket_connect(link->stream, &remote.any, sizeof remote) == 0)
        return true;
    int error = errno;
    link_close(link);
    errno = error;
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

static bool switch_on(int socket, int level, int option)
{
    return setsockopt(socket, level, option, &(int){1}, sizeof(int)) == 0;
}

int link_listen(const struct endpoint *address)
{
    union socket_address local = socket_address_of(address);
    int socket = socket_for(&local);
    if (socket < 0)
        return -1;
    bool is_ready = switch_on(socket, SOL_SOCKET, SO_REUSEADDR);
    if (is_ready && !ip_is_unicast(&address->address)) /* loopback may still be down */
        is_ready = switch_on(socket, IPPROTO_IP, IP_FREEBIND);
    if (is_ready && bind(socket, &local.any, sizeof local) == 0 && listen(socket, SOMAXCONN) == 0)
        return socket;
    close_keeping_errno(socket);
    return -1;
}

void link_ends(const struct link *link, struct endpoint *local, struct endpoint *remote)
{
    struct sockaddr_storage ends[2] = {0};
    int socket = link->stream ? bufferevent_getfd(link->stream) : -1;
    bool is_known =
        getsockname(socket, (struct sockaddr *)&ends[0], &(socklen_t){sizeof ends[0]}) == 0 &&
        getpeername(socket, (struct sockaddr *)&ends[1], &(socklen_t){sizeof ends[1]}) == 0;
    *local = is_known ? endpoint_of_socket((struct sockaddr *)&ends[0]) : (struct endpoint){0};
    *remote = is_known ? endpoint_of_socket((struct sockaddr *)&ends[1]) : (struct endpoint){0};
}

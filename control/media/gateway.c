#include "media/gateway.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "runtime/link.h"
#include "runtime/log.h"

enum { SENDS = 4, REPLIES_PER_TURN = 256, REPLY_SIZE = 65536 };

/* Milliseconds from one ping to the next, while none is answered. */
enum { ABSENT_PING_INTERVAL = 200 };

void gateway_init(struct gateway *gateway, struct gateway_context *context,
                  const struct endpoint *address)
{
    *gateway = (struct gateway){.context = context, .address = *address};
    TAILQ_INIT(&gateway->urgent);
    TAILQ_INIT(&gateway->ordinary);
    TAILQ_INIT(&gateway->in_flight);
}

void gateway_destroy(struct gateway *gateway)
{
    order_cancel(&gateway->ping);
    if (gateway->readable) {
        int socket = event_get_fd(gateway->readable);
        event_free(gateway->readable);
        close(socket);
    }
    *gateway = (struct gateway){0};
}

static void move_to(struct order *order, struct orders *list)
{
    if (order->list)
        TAILQ_REMOVE(order->list, order, link);
    if ((order->list = list))
        TAILQ_INSERT_TAIL(list, order, link);
}

bool order_place(struct order *order, struct gateway *gateway, const json_t *command,
                 bool is_urgent, order_done *done)
{
    const struct gateway_context *context = gateway->context;
    *order = (struct order){.gateway = gateway,
                            .done = done,
                            .text = command ? json_dumps(command, JSON_COMPACT) : NULL,
                            .due = context->now + context->settings->timeout};
    if (order->text)
        move_to(order, is_urgent ? &gateway->urgent : &gateway->ordinary);
    return order->text;
}

void order_cancel(struct order *order)
{
    if (!order->list)
        return;
    if (order->sends)
        order->gateway->window[order->cookie % ORDER_WINDOW] = NULL;
    move_to(order, NULL);
    explicit_bzero(order->text, strlen(order->text)); /* it may have SRTP keys */
    free(order->text);
    order->text = NULL;
}

static void conclude(struct order *order, const json_t *reply, enum cause cause)
{
    order->gateway->failures += cause && order != &order->gateway->ping;
    order_cancel(order);
    order->done(order, reply, cause);
}

void gateway_report_problem(struct gateway *gateway, const char *problem)
{
    struct builder out = {.data = gateway->problem, .capacity = sizeof gateway->problem - 1};
    put_printable(&out, text_of(problem));
    gateway->problem[out.length] = '\0';
}

void gateway_distrust(struct gateway *gateway, const char *problem)
{
    gateway_report_problem(gateway, problem);
    if (gateway->state != GATEWAY_DOWN)
        log_line(LOG_LEVEL_WARNING, "the media gateway %s is down: %s",
                 endpoint_string(&gateway->address).string, gateway->problem);
    gateway->state = GATEWAY_DOWN;
}

/* One that is silent or unreachable always has a ping waiting for it, so it is up as soon as it
 * answers. One that answers nonsense would answer that too, and so keeps the usual pace. */
static void miss(struct gateway *gateway, const char *problem)
{
    uint64_t soon = gateway->pinged_at + ABSENT_PING_INTERVAL;
    gateway_distrust(gateway, problem);
    if (soon < gateway->next_ping)
        gateway->next_ping = soon;
}

/* What is placed meanwhile is left for the next turn. */
static void fail_all(struct gateway *gateway, int error)
{
    struct orders failed = TAILQ_HEAD_INITIALIZER(failed);
    struct orders *lists[] = {&gateway->in_flight, &gateway->urgent, &gateway->ordinary};
    miss(gateway, strerror(error));
    for (size_t i = 0; i < LENGTH_OF(lists); i++)
        while (!TAILQ_EMPTY(lists[i]))
            move_to(TAILQ_FIRST(lists[i]), &failed);
    while (!TAILQ_EMPTY(&failed))
        conclude(TAILQ_FIRST(&failed), NULL, CAUSE_GATEWAY_UNAVAILABLE);
}

static void take_reply(struct gateway *gateway, struct text text)
{
    uint64_t cookie = 0;
    struct order *order = text_to_bytes(text_split(&text, ' '), &cookie, sizeof cookie)
                              ? gateway->window[cookie % ORDER_WINDOW]
                              : NULL;
    if (!order || order->cookie != cookie) {
        count_cause(gateway->context->counters, CAUSE_GATEWAY_STRAY_ANSWER,
                    &gateway->address.address);
        return;
    }
    json_t *reply = json_loadb(text.data, text.length, 0, NULL);
    const char *result = "", *reason = "it gives no reason";
    json_unpack(reply, "{ss s?s}", "result", &result, "error-reason", &reason);
    if (strcmp(result, order == &gateway->ping ? "pong" : "ok") == 0) {
        conclude(order, reply, CAUSE_NONE);
    } else if (strcmp(result, "error") == 0) {
        gateway_report_problem(gateway, reason);
        conclude(order, reply, CAUSE_GATEWAY_REFUSED);
    } else {
        gateway_distrust(gateway, "its answer is not one of the ng protocol");
        conclude(order, NULL, CAUSE_GATEWAY_BAD_ANSWER);
    }
    json_decref(reply);
}

static void on_readable(evutil_socket_t socket, short what, void *argument)
{
    struct gateway *gateway = argument;
    char reply[REPLY_SIZE];
    (void)what;
    for (unsigned i = 0; i < REPLIES_PER_TURN; i++) {
        ssize_t length = recv(socket, reply, sizeof reply, MSG_DONTWAIT);
        if (length < 0) {
            if (errno != EAGAIN && errno != EINTR)
                fail_all(gateway, errno);
            return;
        }
        take_reply(gateway, (struct text){reply, (size_t)length});
    }
}

/* These two set errno on failure. */
static bool open_socket(struct gateway *gateway)
{
    int socket = link_datagrams_to(&gateway->address);
    if (socket < 0)
        return false;
    setsockopt(socket, SOL_SOCKET, SO_RCVBUF, &(int){1 << 20}, sizeof(int));
    gateway->readable =
        event_new(gateway->context->loop, socket, EV_READ | EV_PERSIST, on_readable, gateway);
    if (gateway->readable && event_add(gateway->readable, NULL) == 0)
        return true;
    if (gateway->readable)
        event_free(gateway->readable);
    gateway->readable = NULL;
    close(socket);
    errno = ENOMEM;
    return false;
}

/* The gateway knows a copy by its cookie, and only repeats its answer. */
static bool transmit(struct gateway *gateway, struct order *order)
{
    char storage[2 * sizeof order->cookie + 1];
    struct builder cookie = BUILDER_OVER(storage);
    put_hex(&cookie, &order->cookie, sizeof order->cookie);
    PUT(&cookie, " ");
    struct iovec parts[] = {{storage, cookie.length}, {order->text, strlen(order->text)}};
    order->sends++;
    order->due = gateway->context->now + gateway->context->settings->timeout / SENDS;
    move_to(order, &gateway->in_flight);
    return (gateway->readable || open_socket(gateway)) &&
           (sendmsg(event_get_fd(gateway->readable),
                    &(struct msghdr){.msg_iov = parts, .msg_iovlen = LENGTH_OF(parts)},
                    MSG_DONTWAIT) >= 0 ||
            errno == EAGAIN || errno == ENOBUFS || errno == EMSGSIZE);
}

static bool repeat_due(struct gateway *gateway)
{
    uint64_t now = gateway->context->now;
    for (struct order *order; (order = TAILQ_FIRST(&gateway->in_flight)) && order->due <= now;) {
        if (order->sends == SENDS) {
            miss(gateway, "it does not answer");
            conclude(order, NULL, CAUSE_GATEWAY_TIMEOUT);
        } else if (!transmit(gateway, order)) {
            return false;
        }
    }
    for (struct order *order; (order = TAILQ_FIRST(&gateway->urgent)) && order->due <= now;)
        conclude(order, NULL, CAUSE_GATEWAY_TIMEOUT);
    return true;
}

static struct order *next_waiting(const struct gateway *gateway, unsigned place)
{
    if (!TAILQ_EMPTY(&gateway->urgent))
        return TAILQ_FIRST(&gateway->urgent);
    /* Half of the window is kept for what a message is waiting for. */
    return place < ORDER_WINDOW / 2 ? TAILQ_FIRST(&gateway->ordinary) : NULL;
}

/* From the back, so that urgent orders leave the others their half while they can. */
static bool fill_window(struct gateway *gateway)
{
    for (unsigned place = ORDER_WINDOW; place--;) {
        struct order *order = gateway->window[place] ? NULL : next_waiting(gateway, place);
        if (!order)
            continue;
        gateway->window[place] = order;
        order->cookie = ++gateway->context->latest_cookie * ORDER_WINDOW + place;
        if (order != &gateway->ping) {
            gateway->requests++;
            count(gateway->context->counters, COUNTER_GATEWAY_REQUESTS);
        }
        if (!transmit(gateway, order))
            return false;
    }
    return true;
}

static void on_pong(struct order *order, const json_t *reply, enum cause cause)
{
    struct gateway *gateway = order->gateway;
    (void)reply;
    if (cause == CAUSE_GATEWAY_TIMEOUT && gateway->state == GATEWAY_DOWN)
        miss(gateway, "it does not answer"); /* it may have waited in vain for the window */
    if (cause == CAUSE_GATEWAY_REFUSED)
        gateway_distrust(gateway, "it refuses a ping");
    if (!cause && gateway->state != GATEWAY_UP) {
        log_line(LOG_LEVEL_INFO, "the media gateway %s is up",
                 endpoint_string(&gateway->address).string);
        gateway->state = GATEWAY_UP;
    }
}

void gateway_turn(struct gateway *gateway)
{
    const struct gateway_context *context = gateway->context;
    if (!context->loop)
        return;
    if (context->now >= gateway->next_ping && !gateway->ping.list) {
        json_t *ping = json_pack("{ss}", "command", "ping");
        order_place(&gateway->ping, gateway, ping, true, on_pong);
        json_decref(ping);
        gateway->pinged_at = context->now;
        gateway->next_ping = context->now + context->settings->health_interval;
    }
    if (!fill_window(gateway) || !repeat_due(gateway))
        fail_all(gateway, errno);
}

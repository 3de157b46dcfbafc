/* A media gateway's replies, over a pair of sockets. Each step is "@@", a byte of choices, and what
 * follows the cookie of the oldest order. */
#include <sys/socket.h>
#include <unistd.h>

#include "media/gateway.h"
#include "testbed.h"
#include "wrap.h"

enum { ORDERS = 6, COOKIE_SIZE = 17, REPLY_SIZE = 16384, TIMEOUT = 1000 };

struct watched_order {
    struct order order;
    unsigned conclusions;
    enum cause cause;
};

static int far_end = -1;

WRAP(int, link_datagrams_to, (const struct endpoint *address))
{
    int ends[2];
    (void)address;
    REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends) == 0);
    far_end = ends[1];
    return ends[0];
}

static bool has_result(const json_t *reply, const char *result)
{
    const char *stated = json_string_value(json_object_get(reply, "result"));
    return stated && strcmp(stated, result) == 0;
}

static void on_done(struct order *order, const json_t *reply, enum cause cause)
{
    struct watched_order *watched = CONTAINER_OF(order, struct watched_order, order);
    watched->conclusions++;
    watched->cause = cause;
    if (cause == CAUSE_GATEWAY_REFUSED)
        REQUIRE(has_result(reply, "error"));
    else
        REQUIRE(cause ? !reply : has_result(reply, "ok"));
}

static void turn(struct gateway *gateway)
{
    char sent[256];
    gateway_turn(gateway);
    for (ssize_t length; (length = recv(far_end, sent, sizeof sent, 0)) > 0;)
        REQUIRE(length > COOKIE_SIZE && sent[COOKIE_SIZE - 1] == ' ' && sent[length - 1] == '}');
}

static void reply(struct gateway *gateway, const struct order *order, struct text body,
                  uint64_t cookie_error)
{
    char storage[REPLY_SIZE];
    struct builder out = BUILDER_OVER(storage);
    if (order) {
        put_hex(&out, &(uint64_t){order->cookie + cookie_error}, sizeof order->cookie);
        PUT(&out, " ");
    }
    put_text(&out, body);
    REQUIRE(send(far_end, out.data, out.length, 0) == (ssize_t)out.length);
    event_base_loop(gateway->context->loop, EVLOOP_NONBLOCK);
}

static void take_turn(struct gateway *gateway, struct text step)
{
    enum { IS_RAW = 1, HAS_OTHER_COOKIE = 2, IS_LATE = 4 };
    uint8_t choices = take_byte(&step);
    gateway->context->now += choices & IS_LATE ? TIMEOUT / 4 : 0;
    turn(gateway);
    struct order *order = choices & IS_RAW ? NULL : TAILQ_FIRST(&gateway->in_flight);
    bool is_stray = choices & HAS_OTHER_COOKIE, was_up = gateway->state == GATEWAY_UP;
    reply(gateway, order, step, is_stray ? ORDER_WINDOW : 0);
    for (const char *at = gateway->problem; *at; at++)
        REQUIRE(*at >= ' ' && *at <= '~');
    if (!order)
        return;
    REQUIRE(is_stray == (order->list != NULL));
    json_t *sent = json_loadb(step.data, step.length, 0, NULL);
    if (order == &gateway->ping && !is_stray)
        REQUIRE((gateway->state == GATEWAY_UP) == has_result(sent, "pong"));
    else
        REQUIRE(was_up || gateway->state != GATEWAY_UP);
    if (order != &gateway->ping && !is_stray)
        REQUIRE(!CONTAINER_OF(order, struct watched_order, order)->cause == has_result(sent, "ok"));
    json_decref(sent);
}

void fuzz_ng(struct text input)
{
    static struct counters counters;
    static const struct media_settings settings = {.timeout = TIMEOUT, .health_interval = TIMEOUT};
    struct gateway_context context = {&settings, &counters, idle_loop(), .now = TIMEOUT};
    struct gateway gateway;
    struct watched_order orders[ORDERS] = {0};
    json_t *command = json_pack("{ss}", "command", "query");
    gateway_init(&gateway, &context, &(struct endpoint){0});
    for (unsigned i = 0; i < ORDERS; i++)
        REQUIRE(order_place(&orders[i].order, &gateway, command, i % 2, on_done));
    json_decref(command);
    while (input.length)
        take_turn(&gateway, take_step(&input));

    /* What has had no answer times out. */
    for (unsigned i = 0; i < 6; i++, context.now += TIMEOUT)
        turn(&gateway);
    for (unsigned i = 0; i < ORDERS; i++)
        REQUIRE(orders[i].conclusions == 1 && !orders[i].order.text);
    gateway_destroy(&gateway);
    close(far_end);
}

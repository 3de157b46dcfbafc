/* A media gateway: rtpengine's ng protocol, in its JSON form, on a UDP socket of the kernel's. It
 * repeats each order until that is answered, and finds out by pings whether the gateway is up. It
 * belongs to the control thread. */
#pragma once

#include <sys/queue.h>

#include <event2/event.h>
#include <jansson.h>

#include <imsedge/messages/counters.h>

#include "config/settings/media.h"
#include "runtime/failure_run.h"

/* In flight at once: no more than a socket's default buffer holds. */
enum { ORDER_WINDOW = 64, GATEWAY_PROBLEM_SIZE = 128 };

struct order;
TAILQ_HEAD(orders, order);

/* `reply` has the result "ok", unless there is a cause. With CAUSE_GATEWAY_REFUSED it has the
 * reason, and otherwise it is NULL. */
typedef void order_done(struct order *order, const json_t *reply, enum cause cause);

/* Zeroed, it is idle. */
struct order {
    TAILQ_ENTRY(order) link;
    struct orders *list; /* NULL while it is idle */
    struct gateway *gateway;
    order_done *done;
    char *text;
    uint64_t cookie; /* its low bits are its place in the window */
    uint64_t due;
    unsigned sends;
};

/* What all the gateways of a node have in common. */
struct gateway_context {
    const struct media_settings *settings;
    struct counters *counters;
    struct event_base *loop; /* NULL until sockets may be opened */
    uint64_t now;
    uint64_t latest_cookie;
};

enum gateway_state { GATEWAY_UNKNOWN, GATEWAY_UP, GATEWAY_DOWN };

struct gateway {
    struct gateway_context *context; /* NULL in a vacant slot */
    struct endpoint address;
    enum gateway_state state;
    struct event *readable; /* NULL while it has no socket */
    struct orders urgent, ordinary, in_flight;
    struct order *window[ORDER_WINDOW];
    struct order ping;
    uint64_t pinged_at;
    uint64_t next_ping;

    /* For the operator. */
    uint64_t requests;
    uint64_t failures;
    struct failure_run refusals; /* of offers */
    char problem[GATEWAY_PROBLEM_SIZE];
};

void gateway_init(struct gateway *gateway, struct gateway_context *context,
                  const struct endpoint *address);
/* Its orders have been cancelled. */
void gateway_destroy(struct gateway *gateway);
/* Sends what is waiting or due. Orders may be concluded meanwhile. */
void gateway_turn(struct gateway *gateway);
/* These say of an answer what only its reader could find. After the second the gateway is down
 * until its next pong. */
void gateway_report_problem(struct gateway *gateway, const char *problem);
void gateway_distrust(struct gateway *gateway, const char *problem);

/* `done` follows unless it is cancelled, and never from within this call. An order that is not
 * urgent waits for any length of time. False if memory is short. */
bool order_place(struct order *order, struct gateway *gateway, const json_t *command,
                 bool is_urgent, order_done *done);
/* Safe on an idle one. */
void order_cancel(struct order *order);

/* The dialogs that a worker's phones are part of. Each fork's early dialog is one of its own. */
#pragma once

#include "proxy/call.h"
#include "proxy/flow.h"
#include "proxy/transaction/transaction.h"

struct dialog {
    struct timer timer;
    uint64_t key;
    struct flow_id flow;
    uint32_t index;
    uint32_t newer; /* the flow's dialogs form a list */
    uint32_t older;
    uint32_t early_in;           /* the INVITE transaction that may yet confirm it, or 0 */
    struct stored route_set;     /* as the phone must send it, without our own entry */
    struct stored named_hop;     /* the next hop's URI, where that has a name */
    struct stored parties;       /* the role's: what a BYE of ours needs */
    struct destination next_hop; /* with a name, the neighbour that the dialog came through */
    uint32_t started;            /* the low half of the time */
    uint32_t phone_cseq;
    uint32_t far_cseq;
    uint32_t call; /* that it holds, or 0 */
    struct marks marks;
    uint8_t open_byes;   /* of ours */
    bool is_session : 1; /* made by INVITE */
    bool is_confirmed : 1;
    bool is_ending : 1;   /* its last request has passed */
    bool is_released : 1; /* by us */
    bool is_adopted : 1;  /* from an earlier run */
    bool has_session_timer : 1;
    bool has_subscription : 1; /* inside a session, which it may outlive */
    bool was_made_by_notify : 1;
    bool has_early_answer : 1; /* a PRACK has answered the offer of the current INVITE's response */
    bool has_refused_offer : 1; /* in a 2xx: it is released once the ACK has passed */
};

struct dialogs {
    struct pool pool;
    struct index_table index;
    struct timer_wheel wheel;
    struct store *store;
    struct flows *flows;
    struct calls *calls;
    uint32_t per_flow;
};

bool dialogs_init(struct dialogs *dialogs, uint32_t capacity, uint32_t per_flow,
                  struct store *store, struct flows *flows, struct calls *calls, uint64_t now);
void dialogs_destroy(struct dialogs *dialogs);
/* One whose timer has fired, or NULL. */
struct dialog *dialogs_next_due(struct dialogs *dialogs, uint64_t now);

uint64_t dialog_key_of(const struct dialogs *dialogs, const struct flow *flow, struct text call_id,
                       struct text phone_tag, struct text far_tag);
/* Names the dialog of a message on a flow. The phone is the sender of the request or not. */
uint64_t dialog_key(const struct dialogs *dialogs, const struct flow *flow,
                    const struct sip_message *message, bool phone_sent_request);
struct dialog *dialog_find(const struct dialogs *dialogs, const struct flow *flow, uint64_t key);

bool dialogs_have_room(const struct dialogs *dialogs, const struct flow *flow);
/* There is room. The caller starts its timer with dialog_keep_until. */
struct dialog *dialog_create(struct dialogs *dialogs, struct flow *flow, uint64_t key);
void dialog_end(struct dialogs *dialogs, struct dialog *dialog);
void dialogs_end_all(struct dialogs *dialogs, struct flow *flow);
/* Leaves the early dialogs of a transaction until `deadline`, or ends them now if that is 0. */
void dialogs_end_early(struct dialogs *dialogs, struct transaction *invite, uint64_t deadline);

static inline void dialog_keep_until(struct dialogs *dialogs, struct dialog *dialog,
                                     uint64_t deadline)
{
    timer_start(&dialogs->wheel, &dialog->timer, deadline);
}

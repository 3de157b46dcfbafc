/* The dialogs that a worker's phones are part of. Each fork's early dialog is one of its own. */
#pragma once

#include "proxy/flow.h"
#include "proxy/transaction.h"

struct dialog {
    struct timer timer;
    uint64_t key;
    struct flow_id flow;
    uint32_t index;
    uint32_t newer; /* the flow's dialogs form a list */
    uint32_t older;
    uint32_t early_in;       /* the INVITE transaction that may yet confirm it, or 0 */
    struct stored route_set; /* as the phone must send it, without our own entry */
    struct destination next_hop;
    bool is_session; /* made by INVITE */
    bool is_confirmed;
    bool is_ending; /* its last request has passed */
};

struct dialogs {
    struct pool pool;
    struct index_table index;
    struct timer_wheel wheel;
    struct store *store;
    struct flows *flows;
    uint32_t per_flow;
};

bool dialogs_init(struct dialogs *dialogs, uint32_t capacity, uint32_t per_flow,
                  struct store *store, struct flows *flows, uint64_t now);
void dialogs_destroy(struct dialogs *dialogs);
void dialogs_expire(struct dialogs *dialogs, uint64_t now);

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

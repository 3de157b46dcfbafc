/* The calls whose media the control thread follows, for bearers or at a gateway. Such a call spans
 * an initial INVITE and its sessions, each of which holds it, and it ends with its last holder. So
 * no way of ending can be overlooked.
 *
 * A call that we have adopted has no INVITE, and may have no dialog. It holds itself, until a BYE
 * passes, its anchored media stops or it has no bearer.
 *
 * A worker has one table, for all its roles. A role that uses it starts its state for a dialog with
 * `struct media_dialog`, and that for a transaction with `struct media_transaction`. */
#pragma once

#include "dialog/dialog.h"

enum {
    PARKED_PER_CALL = 16,
    MEDIA_QUERY_LIMIT = 16384,
    MEDIA_PARKED_LIMIT = 4 * MEDIA_QUERY_LIMIT
};

struct media_dialog {
    struct dialog dialog;
    uint32_t call;             /* that its session holds, or 0 */
    struct media_dialog *next; /* of that call */
};

struct media_transaction {
    struct dialog_transaction dialog;
    uint32_t call; /* that it holds until its final response, or 0 */
    uint16_t
        offer_length; /* of its request's SDP, if that is known to end the request as sent; or 0 */
    bool was_asked_about;
    bool had_early_sdp; /* in a provisional response that the control thread has seen */
};

static inline struct media_transaction *media_transaction_of(struct transaction *transaction)
{
    return (struct media_transaction *)(void *)transaction->role_state;
}

static inline struct media_dialog *media_dialog_of(struct dialog *dialog)
{
    return CONTAINER_OF(dialog, struct media_dialog, dialog);
}

struct media_call {
    uint32_t holders;
    uint32_t next_ended;

    /* From here on, a free one must not be read. */
    struct transaction *invite;    /* the initial one, for as long as that holds it */
    struct media_dialog *sessions; /* that hold it */
    struct parking_queue parked;   /* each is a holder; see hold.h */
    bool is_known;                 /* to the control thread */
    bool is_asking;
    bool holds_itself;
    bool has_fresh_charging; /* the core has not had `charging` yet */
    struct stored charging;
    uint32_t record; /* the role's number for what waits for the gateway's figures; or 0 */
    struct call_facts facts;
};

struct media_calls {
    struct proxy *proxy;
    struct pool pool;
    struct pool queries;
    struct ledger ledger; /* of each of those */
    struct ledger query_ledger;
    uint32_t latest_serial;
    uint32_t parked;             /* messages, of all calls together */
    struct index_table anchored; /* and adopted ones, by their keys */

    /* These have found the ring full. */
    uint32_t first_ended;
    struct media_query *unsent;
};

/* `calls` is zeroed. Destroy it after a failure too. */
bool media_calls_init(struct media_calls *calls, struct proxy *proxy);
void media_calls_destroy(struct media_calls *calls);
/* Sends what is waiting for room in the ring. */
void media_calls_report(struct media_calls *calls);

/* NULL for index 0. */
static inline struct media_call *media_call_at(const struct media_calls *calls, uint32_t index)
{
    return index ? pool_at(&calls->pool, index) : NULL;
}

/* The one that a transaction holds. Either may be NULL. */
static inline struct media_call *media_call_of(const struct media_calls *calls,
                                               struct transaction *transaction)
{
    return transaction ? media_call_at(calls, media_transaction_of(transaction)->call) : NULL;
}

/* The one that a session holds, or an early dialog's INVITE; or NULL. */
static inline struct media_call *media_call_in(const struct media_calls *calls,
                                               struct dialog *dialog)
{
    if (dialog->attempt)
        return media_call_of(calls, dialog->attempt);
    return media_call_at(calls, media_dialog_of(dialog)->call);
}

/* NULL once it has ended. */
struct media_call *media_call_find(const struct media_calls *calls, struct call_handle handle);
/* Zeroed but for its handle, with the transaction as its one holder. NULL if the table is full. */
struct media_call *media_call_create(struct media_calls *calls, struct transaction *transaction);
/* Whether it is found by its key, and held by each of its transactions. */
static inline bool media_call_is_listed(const struct media_call *call)
{
    return call->facts.is_anchored || call->facts.is_adopted;
}

/* Once its key is set. */
void media_call_anchor(struct media_calls *calls, struct media_call *call);
/* The same for an adopted one that is not anchored. */
void media_call_list(struct media_calls *calls, const struct media_call *call);
/* One of the anchored or adopted calls that have this key, or NULL. */
struct media_call *media_call_find_anchored(const struct media_calls *calls, uint64_t key);

static inline void media_call_hold(struct media_call *call)
{
    call->holders++;
}

/* The call may have ended after this. */
void media_call_let_go(struct media_calls *calls, struct media_call *call);
/* Ends an adopted call's hold on itself. `call` may be NULL. */
void media_call_disown(struct media_calls *calls, struct media_call *call);

/* A session holds the call from now on, unless it holds one already. */
void media_join_session(struct media_call *call, struct dialog *dialog);
/* It need not hold one. */
void media_leave_session(struct media_calls *calls, struct dialog *dialog);

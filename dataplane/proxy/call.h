/* The calls that the control thread follows. A call spans an initial INVITE and its dialogs, each
 * of which holds it, and it ends with its last holder. So no way of ending can be overlooked.
 *
 * While the control thread is asked about one message, that and the call's later ones are held in
 * order. They are then taken from the start again, as if they had just come.
 *
 * An anchored call that we have adopted has no INVITE, and may have no dialog. It holds itself,
 * until a BYE passes or its media stops. */
#pragma once

#include <imsedge/base/index_table.h>
#include <imsedge/messages/channel.h>

#include "proxy/hop.h"
#include "proxy/store.h"

enum { HELD_PER_CALL = 16, MEDIA_QUERY_LIMIT = 16384, HELD_LIMIT = 4 * MEDIA_QUERY_LIMIT };

struct held {
    uint32_t next;
    uint32_t transaction; /* of a request, which is parked; 0 for an ACK or a response */
    uint64_t fingerprint;
    struct stored text;
    struct origin origin; /* of a request */
};

struct call {
    uint32_t holders;
    uint32_t invite; /* the initial transaction, for as long as that holds it */
    uint32_t first_held;
    uint32_t next_ended;
    bool is_known; /* to the control thread */
    bool is_asking;
    bool holds_itself;
    bool has_fresh_charging; /* the core has not had `charging` yet */
    struct stored charging;

    /* The IBCF's. */
    uint64_t border_key; /* of the border calls that hold it */
    uint32_t border_calls;
    uint32_t record; /* the last of those, if that waits for the gateway's figures */

    struct call_facts facts;
};

struct calls {
    struct pool pool;
    struct pool held;
    struct pool queries;
    struct store *store;
    struct channel *channel;
    uint32_t latest_serial;
    struct index_table anchored; /* by their keys */

    /* These have found the ring full. */
    uint32_t first_ended;
    struct media_query *unsent;

    const struct call *replaying; /* its first held message is being taken again */
    bool replays_answered;        /* and that is the one that was asked about */
    struct store_buffer buffer;
    struct store_buffer rewritten;
};

bool calls_init(struct calls *calls, uint32_t capacity, struct store *store,
                struct channel *channel);
void calls_destroy(struct calls *calls);

/* Sends what is waiting for room in the ring. */
void calls_report(struct calls *calls);

/* NULL for index 0. */
static inline struct call *call_at(const struct calls *calls, uint32_t index)
{
    return index ? pool_at(&calls->pool, index) : NULL;
}

/* NULL once it has ended. */
struct call *call_find(const struct calls *calls, struct call_handle handle);

/* Zeroed but for its handle, with `*holder` as its one holder. NULL if the table is full. */
struct call *call_create(struct calls *calls, uint32_t *holder);

/* Once its key is set. */
void call_anchor(struct calls *calls, struct call *call);
/* One of the anchored calls that have this key, or NULL. */
struct call *call_find_anchored(const struct calls *calls, uint64_t key);

/* Returns `index`, for a further holder. */
static inline uint32_t call_share(struct calls *calls, uint32_t index)
{
    if (index)
        call_at(calls, index)->holders++;
    return index;
}

void call_end(struct calls *calls, struct call *call);

/* `*holder` may be 0, and becomes so. */
static inline void call_let_go(struct calls *calls, uint32_t *holder)
{
    struct call *call = call_at(calls, *holder);
    *holder = 0;
    if (call && !--call->holders)
        call_end(calls, call);
}

/* Ends an adopted call's hold on itself. `call` may be NULL. */
static inline void call_disown(struct calls *calls, struct call *call)
{
    if (!call || !call->holds_itself)
        return;
    call->holds_itself = false;
    call_let_go(calls, &(uint32_t){call->facts.handle.index});
}

/* Whether a message of the call must be held, so as not to overtake another. */
static inline bool call_is_blocked(const struct calls *calls, const struct call *call)
{
    return call->first_held && calls->replaying != call;
}

/* Whether the message in hand may still be asked about. */
static inline bool call_may_ask(const struct calls *calls, const struct call *call)
{
    return !call->first_held || (calls->replaying == call && !calls->replays_answered);
}

/* One with the call's facts, for the caller to fill in. NULL if too many are open. */
struct media_query *call_start_query(struct calls *calls, const struct call *call);

/* Holds a message, and sends `query` about it if that is not NULL. After a failure the query has
 * been given back. A copy of a message that is held already is no failure. */
enum cause call_hold(struct calls *calls, struct call *call, struct held held, struct text text,
                     struct media_query *query);

/* The first held message goes. If it was the last, that may be the end of the call. */
void call_drop_held(struct calls *calls, struct call *call);

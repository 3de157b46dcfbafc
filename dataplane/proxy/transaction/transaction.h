/* A request passing through: the server transaction that received it, and the client transactions
 * that send it on, its branches (RFC 3261 17, RFC 6026).
 *
 * Nearly every request has one branch. That is inline, and shares the object's state and timer. A
 * branch that must go on by itself is detached into an object of its own; see fork.c. */
#pragma once

#include <imsedge/base/index_table.h>
#include <imsedge/base/timer_wheel.h>

#include "proxy/message_store.h"
#include "sip/message.h"
#include "transport/hop.h"

enum transaction_state {
    TRANSACTION_FREE,
    TRANSACTION_PARKED,     /* its rules are running, or wait for the control thread; no timer */
    TRANSACTION_FORKED,     /* all its branches are detached; no timer */
    TRANSACTION_RESOLVING,  /* written and stored, and waits for a name; no timer */
    TRANSACTION_CALLING,    /* sent on, and nothing has come back: timers A and B, or E and F */
    TRANSACTION_PROCEEDING, /* timer C, or E and F */
    TRANSACTION_CANCELLING, /* our CANCEL is out, and the INVITE has no final response yet */
    TRANSACTION_COMPLETED,  /* a final response has gone upstream: timers G and H, or J */
    TRANSACTION_CONFIRMED,  /* the ACK for it has come: timers D and I */
    TRANSACTION_ACCEPTED,   /* a 2xx to INVITE has gone upstream: timers L and M */
};

/* What a role has found out about an initial request, and its dialog inherits. */
struct marks {
    bool is_emergency : 1; /* or the answering point's call back */
    bool has_priority : 1;
    bool is_privileged : 1;    /* its user is a privileged sender */
    uint8_t priority_rank : 3; /* with has_priority: up to PRIORITY_RANKS */
    uint8_t privacy : 4;       /* that one party has asked for; see trust/privacy.h */
};

static inline bool marks_are_urgent(struct marks marks)
{
    return marks.is_emergency || marks.has_priority;
}

/* The room for a role's own state. It starts zeroed, and the proxy never reads it. */
enum { BRANCH_ROLE_STATE = 32, TRANSACTION_ROLE_STATE = 56 };

struct branch {
    uint64_t nonce; /* in our Via; authenticates responses */
    struct hop downstream;
    struct stored request; /* as sent on; after a failed INVITE, its ACK */
    struct stored cancel;
    struct stored hops; /* the candidates that are left; see routing/attempts.c */
    struct stored note; /* the role's: what responses must get back */
    uint16_t hop_entry; /* the configured hop that it has gone to, counted from 1; or 0 */
    bool is_cancelled : 1;
    bool may_fall_back : 1; /* from TCP to UDP */
    bool was_resent : 1;    /* on a second connection */
    bool met_our_limit : 1; /* it could not be sent for lack of room here */
    bool is_brief : 1;      /* it gives up as soon as one that has another hop to try */
    bool drops_routes : 1;  /* see struct routing */
    bool has_one_via : 1;   /* the role has taken the others out */
    _Alignas(8) char role_state[BRANCH_ROLE_STATE];
};

struct transaction {
    struct timer timer;
    uint64_t key; /* matches requests; see request_key. Of a detached branch, its first nonce */
    uint32_t index;
    uint8_t state; /* enum transaction_state */

    /* From here on, a free one must not be read. */
    _Alignas(8) struct hop upstream;
    struct flow_id flow; /* that it is for or from, if any */
    uint32_t payer;      /* see overload/shares.h */
    uint32_t started;    /* the low half of the time */
    uint32_t deadline;   /* likewise: when retransmission gives up */
    uint32_t interval;   /* of retransmission; 0 for none */
    uint16_t cause;      /* that we have failed it for */
    struct marks marks;
    uint8_t method; /* enum sip_method */
    uint8_t shard;
    uint8_t role; /* its number */
    bool is_initial : 1;
    bool is_local : 1;              /* it has no upstream half */
    bool is_detached : 1;           /* it is local, and has been another's branch */
    bool is_control_threads : 1;    /* it is local, and `branch.note` leads to its local_request */
    bool is_cancelled : 1;          /* it gets no further branch */
    bool response_is_remainder : 1; /* `response` lacks what a request's copy supplies */
    bool has_said_trying : 1;
    bool is_timed : 1;       /* it still waits for a response other than 100 */
    bool wants_feedback : 1; /* see overload/feedback.h */
    bool may_fork : 1;
    bool awaits_branch : 1; /* a further one follows at once */

    struct stored response; /* the latest that went upstream */
    struct stored received; /* the request as it came, if the role has kept it */
    struct stored record;   /* the role's, for as long as the transaction lasts */

    /* See fork.c. */
    uint32_t parent;      /* of a detached branch whose responses still count */
    uint32_t next_branch; /* the parent's first, or a branch's next sibling */
    struct stored best;
    uint16_t best_status;
    uint16_t best_cause;
    uint8_t branch_count; /* after the first */

    struct branch branch;
    _Alignas(8) char role_state[TRANSACTION_ROLE_STATE];
};

struct transactions {
    struct pool pool;
    struct index_table index;
    struct completed_transaction *completed; /* a ring; see completed.h */
    uint32_t completed_room;
    uint32_t completed_end; /* where it turns round now */
    uint32_t first_completed;
    uint32_t completed_count;
    struct ledger ledger; /* the ring's places follow the pool's indexes in it */
    struct timer_wheel wheel;
    struct index_table inherited; /* by nonce: those whose Vias name an earlier run's indexes */
};

/* In the index, beside a place in that ring. */
#define INDEX_IS_COMPLETED 0x80000000U

/* Of the pool's capacity, which is the limit. */
static inline uint32_t transactions_used(const struct transactions *transactions)
{
    return pool_used(&transactions->pool) + transactions->completed_count;
}

bool transactions_init(struct transactions *transactions, uint32_t capacity, uint64_t now);
/* From now on they count towards their payers' shares. */
bool transactions_open_ledger(struct transactions *transactions, struct shares *shares);
void transactions_destroy(struct transactions *transactions);

/* By the key of its request; NULL if there is none. */
struct transaction *transaction_find(const struct transactions *transactions, uint64_t key);
/* Zeroed but for its key and index; NULL if the table is full. */
struct transaction *transaction_create(struct transactions *transactions, uint64_t key);
/* Its detached branches go on by themselves. */
void transaction_free(struct transactions *transactions, struct message_store *store,
                      struct transaction *transaction);

static inline struct transaction *transaction_at(const struct transactions *transactions,
                                                 uint32_t index)
{
    return index ? pool_at(&transactions->pool, index) : NULL;
}

/* Whether its inline branch has been sent, and has no final response. */
static inline bool transaction_is_pending(const struct transaction *transaction)
{
    return transaction->state >= TRANSACTION_CALLING &&
           transaction->state <= TRANSACTION_CANCELLING;
}

static inline bool transaction_is_final(const struct transaction *transaction)
{
    return transaction->state >= TRANSACTION_COMPLETED;
}

/* Unless it goes to a flow. TCP that was chosen for one request's size says nothing about the next
 * one's. */
static inline struct destination branch_destination(const struct branch *branch)
{
    const struct hop *hop = &branch->downstream;
    uint8_t transport = branch->may_fall_back ? TRANSPORT_UDP : hop->transport;
    return (struct destination){hop->endpoint, transport, hop->realm};
}

static inline void transaction_prefetch(const struct transaction *transaction)
{
    if (transaction)
        prefetch_range(transaction, sizeof *transaction + 32);
}

/* Our Via's branch parameter, after the magic cookie: these three in hexadecimal. */
struct branch_id {
    uint8_t shard;
    uint32_t index; /* 0 for a request that has no transaction */
    uint64_t nonce;
};

#define MAGIC_COOKIE "z9hG4bK"

static inline struct branch_id transaction_branch_id(const struct transaction *transaction)
{
    return (struct branch_id){transaction->shard, transaction->index, transaction->branch.nonce};
}

void put_branch(struct builder *out, struct branch_id id);
/* False unless `text` has the form of one of ours. */
bool branch_read(struct text text, struct branch_id *id);
/* For one whose branch an earlier run has sent. False if there is no room. */
bool transaction_inherit_branch(struct transactions *transactions,
                                const struct transaction *transaction);
/* The object that has this branch now; NULL once it has ended. */
struct transaction *transaction_of_branch_id(const struct transactions *transactions,
                                             struct branch_id id);

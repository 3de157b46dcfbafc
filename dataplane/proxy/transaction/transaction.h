/* A request passing through: the server transaction that received it and the client transaction
 * that sent it on (RFC 3261 17, RFC 6026), in one object, because we never fork. */
#pragma once

#include <imsedge/base/index_table.h>
#include <imsedge/base/timer_wheel.h>

#include "proxy/hop.h"
#include "proxy/store.h"
#include "sip/message.h"

enum transaction_state {
    TRANSACTION_FREE,
    TRANSACTION_PARKED,     /* waits for the control thread, with no timer */
    TRANSACTION_RESOLVING,  /* written and stored, and waits for a name likewise */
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
    bool is_privileged : 1;    /* the phone is a privileged sender */
    uint8_t priority_rank : 3; /* with has_priority: up to PRIORITY_RANKS */
    uint8_t privacy : 4;       /* that the far party has towards the phone; see trust/privacy.h */
};

/* The IBCF's: which border a transaction crosses, and what its responses need. */
struct border_transaction {
    uint8_t near; /* realms: our own, or in transit that of the peer which began the dialog */
    uint8_t far;
    uint8_t flags;          /* see ibcf/pass.h */
    uint8_t secret;         /* of the dialog's tokens */
    uint32_t own_entry;     /* tells our Record-Route or Path from others of ours */
    uint32_t restored_vias; /* a bit for each that we have opened, counted from the bottom */
    uint32_t call;
    uint32_t call_serial;
    uint32_t answers[2];  /* from the callee's tags: of an INVITE's latest 2xx, or of a BYE. For a
                             BYE with no call, its dialog's name */
    uint16_t key_mark;    /* of the call, for its responses to match */
    uint8_t hidden;       /* what was hidden from the far peer as the dialog began */
    bool has_strayed : 1; /* a BYE that does not go the dialog's way */
    bool is_outward : 1;  /* from near to far */
    uint8_t ordinal : 6;  /* among the calls at this border with its Call-ID and its caller's tag */
};

struct transaction {
    struct timer timer;
    uint64_t key;   /* matches requests; see request_key */
    uint64_t nonce; /* in our branch; authenticates responses */
    struct hop upstream;
    struct hop downstream;
    struct flow_id flow; /* the phone that it is for or from, if it is registered */
    uint32_t index;
    uint32_t deadline; /* the low half of the time at which retransmission gives up */
    uint32_t interval; /* of retransmission; 0 for none */
    uint8_t state;     /* enum transaction_state */
    uint8_t method;    /* enum sip_method */
    uint8_t shard;
    bool is_initial : 1;
    bool cancelled : 1;
    bool response_is_remainder : 1; /* `response` lacks what a request's copy supplies */
    bool may_fall_back : 1;         /* from TCP to UDP */
    bool was_resent : 1;            /* on a second connection */
    uint8_t route_transport : 2;    /* the role's: that of our Route */
    bool came_with_ob : 1;          /* the role's: our Route had the "ob" parameter */
    bool met_our_limit : 1; /* it could not be sent for lack of room here, whatever the hop is like
                             */
    bool is_own : 1;        /* it has no upstream half */
    bool is_local_request : 1;
    bool is_brief : 1;     /* it gives up as soon as one that has another hop to try */
    bool drops_routes : 1; /* see struct routing */
    bool lacks_offer : 1;  /* the role's: an INVITE with no SDP */
    bool
        is_redirectable : 1; /* the role's: an emergency call that the phone does not know as one */
    bool has_said_trying : 1;
    bool is_timed : 1;        /* it still waits for a response other than 100 */
    bool is_border : 1;       /* the IBCF has it, and not the P-CSCF */
    bool has_one_via : 1;     /* the role has taken the others out */
    bool notes_withheld : 1;  /* the P-CSCF's note has what privacy has taken too */
    bool was_asked_about : 1; /* see call.h */
    bool had_early_sdp : 1;   /* in a provisional response that the control thread has seen */
    bool wants_feedback : 1;  /* see feedback.h */
    uint16_t hop_entry;       /* the configured hop that it has gone to, counted from 1; or 0 */
    uint16_t cause;           /* that we have failed it for */
    struct marks marks;

    struct stored request;  /* as sent on; after a failed INVITE, its ACK */
    struct stored response; /* the latest that went upstream */
    struct stored cancel;
    struct stored note; /* the role's */
    struct stored hops; /* see routing.c */
    union {             /* the role's, until the final response */
        struct stored contact;
        struct stored icid; /* the IBCF's: a peer's own, which its request has brought */
    };
    uint32_t started;          /* the low half of the time */
    uint32_t session_interval; /* the role's: seconds, if the sender could refresh */

    union {
        /* The P-CSCF's: fingerprints of what responses must repeat, and the dialogs that they made.
         */
        struct {
            uint64_t vias;
            uint64_t record_routes;
            uint64_t identity;
            uint32_t confirmed_dialog;
        };
        struct border_transaction border;
    };
    uint32_t call;          /* that it holds until its final response, or 0 */
    uint16_t early_dialogs; /* at the border: the answers that it has had */
};

struct transactions {
    struct pool pool;
    struct index_table index;
    struct timer_wheel wheel;
};

bool transactions_init(struct transactions *transactions, uint32_t capacity, uint64_t now);
void transactions_destroy(struct transactions *transactions);

struct transaction *transaction_find(const struct transactions *transactions, uint64_t key);
/* Zeroed but for its key and index; NULL if the table is full. */
struct transaction *transaction_create(struct transactions *transactions, uint64_t key);
void transaction_free(struct transactions *transactions, struct store *store,
                      struct transaction *transaction);

void transactions_swap_keys(struct transactions *transactions, struct transaction *a,
                            struct transaction *b);

/* In the core. TCP that was chosen for one request's size says nothing about the next one's. */
static inline struct destination transaction_destination(const struct transaction *transaction)
{
    return (struct destination){transaction->downstream.endpoint,
                                transaction->may_fall_back ? TRANSPORT_UDP
                                                           : transaction->downstream.transport,
                                transaction->downstream.realm};
}

static inline void transaction_prefetch(const struct transaction *transaction)
{
    if (transaction)
        prefetch_range(transaction, sizeof *transaction + 32);
}

/* Our Via branch, after the magic cookie: shard, index and nonce in hexadecimal. */
struct branch {
    uint8_t shard;
    uint32_t index; /* 0 for a request that has no transaction */
    uint64_t nonce;
};

#define MAGIC_COOKIE "z9hG4bK"

static inline struct branch transaction_branch(const struct transaction *transaction)
{
    return (struct branch){transaction->shard, transaction->index, transaction->nonce};
}

void put_branch(struct builder *out, struct branch branch);
bool branch_read(struct text text, struct branch *branch);
struct transaction *transaction_of_branch(const struct transactions *transactions,
                                          struct branch branch);

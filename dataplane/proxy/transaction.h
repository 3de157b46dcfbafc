/* A request passing through: the server transaction that received it and the client transaction
 * that sent it on (RFC 3261 17, RFC 6026), in one object, because we never fork. */
#pragma once

#include <imsedge/index_table.h>
#include <imsedge/timer_wheel.h>

#include "proxy/hop.h"
#include "proxy/store.h"
#include "sip/message.h"

enum transaction_state {
    TRANSACTION_FREE,
    TRANSACTION_PARKED,     /* waits for the control thread, with no timer */
    TRANSACTION_CALLING,    /* sent on, and nothing has come back: timers A and B, or E and F */
    TRANSACTION_PROCEEDING, /* timer C, or E and F */
    TRANSACTION_CANCELLING, /* our CANCEL is out, and the INVITE has no final response yet */
    TRANSACTION_COMPLETED,  /* a final response has gone upstream: timers G and H, or J */
    TRANSACTION_CONFIRMED,  /* the ACK for it has come: timers D and I */
    TRANSACTION_ACCEPTED,   /* a 2xx to INVITE has gone upstream: timers L and M */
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
    uint8_t first_hop;              /* the role's, with `attempt`, for trying next hops in turn */
    uint8_t attempt;

    struct stored request;  /* as sent on; after a failed INVITE, its ACK */
    struct stored response; /* the latest that went upstream */
    struct stored cancel;
    struct stored note; /* the role's */

    /* The role's: fingerprints of what responses must repeat, and the dialogs that they made. */
    uint64_t vias;
    uint64_t record_routes;
    uint64_t identity;
    uint32_t confirmed_dialog;
    uint16_t early_dialogs;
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

static inline void transaction_prefetch(const struct transaction *transaction)
{
    for (size_t at = 0; transaction && at < sizeof *transaction + 32; at += 64)
        __builtin_prefetch((const char *)transaction + at);
}

/* Our Via branch, after the magic cookie: shard, index and nonce in hexadecimal. */
struct branch {
    uint8_t shard;
    uint32_t index; /* 0 for a request that has no transaction */
    uint64_t nonce;
};

#define MAGIC_COOKIE "z9hG4bK"

void put_branch(struct builder *out, struct branch branch);
bool branch_read(struct text text, struct branch *branch);
struct transaction *transaction_of_branch(const struct transactions *transactions,
                                          struct branch branch);

/* What is left of a transaction inside a dialog, other than an INVITE's, once it has its final
 * response: enough to answer a copy of its request until timer J (RFC 3261 17.2.2). Most of a
 * node's transactions are these. They wait in the order of their ends, with no timer each. */
#pragma once

#include "proxy/transaction/transaction.h"

struct completed_transaction {
    uint64_t key;
    struct stored remainder; /* see server.c */
    uint32_t deadline;       /* the low half of the time */
};

/* The transaction is freed. One of these takes its place in the index, and in the limit. False,
 * with nothing done, if there is no room. */
bool completed_take_over(struct transactions *transactions, struct message_store *store,
                         struct transaction *transaction);
/* NULL if there is none. */
const struct completed_transaction *completed_find(const struct transactions *transactions,
                                                   uint64_t key);
/* Ends `limit` of those that are due, at most. True if more may be. */
bool completed_expire(struct transactions *transactions, struct message_store *store, uint64_t now,
                      unsigned limit);

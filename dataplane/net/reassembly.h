/* Joins IPv4 and IPv6 fragments that come in any order. Overlaps end the datagram (RFC 5722).
 * When the table is full the oldest datagram goes, so stray fragments cannot block new ones. A
 * source that holds a quarter of it gives up its own oldest, so it cannot hurry out the others'. */
#pragma once

#include <sys/queue.h>

#include <imsedge/base/index_table.h>
#include <imsedge/base/pool.h>

#include "net/datagram.h"

enum { REASSEMBLY_TIMEOUT = 5000, FRAGMENTS_PER_DATAGRAM = 128 };

struct stack;

enum { FRAGMENT_SOURCES = 1024 };

/* Of the sources whose addresses hash alike. */
struct fragment_source {
    TAILQ_HEAD(, partial) by_age;
    unsigned fragments;
    uint32_t arrivals; /* it wraps */
};

struct reassembly {
    struct pool pool;
    struct index_table index;
    TAILQ_HEAD(, partial) by_age;
    unsigned fragments; /* held, over all datagrams; at most the pool's capacity */
    struct fragment_source sources[FRAGMENT_SOURCES];
};

bool reassembly_init(struct reassembly *reassembly, uint32_t fragment_limit);
void reassembly_destroy(struct reassembly *reassembly);
void reassembly_expire(struct stack *stack);

/* Whether these two are a whole datagram, in order. */
bool fragments_are_pair(struct rte_mbuf *first, struct rte_mbuf *second);
/* Most are such a pair, and arrive together. With no other fragment held that they could overlap,
 * this makes the first whole and frees the second. Otherwise it returns false, and takes neither.
 */
bool reassembly_join(struct stack *stack, struct rte_mbuf *first, struct rte_mbuf *second);
/* Takes a fragment, and returns the whole datagram if that completes one. */
struct rte_mbuf *reassembly_add(struct stack *stack, struct rte_mbuf *fragment);

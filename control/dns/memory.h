/* The last good answer to each question of one name's look-up: its NAPTR, each SRV, and each
 * server's A and AAAA. When DNS fails to answer one of them, this stands in (RFC 8767). It belongs
 * to the control thread. */
#pragma once

#include <imsedge/base/builder.h>

/* For one name. The answers that do not fit are not remembered. */
enum { DNS_MEMORY_SIZE = 8192 };
enum { DNS_STALE_LIFE = 24 * 3600 * 1000 };

struct dns_memory {
    size_t length;
    char entries[];
};

/* `data` is empty where DNS has said that there is no such record. */
struct remembered_answer {
    uint64_t question; /* a hash of the name and the type */
    uint64_t heard_at;
    struct text data;
};

/* Adds to the entries of a new memory. */
void dns_memory_note(struct builder *entries, const struct remembered_answer *answer);
/* For the caller to free; NULL if memory is short. */
struct dns_memory *dns_memory_make(struct text entries);
/* Completes `answer` from its question. False if there is none that is young enough. `memory` may
 * be NULL. */
bool dns_memory_recall(const struct dns_memory *memory, uint64_t now,
                       struct remembered_answer *answer);

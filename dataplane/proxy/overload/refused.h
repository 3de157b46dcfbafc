/* The requests that have been refused with no transaction, for a reason that may pass. A copy of
 * one gets the same answer: its sender has seen it fail, so it must not go on after all. They are
 * kept in the order of their refusals, and when there is no room the oldest is forgotten. The table
 * belongs to one worker. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/base/index_table.h>

enum { REFUSED_LIMIT = 1 << 17 };

struct refused_requests {
    uint32_t count;
    uint32_t first;
    struct refused_request *ring;
    struct index_table index;
};

/* Destroy it after a failure too. */
bool refused_init(struct refused_requests *refused);
void refused_destroy(struct refused_requests *refused);

/* `key` is the request's, as a transaction would have it. Times are milliseconds. */
void refused_note(struct refused_requests *refused, uint64_t key, enum cause cause, uint64_t until);
/* What the request has been refused for, or CAUSE_NONE. */
enum cause refused_find(const struct refused_requests *refused, uint64_t key);
/* Forgets `limit` of those whose time is over, at most. */
void refused_expire(struct refused_requests *refused, uint64_t now, unsigned limit);

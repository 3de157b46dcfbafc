/* The last good answers for the host names in SDP. When DNS fails, they stand in (RFC 8767). It
 * belongs to the control thread. Times are milliseconds. */
#pragma once

#include <imsedge/base/address.h>
#include <imsedge/policy/settings.h>

/* A name takes the place that its key gives it, from whichever had that. */
enum { HOST_MEMORY_SIZE = 4096 };

struct remembered_host {
    uint64_t key; /* a hash of the name and the family */
    uint64_t heard_at;
    uint64_t next_question; /* until then DNS counts as failing for it */
    struct ip_address address;
};

/* Zeroed, it is empty. */
struct host_memory {
    struct remembered_host hosts[HOST_MEMORY_SIZE];
    uint64_t failing_key;
    uint64_t failing_until;
    char failing_name[DOMAIN_NAME_SIZE];
};

/* DNS has answered. `address` is NULL for "no such record". */
void host_memory_take_answer(struct host_memory *memory, uint64_t key,
                             const struct ip_address *address, uint64_t now);
/* DNS has not. Returns the address to go on with, or NULL. */
const struct ip_address *host_memory_take_failure(struct host_memory *memory, uint64_t key,
                                                  struct text name, uint64_t now);
/* The address to go on with unasked, so that few calls wait for a DNS that fails; or NULL. */
const struct ip_address *host_memory_stand_in(struct host_memory *memory, uint64_t key,
                                              uint64_t now);
/* A name for which DNS has lately failed, and not answered since; or NULL. */
const char *host_memory_failing_name(const struct host_memory *memory, uint64_t now);

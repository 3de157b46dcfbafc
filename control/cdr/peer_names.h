/* Which peer had a realm when a call began. A worker names peers by their realms, and reloads may
 * give a retired peer's realm to another while its calls are up or their records wait.
 *
 * The table is part of state_dir/cdr-queue. It is sound at every instruction. */
#pragma once

#include <imsedge/policy/border.h>

enum { NAMED_REALMS = 256, FORMER_NAME_LIMIT = 4096 };

struct peer_name {
    char name[NAME_SIZE];
    uint64_t checksum; /* of the name; 0 where that is empty */
};

struct peer_names {
    struct {
        uint64_t since; /* by the monotonic clock */
        struct peer_name peer;
    } present[NAMED_REALMS];
    uint64_t latest_policy; /* when it was taken */
    uint64_t former_count;
    struct {
        uint64_t until;
        uint64_t realm;
        struct peer_name peer;
    } former[FORMER_NAME_LIMIT]; /* a ring */
};

/* `names` is zeroed at first. Call it before the workers get the policy. */
void peer_names_take(struct peer_names *names, const struct ibcf_policy *policy, uint64_t now);
/* NAME_SIZE bytes: an empty string for a realm that is no peer's. */
const char *peer_name_at(const struct peer_names *names, uint8_t realm, uint64_t time);
/* For the table of an earlier run: puts "unknown" for each damaged name, and returns how many. */
unsigned peer_names_repair(struct peer_names *names);

/* The addresses of Redis, its Sentinels and its cluster's members, by the C library's resolver.
 * When DNS fails, a name's last good answer serves. It belongs to its link's thread. */
#pragma once

#include <imsedge/base/address.h>
#include <imsedge/policy/settings.h>

enum { REDIS_HOST_LIMIT = 16 };

/* Zeroed, it knows none. Past the limit, the one that it has known longest makes way. */
struct redis_hosts {
    unsigned next;
    struct redis_host {
        char name[DOMAIN_NAME_SIZE];
        struct ip_address address; /* unset unless DNS has given one */
        uint64_t next_question;    /* after a failure */
    } list[REDIS_HOST_LIMIT];
};

/* `name` may be an address. With an answer to fall back on, this waits for `patience` milliseconds
 * at most. Returns NULL, or why there is no address. */
const char *redis_hosts_find(struct redis_hosts *hosts, const char *name, uint32_t patience,
                             struct ip_address *address);

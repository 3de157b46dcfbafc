/* RFC 3263 4: from a name to its targets, by NAPTR, SRV, A and AAAA. */
#pragma once

#include "dns/cache.h"
#include "dns/channel.h"

struct resolver {
    struct dns_channel channel;
    const struct config *config;
};

/* The cache's `look_up`. */
void resolver_look_up(void *resolver, struct dns_entry *entry);

/* RFC 3263 4: from a name to its targets, by NAPTR, SRV, A and AAAA. */
#pragma once

#include "hops/channel.h"
#include "hops/directory.h"

struct resolver {
    struct dns_channel channel;
    const struct config *config;
};

/* The directory's `look_up`. */
void resolver_look_up(void *resolver, struct listing *listing);

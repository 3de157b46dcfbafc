/* c-ares on the control thread's loop. */
#pragma once

/* What replaces ares_query and its parsers is not in Debian 12's c-ares 1.18. */
#define CARES_NO_DEPRECATED
#include <ares.h>
#include <event2/event.h>

#include <imsedge/base/failure.h>

#include "config/config.h"
#include "dns/hosts_file.h"

struct dns_channel {
    ares_channel ares;        /* it asks DNS alone */
    struct hosts_file *hosts; /* to be looked at first; or NULL. A reload replaces it */
    struct event_base *loop;
    struct event *timer;
    struct event *sockets[2 * DNS_SERVER_LIMIT]; /* UDP and TCP */
};

/* `channel` is zeroed. Close it after a failure too. Closing ends each query with
 * ARES_EDESTRUCTION. */
bool dns_channel_open(struct dns_channel *channel, struct event_base *loop,
                      const struct dns_settings *settings, struct failure *failure);
void dns_channel_close(struct dns_channel *channel);
/* After a query has been started from outside a callback. */
void dns_channel_watch(struct dns_channel *channel);

/* Of a query's status. "No such record" is an answer, and silence, SERVFAIL and REFUSED are not. */
static inline bool dns_has_answered(int status)
{
    return status == ARES_SUCCESS || status == ARES_ENODATA || status == ARES_ENOTFOUND ||
           status == ARES_EBADNAME;
}

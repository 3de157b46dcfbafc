/* A request of the control thread's, which a worker sends and sees through to its final response.
 * The control thread owns the memory, but leaves it alone from COMMAND_LOCAL_REQUEST until
 * EVENT_LOCAL_REQUEST, which always follows. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/base/token.h>
#include <imsedge/policy/hops.h>

/* Every request that we make has this line, which is filled in when its next hop is known. */
#define BLANK_VIA "Via: SIP/2.0/UDP blank\r\n"

enum { LOCAL_REQUEST_SIZE_LIMIT = 8192, LOCAL_REQUEST_PADDING = 64 };

enum local_request_kind { LOCAL_REQUEST_SUBSCRIBE, LOCAL_REQUEST_PROBE };

struct local_request {
    struct local_request *next; /* the worker's */
    /* The control thread's own. */
    enum local_request_kind kind;
    uint32_t index;
    struct flow_id flow;
    uint64_t serial;

    uint8_t shard;
    struct routing routing;

    /* The outcome: a cause, or a response in the request's place. */
    enum cause cause;
    struct destination neighbour;

    uint32_t length;
    char text[LOCAL_REQUEST_SIZE_LIMIT + LOCAL_REQUEST_PADDING];
};

static inline struct text local_request_text(const struct local_request *local_request)
{
    return (struct text){local_request->text, local_request->length};
}

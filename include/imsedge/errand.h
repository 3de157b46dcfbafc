/* A request of the control thread's, which a worker sends and sees through to its final response.
 * The control thread owns the memory, but leaves it alone from COMMAND_ERRAND until EVENT_ERRAND,
 * which always follows. */
#pragma once

#include <imsedge/cause.h>
#include <imsedge/hops.h>
#include <imsedge/token.h>

/* Every request that we make has this line, which is filled in when its next hop is known. */
#define BLANK_VIA "Via: SIP/2.0/UDP blank\r\n"

enum { ERRAND_SIZE_LIMIT = 8192, ERRAND_PADDING = 64 };

enum errand_kind { ERRAND_SUBSCRIBE, ERRAND_PROBE };

struct errand {
    struct errand *next; /* the worker's */
    /* The control thread's own. */
    enum errand_kind kind;
    uint32_t index;
    struct flow_id flow;
    uint64_t serial;

    uint8_t shard;
    struct course course;

    /* The outcome: a cause, or a response in the request's place. */
    enum cause cause;
    struct destination neighbour;

    uint32_t length;
    char text[ERRAND_SIZE_LIMIT + ERRAND_PADDING];
};

static inline struct text errand_text(const struct errand *errand)
{
    return (struct text){errand->text, errand->length};
}

/* How attempts have ended, and how long their first request took. */
#pragma once

#include <jansson.h>

#include "lab/base/scenario.h"
#include "sip/message.h"

#define OUTCOME_LIST(X) \
    X(COMPLETED, "completed") \
    X(DEFERRED, "deferred")     /* 503 with Retry-After, which is no failure */ \
    X(REJECTED, "rejected")     /* any other final response of 300 or more */ \
    X(UNANSWERED, "unanswered") /* no final response */ \
    X(UNENDED, "unended")       /* a call was answered, and its BYE failed */ \
    X(WRONG, "wrong")           /* a response failed our checks */ \
    X(UNSENT, "unsent")         /* the lab had no phone or no room for it */

#define AS_OUTCOME(symbol, name) OUTCOME_##symbol,
enum outcome { OUTCOME_LIST(AS_OUTCOME) OUTCOME_COUNT };
#undef AS_OUTCOME

extern const char *const outcome_names[OUTCOME_COUNT];

/* Microseconds, in 32 steps for each power of two. */
enum { LATENCY_STEPS = 32, LATENCY_BUCKETS = 28 * LATENCY_STEPS, REMARK_SIZE = 256 };

struct latency {
    uint64_t count;
    uint64_t buckets[LATENCY_BUCKETS];
};

struct tally {
    uint64_t offered;
    uint64_t outcomes[OUTCOME_COUNT];
    struct latency latency;
    char first_failure[REMARK_SIZE];
};

/* How one attempt ended. `problem` is NULL if it completed, and `message` may be. */
struct ending {
    enum outcome outcome;
    const char *problem;
    const struct sip_message *message;
};

/* The value of a header that the parser has no id for; empty if there is none. */
struct text header_named(const struct sip_message *message, struct text name);
/* For a final response of 300 or more. */
struct ending ending_by_refusal(const struct sip_message *response, const char *problem);
/* The problem, and the first line of the message if there is one. */
void remark_write(char remark[REMARK_SIZE], const char *problem, const struct sip_message *message);

void latency_add(struct latency *latency, uint64_t nanoseconds);
/* In microseconds; 0 if there is none. */
uint64_t latency_percentile(const struct latency *latency, uint64_t thousandths);
/* Percentiles in microseconds, each rounded up by at most 1/32; null if there is none. */
json_t *latency_describe(const struct latency *latency);

void tally_add(struct tally *tally, struct ending ending);
void tally_merge(struct tally *sum, const struct tally *tally);
uint64_t tally_failures(const struct tally *tally);
json_t *tally_describe(const struct tally *tally);

static inline void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static inline json_int_t count_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

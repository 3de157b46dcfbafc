/* The caller's side of calls and of single requests, from a phone or from the core to a phone. An
 * attempt keeps no message: it writes a request anew each time that it sends it. Its Call-ID starts
 * with its index, which is how a response finds it. */
#pragma once

#include "lab/phones/phone.h"

enum attempt_step {
    STEP_FREE,
    STEP_OPENING,  /* its first request is out */
    STEP_PRACKING, /* this and the next two are for a call with preconditions */
    STEP_UPDATING,
    STEP_RINGING,
    STEP_HOLDING,
    STEP_ENDING,
};

enum { OPEN_ATTEMPT_LIMIT = 1 << 22, OPENING_CSEQ = 1 };

struct attempt {
    struct timer timer;
    struct backoff backoff;
    struct phone *phone;
    const char *callee; /* of a phone's call */
    uint64_t planned;   /* nanoseconds */
    uint64_t answered;  /* milliseconds */
    uint64_t key;       /* a serial number, then the index */
    char *dialog;       /* the remote target, a line feed, and the headers that never change */
    uint8_t scenario;   /* enum scenario */
    uint8_t step;       /* enum attempt_step */
    uint8_t cseq;       /* of its latest request */
    uint32_t rseq;      /* of the 183 */
    uint8_t sendings;
    uint8_t provisionals; /* a bit each for 100, 180 and 183 */
};

struct attempts {
    struct lab *lab;
    struct pool pool;
    uint32_t serial; /* starts at random, which keeps this run's Call-IDs apart from another's */
    /* When the earliest call that could not be ended had been answered; 0 for none. */
    uint64_t earliest_unended;
    struct timer_wheel wheel;
};

struct attempts *attempts_create(struct lab *lab);
void attempts_destroy(struct attempts *attempts);
/* Returns how many were due. */
unsigned attempts_expire(struct attempts *attempts);
/* A response that has come to `phone`, or to the core if that is NULL. */
void attempts_receive(struct attempts *attempts, const struct phone *phone,
                      const struct sip_message *response);

/* `callee` outlasts the attempt, and is NULL for the far end. False if there is no room. */
bool attempt_start(struct attempts *attempts, enum scenario scenario, struct phone *phone,
                   const char *callee, uint64_t planned);

/* attempt_messages.c */
bool attempt_is_call(const struct attempt *attempt);
bool attempt_is_inward(const struct attempt *attempt);
/* That of the request that its step waits for an answer to; METHOD_OTHER for none. */
enum sip_method attempt_method(const struct attempt *attempt);
void attempt_put_opening(struct builder *out, const struct lab *lab, const struct attempt *attempt);
void attempt_put_in_dialog(struct builder *out, const struct lab *lab,
                           const struct attempt *attempt, enum sip_method method);
/* These return what is wrong with the response, or NULL. The second sets `dialog`. */
const char *attempt_check(const struct lab *lab, const struct attempt *attempt,
                          const struct sip_message *response);
const char *attempt_learn_dialog(const struct lab *lab, struct attempt *attempt,
                                 const struct sip_message *response);

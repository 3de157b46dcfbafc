/* A role's rules for one kind of message are a list, which reads like the clause that it
 * implements. A rule may park the message, and the list then goes on at the next rule; see
 * parking.h. No rule runs twice for one message and branch. */
#pragma once

#include <imsedge/base/cause.h>

#include "proxy/observe/rule_trace.h"

enum action {
    ACTION_FORWARD, /* from a rule: on to the next */
    ACTION_REJECT,  /* answer with the cause's status, if it has one */
    ACTION_REPLACE, /* a failure from downstream is answered for with the cause instead */
    ACTION_ACCEPT,  /* answer a request with 200 ourselves */
    ACTION_TAKEN,   /* it has been parked, or otherwise dealt with */
};

struct verdict {
    enum action action;
    enum cause cause;
};

static inline struct verdict verdict_of(enum action action)
{
    return (struct verdict){action, CAUSE_NONE};
}

static inline struct verdict verdict_forward(void)
{
    return verdict_of(ACTION_FORWARD);
}

static inline struct verdict verdict_reject(enum cause cause)
{
    return (struct verdict){ACTION_REJECT, cause};
}

static inline struct verdict verdict_replace(enum cause cause)
{
    return (struct verdict){ACTION_REPLACE, cause};
}

/* A rejection if there is a cause, and otherwise `action`. */
static inline struct verdict verdict_unless(enum cause cause, enum action action)
{
    return cause ? verdict_reject(cause) : verdict_of(action);
}

/* A list ends with a zeroed one. */
struct rule {
    struct verdict (*apply)(void *context);
    const char *name; /* for "imsedge explain"; with NULL it is part of the rule before */
};

/* Where one message stands in its role's rules. */
struct rule_run {
    void *context;            /* the role's, for this message; its rules get it */
    struct rule_trace *trace; /* or NULL */
    const struct sip_edit *edit;
    const struct rule **parked; /* once a rule has parked it: the place for the next rule */

    /* Of a message that has been parked; otherwise `next` and `answer` are NULL. */
    const struct rule *next;
    struct text saved;  /* what the role's `save` has written */
    const void *answer; /* that it has waited for; NULL if it has only waited for its turn */
};

/* Names the rule that the message meets next. */
static inline void rules_name(const struct rule_run *run, const char *name)
{
    if (name && __builtin_expect(run->trace != NULL, 0))
        rule_trace_begin_rule(run->trace, run->edit, name);
}

static inline struct verdict rules_stop(struct rule_run *run, const struct rule *rule,
                                        struct verdict verdict)
{
    if (run->parked)
        *run->parked = rule + 1;
    run->parked = NULL;
    return verdict;
}

/* Unrolled, so that the compiler calls each rule of a constant list directly. */
__attribute__((always_inline)) static inline struct verdict
rules_run_counted(struct rule_run *run, void *context, const struct rule *rules, size_t count)
{
#pragma GCC diagnostic push
#if __GNUC__ >= 12 && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wdangling-pointer" /* it is read only while rules run */
#endif
    run->context = context;
#pragma GCC diagnostic pop
#pragma GCC unroll 32
    for (size_t i = 0; i < count; i++) {
        rules_name(run, rules[i].name);
        struct verdict verdict = rules[i].apply(context);
        if (verdict.action != ACTION_FORWARD)
            return rules_stop(run, &rules[i], verdict);
    }
    return verdict_forward();
}

/* Runs an array of rules until one stops. Its last rule may run a further list. */
#define RULES_RUN(run, context, rules) rules_run_counted(run, context, rules, LENGTH_OF(rules) - 1)

/* Runs the rest of the list that a parked message was in. */
struct verdict rules_resume(struct rule_run *run, void *context);

/* Tells which rule has made each change to a request. Only a dry run has one. */
#pragma once

#include <imsedge/dry_run.h>

#include "sip/edit.h"

struct rule_trace {
    struct rule_changes changes;
    unsigned count;
    sip_splice splices[SIP_SPLICE_LIMIT + 1];
    const char *rules[SIP_SPLICE_LIMIT + 1];
};

/* The edits from now on are this rule's. With NULL, a request begins. */
void rule_trace_begin_rule(struct rule_trace *rule_trace, const struct sip_edit *edit,
                           const char *rule);
/* Once the edit has been written. */
void rule_trace_conclude(struct rule_trace *rule_trace, const struct sip_edit *edit);

/* Tells which rule has made each change to a request. Only a rehearsal has one. */
#pragma once

#include <imsedge/rehearsal.h>

#include "sip/edit.h"

struct narrator {
    struct narrative narrative;
    unsigned count;
    struct sip_splice splices[SIP_SPLICE_LIMIT + 1];
    const char *rules[SIP_SPLICE_LIMIT + 1];
};

/* The edits from now on are this rule's. With NULL, a request begins. */
void narrator_take_rule(struct narrator *narrator, const struct sip_edit *edit, const char *rule);
/* Once the edit has been written. */
void narrator_conclude(struct narrator *narrator, const struct sip_edit *edit);

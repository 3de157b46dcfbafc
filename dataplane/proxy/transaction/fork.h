/* More than one branch for a request (RFC 3261 16.6, 16.7). For each further branch the request, as
 * it came, meets its role's rules again, so each target gets its own treatment.
 *
 * Provisional responses and every 2xx go upstream at once. The first 2xx, or a 6xx, cancels the
 * other branches. Once all have failed, the best of their responses goes upstream. */
#pragma once

#include "proxy/proxy.h"

enum { BRANCH_LIMIT = 16 }; /* of one transaction, at once or in turn */

/* For a rule. Once the branches so far have failed, the role's `wants_branch` is asked. */
enum cause fork_allow(struct request *request);
/* Likewise, and a further branch follows this one at once. */
enum cause fork_in_parallel(struct request *request);

/* Which branch the request is being readied for, counted from 0. */
static inline unsigned fork_branch_number(const struct request *request)
{
    return request->transaction ? request->transaction->branch_count : 0;
}

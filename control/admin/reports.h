/* What the admin verbs answer, as JSON. Field names are released interface: see docs/operating.md.
 */
#pragma once

#include <jansson.h>

#include "node.h"

/* `request` may be NULL or malformed; the reply then has "error". The caller owns the reply. */
json_t *report_for(struct node *node, const json_t *request);

/* One page, so that a million registrations stall nothing. "next" is the cursor of the next. */
json_t *report_registrations(struct node *node, const json_t *request);
/* Releases the calls of "user", in pages likewise. "phones" is how many this page had. */
json_t *release_user(struct node *node, const json_t *request);

/* The sum over every thread of one of the control thread's counters. */
json_int_t report_total(const struct node *node, const _Atomic uint64_t *ours);

/* border.c */
json_t *report_peers(struct node *node, const json_t *request);
json_t *reload_keys(struct node *node, const json_t *request);
json_t *hang_up_calls(struct node *node, const json_t *request);

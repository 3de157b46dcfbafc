/* For repair.c: single values, written again within the grammar of RFC 3261 25.1. One that is
 * within it already is copied. `out` is followed by padding. */
#pragma once

#include <imsedge/base/builder.h>

/* Escapes what may not stand in it, and leaves out an empty user. The caller checks the result. */
void repair_uri(struct builder *out, struct text uri);

/* These return false if the meaning is not plain. What they have written is then of no use. */

/* Of From or To. */
bool repair_address(struct builder *out, struct text value);
/* A Contact with one value. */
bool repair_contact(struct builder *out, struct text value);
/* Of Service-Route. */
bool repair_routes(struct builder *out, struct text list);
bool repair_vias(struct builder *out, struct text list);

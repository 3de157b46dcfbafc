/* Sends a message again, at T1 doubling to T2, until it is settled or 64*T1 have passed: a callee's
 * 200 (RFC 3261 13.3.1.4) and 183 (RFC 3262), and the core's NOTIFY (17.1.2.2). Only an open loop
 * has one, and every function takes NULL for none. */
#pragma once

#include "lab.h"

struct repeater *repeater_create(struct lab *lab);
void repeater_destroy(struct repeater *repeater);

/* Keeps a copy of a draft that is about to be sent by `phone`, or by the core to `to`. Nothing
 * happens if `name` is kept already, or if REPEAT_LIMIT are. */
void repeater_keep(struct repeater *repeater, struct text name, const struct draft *draft,
                   const struct phone *phone, const struct endpoint *to);
void repeater_settle(struct repeater *repeater, struct text name);
/* Sends it no more, but keeps it for the rest of its time. */
void repeater_pause(struct repeater *repeater, struct text name);
/* Padded for the parser, and valid until it is settled. Empty if there is none. */
struct text repeater_kept(const struct repeater *repeater, struct text name);
/* Returns how many were due. */
unsigned repeater_expire(struct repeater *repeater);

enum { REPEAT_LIMIT = 1 << 18 };

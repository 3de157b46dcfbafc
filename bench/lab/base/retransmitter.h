/* Sends a message again, at T1 doubling to T2, until it is settled or 64*T1 have passed: a callee's
 * 200 (RFC 3261 13.3.1.4) and 183 (RFC 3262), and the core's NOTIFY (17.1.2.2). Only an open loop,
 * a lossy link and VoLTE calls have one, and every function takes NULL for none. */
#pragma once

#include "lab/base/outgoing.h"

struct phone;

/* Sends a copy, with the `phone` and `to` that it was kept with. */
typedef void resend_function(struct lab *lab, struct outgoing *outgoing, const struct phone *phone,
                             const struct endpoint *to);

struct retransmitter *retransmitter_create(struct lab *lab, resend_function *resend);
void retransmitter_destroy(struct retransmitter *retransmitter);

/* Keeps a copy of a message that is about to be sent to `to` by `phone`, or by the core if that is
 * NULL. Nothing happens if `name` is kept already, or if REPEAT_LIMIT are. */
void retransmitter_keep(struct retransmitter *retransmitter, struct text name,
                        const struct outgoing *outgoing, const struct phone *phone,
                        const struct endpoint *to);
void retransmitter_settle(struct retransmitter *retransmitter, struct text name);
/* For a 200 that has just been kept. With true it is first sent after --ringing, and not by the
 * caller.
 */
bool retransmitter_ring(struct retransmitter *retransmitter, struct text name);
/* Sends it no more, but keeps it for the rest of its time. */
void retransmitter_pause(struct retransmitter *retransmitter, struct text name);
/* Padded for the parser, and valid until it is settled. Empty if there is none. */
struct text retransmitter_kept(const struct retransmitter *retransmitter, struct text name);
/* Returns how many were due. */
unsigned retransmitter_expire(struct retransmitter *retransmitter);

enum { REPEAT_LIMIT = 1 << 18 };

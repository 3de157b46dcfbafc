/* What every role must know of emergencies: which requests are one, and which are the answering
 * point's call back. No policy refuses either. */
#pragma once

#include <stdatomic.h>

#include <imsedge/policy/call_policy.h>

#include "sip/message.h"

struct proxy;

/* The service URN that a URI names or dials, or empty. A roaming partner's number counts where
 * `applies` says so of that partner, counted from 1; with NULL none does. */
struct text emergency_service_of(const struct emergency_numbers *numbers, const struct sip_uri *uri,
                                 bool (*applies)(unsigned partner, const void *context),
                                 const void *context);

/* No number with more digits than this has a service. */
size_t emergency_longest_number(const struct emergency_numbers *numbers);

enum { CALLER_SETS = 16384, CALLER_WAYS = 4 };

/* The numbers that have made an emergency call lately. A call back from the telephone network has
 * no mark, and is known only so. Zeroed at first, and common to the workers. */
struct emergency_callers {
    _Atomic uint32_t latest;                         /* the last of the expiries, in seconds */
    _Atomic uint64_t sets[CALLER_SETS][CALLER_WAYS]; /* a mark of the number, and its expiry */
};

/* Which way a call back goes: to a phone, into our network, or out to a peer. */
enum caller_place { CALLER_AT_PHONE, CALLER_INSIDE, CALLER_AT_PEER };

/* A URI that has no number is not noted. */
void emergency_note_caller(const struct proxy *proxy, enum caller_place place,
                           const struct sip_uri *caller);
/* Whether any caller may still be called back, which costs less to ask. */
bool emergency_awaits_callbacks(const struct proxy *proxy);
bool emergency_has_called(const struct proxy *proxy, enum caller_place place,
                          const struct sip_uri *user);

/* What the forks of one call have agreed on, and the service that
 * this calls for (TS 29.213 annex B, TS 29.214 annex A). */
#pragma once

#include "qos/offers.h"
#include "qos/service.h"

/* Zeroed at the start. */
struct negotiation {
    struct fork *forks;
    bool is_confirmed; /* then there is one fork */
    uint32_t refused;  /* components that are not asked for until they are agreed on again */
};

/* Takes in a message. `*wanted` is a new reference to what the call needs now, or NULL if the
 * message changes nothing. */
enum cause negotiation_follow(struct negotiation *negotiation, const struct qos_settings *settings,
                              const struct media_query *message, struct service **wanted);

/* Of a call that rings, for a handover. It is zeroed before it is read. */
void negotiation_serialize(struct serializer *serializer, struct negotiation *negotiation);

/* Frees its forks. */
void negotiation_end(struct negotiation *negotiation);

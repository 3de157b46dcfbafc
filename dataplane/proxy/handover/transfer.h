/* The fields of a handover's item, as the next run must have them. One function describes each for
 * both writing and reading, and their order is the format; see control/node/handover.h.
 *
 * What a run numbers for itself goes by its name. An item that names what the next run does not
 * have, or for which that has no room, is malformed. */
#pragma once

#include <imsedge/base/serializer.h>

#include "proxy/proxy.h"

struct transfer {
    struct serializer serializer;
    struct proxy *proxy;
    const struct call_facts *media; /* set if the control thread follows the call's media */
};

void transfer_realm(struct transfer *transfer, uint8_t *realm);
void transfer_destination(struct transfer *transfer, struct destination *destination);
void transfer_hop(struct transfer *transfer, struct hop *hop);
void transfer_origin(struct transfer *transfer, struct origin *origin);
void transfer_marks(struct transfer *transfer, struct marks *marks);
/* One that the next run does not have is read as CAUSE_NONE. */
void transfer_cause(struct transfer *transfer, uint16_t *cause);
/* A configured hop, counted from 1; or 0. False, with 0 read, if it is configured no more. */
bool transfer_hop_entry(struct transfer *transfer, uint16_t *entry);
/* Returns the text, which lasts until the next transfer. It is empty after a failure. */
struct text transfer_stored(struct transfer *transfer, struct stored *stored, size_t limit);
/* Likewise for the texts of store_put_fields. */
void transfer_stored_fields(struct transfer *transfer, struct stored *stored, size_t count,
                            size_t limit);

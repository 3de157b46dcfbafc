/* A ringing call as a handover's item: its role's name, its transaction, and its role's part. */
#pragma once

#include "proxy/handover/transfer.h"

/* For one that is HANDOVER_READY. */
void invite_write(struct transfer *transfer, struct transaction *invite);
/* Makes the call again. False, with nothing left of it, if that cannot be done. One that has had no
 * response has no timer yet. */
bool invite_read(struct transfer *transfer, uint8_t shard);
/* Frees it, and tells nobody. */
void invite_forget(struct proxy *proxy, struct transaction *invite);

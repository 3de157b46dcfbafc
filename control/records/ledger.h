/* Writes the call records as JSON Lines, on a thread of its own so that no disk holds up the node.
 * While the file takes nothing, the records wait in the workers, which then refuse new calls. */
#pragma once

#include <imsedge/channel.h>
#include <imsedge/failure.h>

struct ledger;

/* The path and the channels outlive it. NULL on failure. */
struct ledger *ledger_open(const char *path, const struct ibcf_policy *policy,
                           struct channel *const *channels, unsigned count,
                           struct failure *failure);
/* Before the workers get this policy. */
void ledger_name_peers(struct ledger *ledger, const struct ibcf_policy *policy);
/* Once the workers have stopped: it writes what they have left. Takes NULL too. */
void ledger_close(struct ledger *ledger);

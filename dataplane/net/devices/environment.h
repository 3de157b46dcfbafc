/* Starts DPDK's EAL with the arguments that the settings imply. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

/* The number that ends the names of DPDK's packages. */
int environment_abi(void);
/* `capability` is one of <linux/capability.h>. */
bool environment_has_capability(unsigned capability);
/* Whether a device may pin this many bytes. */
bool environment_may_lock(size_t memory, struct failure *failure);

/* `memory` is what pools and rings will need, in bytes. */
bool environment_start(const struct settings *settings, size_t memory, struct failure *failure);

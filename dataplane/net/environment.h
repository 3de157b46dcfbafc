/* Starts DPDK's EAL with the arguments that the settings imply. */
#pragma once

#include <imsedge/failure.h>
#include <imsedge/settings.h>

/* `memory` is what pools and rings will need, in bytes. */
bool environment_start(const struct settings *settings, size_t memory, struct failure *failure);

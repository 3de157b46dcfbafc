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

/* The number that a file of sysfs begins with, or 0. */
long environment_number(const char *directory, const char *name);
/* In bytes, over all page sizes. `directory` is /sys/kernel/mm, or a NUMA node's. */
size_t environment_free_hugepages(const char *directory);

/* Three of the checks that environment_start makes. */
bool environment_check_cores(const struct settings *settings, struct failure *failure);
bool environment_check_hugepages(size_t memory, struct failure *failure);
bool environment_check_hugepage_mounts(struct failure *failure);

/* `memory` is what pools and rings will need, in bytes. */
bool environment_start(const struct settings *settings, size_t memory, struct failure *failure);

/* DPDK's drivers are plug-ins, each in a package of its own. This looks at the installed ones
 * without loading them. */
#pragma once

#include <imsedge/base/failure.h>

enum { DRIVER_NAME_SIZE = 32 };

/* `plugin` is such as "net_tap". The failure names its package. */
bool plugins_check(const char *plugin, struct failure *failure);
/* Whether one of them drives this PCI device, and its name if so. */
bool plugins_find_driver(long vendor, long device, char name[DRIVER_NAME_SIZE]);

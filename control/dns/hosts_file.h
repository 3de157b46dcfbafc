/* /etc/hosts, in memory. c-ares would read it for each look-up, on the control thread. */
#pragma once

#include <imsedge/base/address.h>

struct hosts_file;

/* For any thread, and for the caller to free. NULL if there is no such file, or it cannot be read
 * or has over 16 MB; those two are logged. */
struct hosts_file *hosts_file_read(void);
/* Fills in the name's addresses of either family, up to `limit`, and returns their number. `file`
 * may be NULL. */
unsigned hosts_file_find(const struct hosts_file *file, const char *name,
                         struct ip_address *addresses, unsigned limit);

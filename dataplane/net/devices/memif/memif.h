/* The device memif: frames through shared memory, by version 2.0 of the protocol that VPP and DPDK
 * speak. A node is the server, and serves one client at a time; the lab is a client.
 *
 * The other end may write anything into that memory at any time. So a descriptor is checked each
 * time that it is read, and a frame is copied before anything relies on it. */
#pragma once

#include "net/driver.h"

extern const struct driver memif_driver;

/* For a client whose server has gone: tries once to connect again. */
void memif_reconnect(const struct port *port);
/* Whether an imsedge serves the socket at this path. */
bool memif_is_served(const char *path);

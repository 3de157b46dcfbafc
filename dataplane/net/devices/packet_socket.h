/* The device af_packet: a socket of packet(7) for each queue. Frames come through a ring, and leave
 * by sendmmsg, which costs the kernel less than a ring for them does. Fragments stay fragments, so
 * that they meet our limits and not the kernel's. */
#pragma once

#include "net/devices/sharing/permanent.h"
#include "net/driver.h"

extern const struct driver packet_socket_driver;

/* Of a shared link that has been started. */
const struct permanent_neighbours *packet_socket_neighbours(const struct port *port);

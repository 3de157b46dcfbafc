/* Links whose addresses we share with Linux. Our ports and ESP are ours, and the rest is Linux's:
 *
 *   link -+-> filter.c: only ours goes to the workers' packet sockets
 *         '-> fence.c:  all but ours goes on into Linux's stack
 *
 * Linux is also kept from giving our ports to anyone else. All of this hangs on descriptors, so it
 * ends with the process, however that ends. It is opened and closed on the main thread. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

enum { SHARED_DIALLING_PORTS = 256 };

struct sharing {
    uint16_t first_dialling_port; /* of those that our own connections come from */
    struct mnl_socket *fence;     /* owns our tables in nftables; NULL if nothing is shared */
    unsigned held_count;
    int held[INTERFACE_LIMIT * FAMILY_COUNT * SHARED_PORT_LIMIT * 2 + SHARED_DIALLING_PORTS];
};

/* `sharing` is zeroed. It does nothing if no link is shared. Close it after a failure too. */
bool sharing_open(struct sharing *sharing, const struct settings *settings,
                  struct failure *failure);
void sharing_close(struct sharing *sharing);

/* Whether what comes to this port of UDP or TCP, on a shared interface, is ours. */
bool sharing_has_port(const struct sharing *sharing, const struct interface_settings *interface,
                      uint8_t protocol, uint16_t port);
/* Whether Linux still has the addresses that a shared interface has taken. */
bool sharing_has_addresses(const struct interface_settings *interface);

/* filter.c. Lets a packet socket on this link see only what is, or may be, ours. False with errno
 * set. */
bool filter_attach(int socket, const struct sharing *sharing, const struct settings *settings,
                   const struct device_name *link);

/* fence.c. Keeps what is ours at one address from Linux's stack. Returns 0 or an errno. */
int fence_raise(const struct sharing *sharing, const struct interface_settings *interface,
                enum family family);

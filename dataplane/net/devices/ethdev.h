/* The devices that DPDK drives: pci, af_xdp and tap. A pci device may be a bond of two ports, of
 * which one is in use at a time. */
#pragma once

#include <rte_rcu_qsbr.h>

#include "net/driver.h"

extern const struct driver ethdev_driver;

/* See port_describe and port_tend. `may_be_up` and `mtu` are the kernel's word on a link that is
 * its own. */
void ethdev_describe(const struct port *port, struct link_status *status);
void ethdev_tend(const struct port *port, bool may_be_up, unsigned mtu,
                 struct rte_rcu_qsbr *readers);

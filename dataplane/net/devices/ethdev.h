/* The devices that DPDK drives: pci, af_xdp and tap. */
#pragma once

#include "net/driver.h"

extern const struct driver ethdev_driver;

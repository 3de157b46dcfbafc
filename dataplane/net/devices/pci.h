/* What sysfs says of a NIC, and what that means for DPDK. An address is such as 0000:3b:00.0. Each
 * failure names its cure. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

/* Before DPDK starts: the next four, until one fails. */
bool pci_check(const char *address, const struct settings *settings, struct failure *failure);
bool pci_check_presence(const char *address, struct failure *failure);
bool pci_check_binding(const char *address, struct failure *failure);
bool pci_check_iommu(const char *address, struct failure *failure);
/* Whether this process may open it, and give it memory. */
bool pci_check_access(const char *address, const struct settings *settings,
                      struct failure *failure);

/* Whether a driver for it is installed, and that driver's firmware. DPDK has the last word on
 * both, so they do not stop a start. */
bool pci_check_driver(const char *address, struct failure *failure);
bool pci_check_firmware(const char *address, struct failure *failure);
/* Says why DPDK may have no port for a device that has passed pci_check. Returns false. */
bool pci_explain_refusal(const char *address, const struct device_options *options,
                         struct failure *failure);

enum { VFIO_PATH_SIZE = 64 };
/* The file by which it is opened; false if it is not bound to vfio-pci. */
bool pci_vfio_path(const char *address, char path[VFIO_PATH_SIZE]);
/* Negative if the machine does not say. */
int pci_numa_node(const char *address);

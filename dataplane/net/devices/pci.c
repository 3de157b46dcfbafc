#include "net/devices/pci.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/devices/environment.h"
#include "net/devices/plugins.h"
#include "net/devices/quirks.h"

/* Linux's drivers, by what they mean for DPDK. */
enum binding {
    BINDING_KERNEL, /* or none */
    BINDING_VFIO,
    BINDING_UIO,
    BINDING_SHARED, /* DPDK works through the kernel's driver */
};

struct path {
    char string[128];
};

static struct path path_of(const char *address, const char *rest)
{
    struct path path;
    snprintf(path.string, sizeof path.string, "/sys/bus/pci/devices/%.32s%.48s", address, rest);
    return path;
}

static long number_of(const char *address, const char *name)
{
    return environment_number(path_of(address, "").string, name);
}

/* The last part of where a link in the device's directory leads; NULL if it has no such. */
static const char *target_of(const char *address, const char *link, char storage[PATH_MAX])
{
    return realpath(path_of(address, link).string, storage) ? strrchr(storage, '/') + 1 : NULL;
}

static enum binding binding_of(const char *address)
{
    static const struct {
        const char *driver;
        enum binding binding;
    } drivers[] = {{"vfio-pci", BINDING_VFIO},       {"igb_uio", BINDING_UIO},
                   {"uio_pci_generic", BINDING_UIO}, {"mlx4_core", BINDING_SHARED},
                   {"mlx5_core", BINDING_SHARED},    {"mana", BINDING_SHARED}};
    char storage[PATH_MAX];
    const char *driver = target_of(address, "/driver", storage);
    for (size_t i = 0; driver && i < LENGTH_OF(drivers); i++)
        if (strcmp(driver, drivers[i].driver) == 0)
            return drivers[i].binding;
    return BINDING_KERNEL;
}

bool pci_check_presence(const char *address, struct failure *failure)
{
    return access(path_of(address, "").string, F_OK) == 0 ||
           fail(failure, "this machine has no such PCI device. Name one that "
                         "'dpdk-devbind.py --status' lists");
}

bool pci_check_binding(const char *address, struct failure *failure)
{
    char storage[PATH_MAX];
    const char *driver = target_of(address, "/driver", storage);
    return binding_of(address) != BINDING_KERNEL ||
           fail(failure,
                "it is bound to %s. Run: modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci %s",
                driver ? driver : "no driver", address);
}

/* VFIO opens a group only if Linux does no DMA with any other device in it. */
static bool check_companion(const char *companion, struct failure *failure)
{
    enum { CLASS_BRIDGE = 0x0604 };
    char storage[PATH_MAX];
    const char *driver = target_of(companion, "/driver", storage);
    if (!driver || binding_of(companion) == BINDING_VFIO || strcmp(driver, "pci-stub") == 0 ||
        number_of(companion, "class") >> 8 == CLASS_BRIDGE)
        return true;
    return fail(failure,
                "it shares its IOMMU group with %s, which is bound to %s. Run: dpdk-devbind.py "
                "--bind vfio-pci %s, or move the NIC to another slot",
                companion, driver, companion);
}

bool pci_check_iommu(const char *address, struct failure *failure)
{
    enum binding binding = binding_of(address);
    if (binding == BINDING_UIO || binding == BINDING_SHARED)
        return true;
    if (access(path_of(address, "/iommu_group").string, F_OK) != 0)
        return fail(failure, "it has no IOMMU group. Turn the IOMMU on in the firmware, and boot "
                             "with intel_iommu=on iommu=pt. A virtual machine that has none needs "
                             "modprobe vfio enable_unsafe_noiommu_mode=1");
    glob_t group = {0};
    bool is_viable = true;
    glob(path_of(address, "/iommu_group/devices/*").string, 0, NULL, &group);
    for (size_t i = 0; is_viable && i < group.gl_pathc; i++) {
        const char *member = strrchr(group.gl_pathv[i], '/') + 1;
        is_viable = strcmp(member, address) == 0 || check_companion(member, failure);
    }
    globfree(&group);
    return is_viable;
}

bool pci_vfio_path(const char *address, char path[VFIO_PATH_SIZE])
{
    char storage[PATH_MAX];
    const char *group = target_of(address, "/iommu_group", storage);
    if (!group || binding_of(address) != BINDING_VFIO)
        return false;
    snprintf(path, VFIO_PATH_SIZE, "/dev/vfio/noiommu-%.16s", group);
    if (access(path, F_OK) != 0)
        snprintf(path, VFIO_PATH_SIZE, "/dev/vfio/%.16s", group);
    return true;
}

/* With no IOMMU the NIC is given physical addresses, which must be known and must not change. */
static bool check_physical_memory(const struct settings *settings, bool is_vfio,
                                  struct failure *failure)
{
    if (!settings->hugepages)
        return fail(failure, "with no IOMMU it needs hugepages. Set dataplane.hugepages to true");
    if (!environment_has_capability(CAP_SYS_ADMIN) ||
        (is_vfio && !environment_has_capability(CAP_SYS_RAWIO)))
        return fail(failure,
                    "with no IOMMU this process needs CAP_SYS_ADMIN%s. Grant that with the unit's "
                    "AmbientCapabilities and CapabilityBoundingSet, or turn the IOMMU on",
                    is_vfio ? " CAP_SYS_RAWIO" : "");
    return true;
}

bool pci_check_access(const char *address, const struct settings *settings, struct failure *failure)
{
    char path[VFIO_PATH_SIZE];
    if (!pci_vfio_path(address, path))
        return binding_of(address) != BINDING_UIO ||
               check_physical_memory(settings, false, failure);
    if (faccessat(AT_FDCWD, path, R_OK | W_OK, AT_EACCESS) != 0)
        return fail(failure,
                    "%s: %s. Give it to the user that runs imsedge, by chown or a udev rule", path,
                    strerror(errno));
    return !strstr(path, "noiommu") || check_physical_memory(settings, true, failure);
}

bool pci_check(const char *address, const struct settings *settings, struct failure *failure)
{
    return pci_check_presence(address, failure) && pci_check_binding(address, failure) &&
           pci_check_iommu(address, failure) && pci_check_access(address, settings, failure);
}

static bool find_driver(const char *address, char name[DRIVER_NAME_SIZE])
{
    return plugins_find_driver(number_of(address, "vendor"), number_of(address, "device"), name);
}

bool pci_check_driver(const char *address, struct failure *failure)
{
    char name[DRIVER_NAME_SIZE];
    if (!plugins_check("bus_pci", failure))
        return false;
    return find_driver(address, name) ||
           fail(failure,
                "no installed DPDK driver knows device %04lx:%04lx. Install the NIC's: "
                "librte-meta-net has them all",
                number_of(address, "vendor"), number_of(address, "device"));
}

bool pci_check_firmware(const char *address, struct failure *failure)
{
    /* Where DPDK looks. It cannot read the .zst files of some distributions. */
    static const char *const places[][2] = {
        {"updates/", ""}, {"updates/", ".xz"}, {"", ""}, {"", ".xz"}};
    char name[DRIVER_NAME_SIZE], path[PATH_MAX];
    const char *firmware = find_driver(address, name) ? quirks_of(name)->firmware : NULL;
    if (!firmware)
        return true;
    for (size_t i = 0; i < LENGTH_OF(places); i++) {
        snprintf(path, sizeof path, "/lib/firmware/%s%s%s", places[i][0], firmware, places[i][1]);
        if (access(path, R_OK) == 0)
            return true;
    }
    return fail(failure,
                "%s needs /lib/firmware/%s. Install Debian's non-free firmware for this NIC, or "
                "the maker's file",
                name, firmware);
}

bool pci_explain_refusal(const char *address, const struct device_options *options,
                         struct failure *failure)
{
    if (!pci_check_driver(address, failure) || !pci_check_firmware(address, failure))
        return false;
    return fail(failure, "its DPDK driver did not take it. %s any other process that holds it",
                options->arguments[0] ? "Compare device_arguments with the driver's guide, and stop"
                                      : "Stop");
}

int pci_numa_node(const char *address)
{
    if (access(path_of(address, "/numa_node").string, R_OK) != 0)
        return -1;
    return (int)number_of(address, "numa_node");
}

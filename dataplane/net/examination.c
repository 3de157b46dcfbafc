#include <imsedge/examination.h>

#include <pwd.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "net/devices/environment.h"
#include "net/devices/pci.h"
#include "net/devices/plugins.h"
#include "net/devices/port.h"
#include "net/devices/sharing/checks.h"

struct examination {
    const struct examiner *examiner;
    const struct settings *settings;
    struct network network;
    cpu_set_t allowed;
    char subject[DEVICE_TARGET_SIZE + 16];
    struct failure failure; /* of the latest check */
};

/* Returns `has_passed`. */
static bool report(struct examination *exam, const char *check, enum result otherwise,
                   bool has_passed)
{
    struct finding finding = {has_passed ? RESULT_GOOD : otherwise, exam->subject, check,
                              has_passed ? NULL : exam->failure.message};
    exam->examiner->report(exam->examiner->context, &finding);
    return has_passed;
}

static void turn_to(struct examination *exam, const struct device_name *device)
{
    if (device->is_shared)
        snprintf(exam->subject, sizeof exam->subject, "%s", device->target);
    else
        snprintf(exam->subject, sizeof exam->subject, "%s:%s", device_kind_name(device->kind),
                 device->target);
}

/* The first of the threads that share its core. */
static long core_of(uint32_t cpu)
{
    char directory[64];
    snprintf(directory, sizeof directory, "/sys/devices/system/cpu/cpu%u/topology", cpu);
    return access(directory, F_OK) == 0 ? environment_number(directory, "thread_siblings_list")
                                        : cpu;
}

static bool check_whole_cores(struct examination *exam)
{
    const struct settings *settings = exam->settings;
    unsigned cpus = (unsigned)CPU_COUNT(&exam->allowed);
    if (settings->workers > cpus || (settings->spin && settings->workers == cpus))
        return fail(&exam->failure,
                    "%u worker(s) and the control thread share %u CPU(s). Lower dataplane.workers, "
                    "or allow this process more",
                    settings->workers, cpus);
    for (unsigned worker = 0; worker < settings->core_count; worker++)
        for (unsigned other = 0; other < worker; other++)
            if (core_of(settings->cores[worker]) == core_of(settings->cores[other]))
                return fail(&exam->failure,
                            "CPUs %u and %u are threads of one core. Give each worker a whole core "
                            "in dataplane.cores: see lscpu --extended",
                            settings->cores[other], settings->cores[worker]);
    return true;
}

static void examine_machine(struct examination *exam)
{
    const struct settings *settings = exam->settings;
    struct failure *failure = &exam->failure;
    size_t locked = network_locked_memory(&exam->network);
    snprintf(exam->subject, sizeof exam->subject, "host");
    if (report(exam, "cores", RESULT_FAULT, environment_check_cores(settings, failure)))
        report(exam, "whole-cores", RESULT_WARNING, check_whole_cores(exam));
    if (settings->hugepages)
        report(exam, "hugepages", RESULT_FAULT,
               environment_check_hugepages(network_memory(&exam->network), failure) &&
                   environment_check_hugepage_mounts(failure));
    if (locked)
        report(exam, "locked-memory", RESULT_FAULT, environment_may_lock(locked, failure));
    report(exam, "driver", RESULT_FAULT, plugins_check("mempool_ring", failure));
}

/* Root passes every other check of access, and the unit does not run as root. */
static bool check_service_user(struct examination *exam, const char *path,
                               const struct passwd *user)
{
    struct stat file;
    if (stat(path, &file) != 0)
        return true;
    mode_t needed = S_IROTH | S_IWOTH;
    if (file.st_uid == user->pw_uid)
        needed = S_IRUSR | S_IWUSR;
    else if (file.st_gid == user->pw_gid)
        needed = S_IRGRP | S_IWGRP;
    return (file.st_mode & needed) == needed ||
           fail(&exam->failure,
                "the service's user cannot open %s. Run: chown imsedge %s, or add a udev rule",
                path, path);
}

static bool may_run_a_worker(const struct examination *exam, unsigned cpu)
{
    const struct settings *settings = exam->settings;
    for (unsigned worker = 0; worker < settings->core_count; worker++)
        if (settings->cores[worker] == cpu)
            return true;
    return !settings->core_count && CPU_ISSET(cpu, &exam->allowed);
}

static bool check_numa(struct examination *exam, int node)
{
    char directory[64], path[96];
    snprintf(directory, sizeof directory, "/sys/devices/system/node/node%d", node);
    if (access(directory, F_OK) != 0)
        return true;
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        snprintf(path, sizeof path, "%s/cpu%u", directory, cpu);
        if (may_run_a_worker(exam, cpu) && access(path, F_OK) != 0)
            return fail(&exam->failure,
                        "it is on NUMA node %d, and CPU %u is not. Take dataplane.cores and the "
                        "unit's CPUAffinity from %s/cpulist",
                        node, cpu, directory);
    }
    size_t memory = network_memory(&exam->network);
    if (exam->settings->hugepages && environment_free_hugepages(directory) < memory)
        return fail(&exam->failure,
                    "its NUMA node has under %zu MiB of free hugepages. Raise "
                    "%s/hugepages/hugepages-2048kB/nr_hugepages",
                    memory >> 20, directory);
    return true;
}

static void examine_nic(struct examination *exam, const struct device_name *nic)
{
    const char *address = nic->target;
    struct failure *failure = &exam->failure;
    turn_to(exam, nic);
    if (!report(exam, "device", RESULT_FAULT, pci_check_presence(address, failure)))
        return;
    report(exam, "iommu", RESULT_FAULT, pci_check_iommu(address, failure));
    if (report(exam, "binding", RESULT_FAULT, pci_check_binding(address, failure)))
        report(exam, "access", RESULT_FAULT, pci_check_access(address, exam->settings, failure));

    char path[VFIO_PATH_SIZE];
    const struct passwd *user = geteuid() == 0 ? getpwnam("imsedge") : NULL;
    if (user && pci_vfio_path(address, path))
        report(exam, "service-access", RESULT_WARNING, check_service_user(exam, path, user));
    if (report(exam, "driver", RESULT_FAULT, pci_check_driver(address, failure)))
        report(exam, "firmware", RESULT_FAULT, pci_check_firmware(address, failure));
    report(exam, "numa", RESULT_WARNING, check_numa(exam, pci_numa_node(address)));
}

static bool check_link_is_up(struct examination *exam, struct port *port)
{
    port->kernel_backed = true;
    return port_link_state(port) == LINK_UP ||
           fail(&exam->failure, "it is down. Check its cable, or run: ip link set %s up",
                port->device.target);
}

static void examine_virtual(struct examination *exam, struct port *port)
{
    enum device_kind kind = port->device.kind;
    struct failure *failure = &exam->failure;
    turn_to(exam, &port->device);
    report(exam, "capabilities", RESULT_FAULT, port_check_capabilities(port, failure));
    bool is_there =
        report(exam, "device", RESULT_FAULT, port_check_device(port, exam->settings, failure));
    if (is_there && port->kernel_index)
        report(exam, "link", RESULT_WARNING, check_link_is_up(exam, port));
    if (kind == DEVICE_AF_XDP || kind == DEVICE_TAP)
        report(exam, "driver", RESULT_FAULT,
               plugins_check(kind == DEVICE_TAP ? "net_tap" : "net_af_xdp", failure));
}

static void examine_sharing(struct examination *exam)
{
    const struct settings *settings = exam->settings;
    bool has_shared = false, has_own = false;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct device_name *device = &settings->interfaces[i].device;
        has_shared |= device->is_shared;
        has_own |= device->kind == DEVICE_AF_PACKET && !device->is_shared;
    }
    snprintf(exam->subject, sizeof exam->subject, "host");
    if (has_own)
        report(exam, "addresses", RESULT_FAULT,
               sharing_check_other_links(settings, &exam->failure));
    if (!has_shared)
        return;
    report(exam, "nftables", RESULT_FAULT, sharing_check_fence(settings, &exam->failure));
    /* It may be this very node that has them. */
    report(exam, "ports", RESULT_WARNING, sharing_check_ports(settings, &exam->failure));
}

bool examine_host(const struct settings *settings, const struct examiner *examiner)
{
    struct examination *exam = calloc(1, sizeof *exam);
    if (!exam)
        return false;
    exam->examiner = examiner;
    exam->settings = settings;
    sched_getaffinity(0, sizeof exam->allowed, &exam->allowed);
    network_plan(&exam->network, settings);

    examine_machine(exam);
    examine_sharing(exam);
    for (unsigned number = 0; number < exam->network.port_count; number++) {
        struct port *port = &exam->network.ports[number];
        if (port->device.kind != DEVICE_PCI) {
            examine_virtual(exam, port);
            continue;
        }
        examine_nic(exam, &port->device);
        if (port->options->backup.target[0])
            examine_nic(exam, &port->options->backup);
    }
    free(exam);
    return true;
}

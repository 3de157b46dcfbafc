#include "net/devices/environment.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <linux/capability.h>
#include <mntent.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>

enum { SPARE_MIB = 64 }; /* for DPDK's own heap, and the devices' queues */

int environment_abi(void)
{
    return RTE_VER_YEAR + (RTE_VER_MONTH == 11);
}

bool environment_has_capability(unsigned capability)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    /* Where the question is forbidden, the driver finds out. */
    return syscall(SYS_capget, &header, sets) != 0 ||
           sets[CAP_TO_INDEX(capability)].effective >> capability % 32 & 1;
}

bool environment_may_lock(size_t memory, struct failure *failure)
{
    struct rlimit limit;
    return environment_has_capability(CAP_IPC_LOCK) || getrlimit(RLIMIT_MEMLOCK, &limit) != 0 ||
           limit.rlim_cur >= memory ||
           fail(failure,
                "the devices lock %zu MiB of memory, and the limit is %zu KiB. Raise it (ulimit -l "
                "unlimited, or LimitMEMLOCK=infinity), or grant CAP_IPC_LOCK",
                memory >> 20, (size_t)limit.rlim_cur >> 10);
}

long environment_number(const char *directory, const char *name)
{
    char path[PATH_MAX], line[32];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    long number = fgets(line, sizeof line, file) ? strtol(line, NULL, 0) : 0;
    fclose(file);
    return number;
}

size_t environment_free_hugepages(const char *directory)
{
    char pattern[PATH_MAX];
    glob_t sizes = {0};
    size_t total = 0;
    snprintf(pattern, sizeof pattern, "%s/hugepages/hugepages-*kB", directory);
    glob(pattern, 0, NULL, &sizes);
    for (size_t i = 0; i < sizes.gl_pathc; i++) {
        const char *size = sizes.gl_pathv[i];
        long pages =
            environment_number(size, "free_hugepages") - environment_number(size, "resv_hugepages");
        long on_demand = environment_number(size, "nr_overcommit_hugepages") -
                         environment_number(size, "surplus_hugepages");
        pages += on_demand > 0 ? on_demand : 0;
        total += (size_t)(pages > 0 ? pages : 0) * strtoul(strrchr(size, '-') + 1, NULL, 10) << 10;
    }
    globfree(&sizes);
    return total;
}

bool environment_check_hugepages(size_t memory, struct failure *failure)
{
    size_t available = environment_free_hugepages("/sys/kernel/mm"),
           wanted = (memory >> 20) + SPARE_MIB;
    return available >= memory ||
           fail(failure,
                "%zu MiB of hugepages are needed, and %zu are free. Add %zu pages of 2 MiB to "
                "sysctl vm.nr_hugepages, or set dataplane.hugepages to false",
                wanted, available >> 20, (wanted - (available >> 20) + 1) / 2);
}

/* Our pages have no files, so hugetlbfs need be neither mounted nor writable. But DPDK opens and
 * locks a mount that it finds. */
bool environment_check_hugepage_mounts(struct failure *failure)
{
    FILE *mounts = setmntent("/proc/mounts", "re");
    bool good = true;
    for (const struct mntent *mount; good && mounts && (mount = getmntent(mounts));)
        if (strcmp(mount->mnt_type, "hugetlbfs") == 0 && access(mount->mnt_dir, R_OK) != 0)
            good = fail(failure,
                        "DPDK cannot start: this user cannot read the hugetlbfs at %s. Allow "
                        "that (chmod o+rx), or unmount it: imsedge needs no mount",
                        mount->mnt_dir);
    if (mounts)
        endmntent(mounts);
    return good;
}

/* NUL-terminated arguments, back to back. */
static void put_argument(struct builder *line, const char *argument)
{
    put_text(line, (struct text){argument, strlen(argument) + 1});
}

static void put_lcore(struct builder *line, unsigned lcore, const cpu_set_t *cpus)
{
    put_number(line, lcore);
    const char *separator = "@(";
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, cpus)) {
            put_string(line, separator);
            put_number(line, cpu);
            separator = ",";
        }
    }
    PUT(line, ")");
}

static bool refuse_core(uint32_t core, const cpu_set_t *allowed, struct failure *failure)
{
    char ranges[512];
    struct builder list = BUILDER_OVER(ranges);
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, allowed))
            continue;
        unsigned first = cpu;
        while (cpu + 1 < CPU_SETSIZE && CPU_ISSET(cpu + 1, allowed))
            cpu++;
        put_string(&list, list.length ? "," : "");
        put_number(&list, first);
        if (cpu > first) {
            PUT(&list, "-");
            put_number(&list, cpu);
        }
    }
    return fail(failure,
                "dataplane.cores: this process may not run on CPU %u. Choose from %.*s, or allow "
                "it with taskset or the unit's CPUAffinity",
                core, TEXT_ARGUMENTS(builder_text(&list)));
}

/* Workers are pinned where cores are named, and the control thread then keeps off those. */
static bool put_lcores(struct builder *line, const struct settings *settings,
                       struct failure *failure)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        return fail(failure, "cannot read the CPU affinity: %s", strerror(errno));
    cpu_set_t control = allowed;
    for (unsigned worker = 0; worker < settings->workers; worker++) {
        cpu_set_t cpus = allowed;
        if (settings->core_count) {
            uint32_t core = settings->cores[worker];
            if (!CPU_ISSET(core, &allowed))
                return refuse_core(core, &allowed, failure);
            CPU_ZERO(&cpus);
            CPU_SET(core, &cpus);
            CPU_CLR(core, &control);
        }
        put_lcore(line, worker + 1, &cpus);
        PUT(line, ",");
    }
    put_lcore(line, 0, CPU_COUNT(&control) ? &control : &allowed);
    put_argument(line, "");
    return true;
}

bool environment_check_cores(const struct settings *settings, struct failure *failure)
{
    char storage[1]; /* the list itself is not wanted */
    struct builder line = BUILDER_OVER(storage);
    return put_lcores(&line, settings, failure);
}

static void put_nic(struct builder *line, const struct device_name *nic, const char *arguments)
{
    put_argument(line, "--allow");
    put_string(line, nic->target);
    put_string(line, arguments[0] ? "," : "");
    put_argument(line, arguments);
}

static void put_devices(struct builder *line, const struct settings *settings)
{
    bool any = false;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct device_name *device = &settings->interfaces[i].device;
        bool repeated = false;
        for (unsigned earlier = 0; earlier < i; earlier++)
            repeated |= device_name_equal(device, &settings->interfaces[earlier].device);
        if (device->kind == DEVICE_PCI && !repeated) {
            const struct device_options *options = &settings->interfaces[i].device_options;
            put_nic(line, device, options->arguments);
            if (options->backup.target[0])
                put_nic(line, &options->backup, options->arguments);
            any = true;
        }
    }
    if (!any)
        put_argument(line, "--no-pci");
}

static void put_memory(struct builder *line, const struct settings *settings, size_t memory)
{
    if (settings->hugepages) {
        put_argument(line, "--in-memory");
        return;
    }
    put_argument(line, "--no-huge");
    put_argument(line, "--no-shconf");
    put_argument(line, "--iova-mode=va");
    put_argument(line, "-m");
    put_number(line, (memory >> 20) + SPARE_MIB);
    put_argument(line, "");
}

/* DPDK makes a runtime directory even when it shares nothing, by default at a path that belongs to
 * whichever user came first. It gets one of its own, for as long as it takes to start. */
static bool start_eal(int count, char **arguments)
{
    char directory[] = "/tmp/imsedge-XXXXXX", path[sizeof directory + sizeof "/dpdk/rte"];
    bool is_ours = !getenv("RUNTIME_DIRECTORY") && mkdtemp(directory);
    if (is_ours)
        setenv("RUNTIME_DIRECTORY", directory, 1);
    bool started = rte_eal_init(count, arguments) >= 0;
    if (is_ours) {
        unsetenv("RUNTIME_DIRECTORY");
        for (const char *const *part = (const char *const[]){"/dpdk/rte", "/dpdk", "", NULL}; *part;
             part++) {
            snprintf(path, sizeof path, "%s%s", directory, *part);
            rmdir(path);
        }
    }
    return started;
}

bool environment_start(const struct settings *settings, size_t memory, struct failure *failure)
{
    char storage[1 << 17];
    struct builder line = BUILDER_OVER(storage);
    put_argument(&line, "imsedge");
    put_argument(&line, "--no-telemetry");
    put_argument(&line, "--log-level=*:error");
    put_argument(&line, "--main-lcore=0");
    put_argument(&line, "--lcores");
    if (!put_lcores(&line, settings, failure) ||
        (settings->hugepages && !environment_check_hugepages(memory, failure)))
        return false;
    put_devices(&line, settings);
    put_memory(&line, settings, memory);
    if (line.overflowed)
        return fail(failure, "too many CPUs to choose from: set dataplane.cores");

    char *arguments[16 + 4 * INTERFACE_LIMIT];
    int count = 0;
    for (char *at = storage; at < storage + line.length; at += strlen(at) + 1)
        arguments[count++] = at;
    arguments[count] = NULL;
    if (start_eal(count, arguments))
        return true;
    if (settings->hugepages && !environment_check_hugepage_mounts(failure))
        return false;
    return fail(failure, "DPDK did not start: %s. %s", rte_strerror(rte_errno),
                settings->hugepages ? "See that no cgroup limits this process's hugepages, or set "
                                      "dataplane.hugepages to false"
                                    : "Its own lines above say why");
}

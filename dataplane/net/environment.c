#include "net/environment.h"

#include <errno.h>
#include <sched.h>

#include <rte_eal.h>
#include <rte_errno.h>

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
                return fail(failure, "dataplane.cores: this process may not run on CPU %u", core);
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

static void put_devices(struct builder *line, const struct settings *settings)
{
    bool any = false;
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct device_name *device = &settings->interfaces[i].device;
        bool repeated = false;
        for (unsigned earlier = 0; earlier < i; earlier++)
            repeated |= device_name_equal(device, &settings->interfaces[earlier].device);
        if (device->kind == DEVICE_PCI && !repeated) {
            put_argument(line, "--allow");
            put_argument(line, device->target);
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
    put_number(line, (memory >> 20) + 64);
    put_argument(line, "");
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
    if (!put_lcores(&line, settings, failure))
        return false;
    put_devices(&line, settings);
    put_memory(&line, settings, memory);
    if (line.overflowed)
        return fail(failure, "too many CPUs to choose from: set dataplane.cores");

    char *arguments[16 + 2 * INTERFACE_LIMIT];
    int count = 0;
    for (char *at = storage; at < storage + line.length; at += strlen(at) + 1)
        arguments[count++] = at;
    arguments[count] = NULL;
    if (rte_eal_init(count, arguments) >= 0)
        return true;
    return fail(failure, "DPDK did not start: %s.%s", rte_strerror(rte_errno),
                settings->hugepages ? " Reserve hugepages (sysctl vm.nr_hugepages=512), or set"
                                      " dataplane.hugepages to false."
                                    : "");
}

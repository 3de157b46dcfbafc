#include <imsedge/dataplane.h>

#include <stdlib.h>

#include <rte_launch.h>

#include "net/devices/sharing/checks.h"
#include "net/readers.h"
#include "worker/link_monitor.h"
#include "worker/worker.h"

struct dataplane {
    struct worker_context context;
    struct network network;
    struct link_monitor links;
    struct sip_scanner scanner;
    struct flow_arrays flow_arrays;
    struct worker *workers[WORKER_LIMIT];
};

static bool prepare_shared(struct dataplane *dataplane, const struct settings *settings,
                           struct failure *failure)
{
    if (!sip_scanner_init(&dataplane->scanner, settings->parser))
        return fail(failure, "dataplane.parser: this processor cannot run that variant");
    struct worker_context *context = &dataplane->context;
    context->network = &dataplane->network;
    context->scanner = &dataplane->scanner;
    context->flow_arrays = &dataplane->flow_arrays;
    context->readers = aligned_alloc(RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(WORKER_LIMIT));
    if (!context->readers || rte_rcu_qsbr_init(context->readers, WORKER_LIMIT) != 0 ||
        !flow_arrays_init(&dataplane->flow_arrays, &settings->limits))
        return fail(failure, "no memory for the flow table: lower limits.phones");
    return sharing_check_other_links(settings, failure) &&
           network_prepare(&dataplane->network, settings, failure);
}

static bool start_workers(struct dataplane *dataplane, unsigned workers, struct failure *failure)
{
    for (unsigned number = 0; number < workers; number++) {
        struct worker *worker = dataplane->workers[number] = region_reserve(sizeof *worker);
        if (!worker)
            return fail(failure, "no memory for worker %u", number);
        if (!worker_init(worker, &dataplane->context, number, failure))
            return false;
        index_table_back(&worker->proxy.transactions.index);
    }
    for (unsigned number = 0; number < workers; number++)
        if (rte_eal_remote_launch(worker_run, dataplane->workers[number], number + 1) != 0)
            return fail(failure, "worker %u did not start", number);
    return true;
}

struct dataplane *dataplane_create(const struct settings *settings, const struct policy *policy,
                                   struct failure *failure)
{
    struct dataplane *dataplane = region_reserve(sizeof *dataplane);
    if (!dataplane) {
        fail(failure, "no memory for the data plane");
        return NULL;
    }

    dataplane->context.watch.mode = WATCH_RESTORE;
    atomic_store_explicit(&dataplane->context.policy, policy, memory_order_release);
    if (prepare_shared(dataplane, settings, failure))
        return dataplane;
    dataplane_stop(dataplane);
    return NULL;
}

static bool may_need_tables(const struct pcscf_policy *policy)
{
    for (uint32_t i = 0; i < policy->suite_count; i++)
        if (suite_needs_table(&suites[policy->suites[i]]))
            return true;
    return false;
}

void dataplane_expect(struct dataplane *dataplane, uint32_t phones)
{
    const struct flow_arrays *arrays = &dataplane->flow_arrays;
    size_t flows = RTE_MIN(phones, arrays->flow_count), sets = RTE_MIN(phones, arrays->set_count);
    region_back(arrays->flows, flows * sizeof *arrays->flows);
    region_back(arrays->sets, sets * sizeof *arrays->sets);
    if (may_need_tables(&atomic_load(&dataplane->context.policy)->pcscf))
        region_back(arrays->tables, sets * sizeof *arrays->tables);
    atomic_store(&dataplane->context.watch.phones, phones);
}

bool dataplane_start(struct dataplane *dataplane, const uint8_t token_key[TOKEN_KEY_SIZE],
                     struct failure *failure)
{
    dataplane->context.token_key = token_key;
    return network_open(&dataplane->network, failure) &&
           link_monitor_start(&dataplane->links, &dataplane->network, dataplane->context.readers,
                              failure) &&
           start_workers(dataplane, dataplane->network.settings->workers, failure);
}

bool dataplane_may_be_in_use(const struct dataplane *dataplane)
{
    return network_may_be_in_use(&dataplane->network);
}

bool dataplane_has_started(const struct dataplane *dataplane)
{
    return dataplane->workers[0];
}

void dataplane_halt(struct dataplane *dataplane)
{
    atomic_store(&dataplane->context.stopping, true);
    if (dataplane->network.environment_started)
        rte_eal_mp_wait_lcore();
}

void dataplane_collect_handover(struct dataplane *dataplane, struct handover_items *items)
{
    for (unsigned number = 0; number < WORKER_LIMIT && dataplane->workers[number]; number++)
        STAILQ_CONCAT(items, &dataplane->workers[number]->proxy.handover);
}

void dataplane_stop(struct dataplane *dataplane)
{
    dataplane_halt(dataplane);
    for (unsigned number = 0; number < WORKER_LIMIT && dataplane->workers[number]; number++) {
        worker_destroy(dataplane->workers[number]);
        region_release(dataplane->workers[number], sizeof(struct worker));
    }
    link_monitor_stop(&dataplane->links);
    network_close(&dataplane->network);
    flow_arrays_destroy(&dataplane->flow_arrays);
    free(dataplane->context.readers);
    region_release(dataplane, sizeof *dataplane);
}

struct channel *dataplane_channel(struct dataplane *dataplane, unsigned worker)
{
    return &dataplane->workers[worker]->channel;
}

const struct counters *dataplane_counters(const struct dataplane *dataplane, unsigned worker)
{
    return &dataplane->workers[worker]->counters;
}

struct watch *dataplane_watch(struct dataplane *dataplane)
{
    return &dataplane->context.watch;
}

struct health_summary *dataplane_health(struct dataplane *dataplane)
{
    return &dataplane->context.health;
}

struct drain *dataplane_drain(struct dataplane *dataplane)
{
    return &dataplane->context.drain;
}

uint32_t dataplane_sa_progress(const struct dataplane *dataplane, uint32_t sa_set,
                               struct sa_progress *progress)
{
    return sa_read_progress(&dataplane->flow_arrays, sa_set, progress);
}

uint32_t dataplane_thirsty_set(struct dataplane *dataplane, unsigned worker)
{
    _Atomic uint32_t *thirsty = &dataplane->workers[worker]->engine.thirsty;
    return atomic_load_explicit(thirsty, memory_order_relaxed) ? atomic_exchange(thirsty, 0) : 0;
}

const char *dataplane_parser_name(const struct dataplane *dataplane)
{
    return dataplane->scanner.name;
}

const char *dataplane_crypto_name(const struct dataplane *dataplane)
{
    return dataplane->workers[0]->engine.backend->name;
}

struct link_status dataplane_link(struct dataplane *dataplane, unsigned interface)
{
    return link_monitor_read(&dataplane->links, interface);
}

void dataplane_announce(struct dataplane *dataplane, unsigned interface)
{
    atomic_fetch_or(&dataplane->context.announcements, 1U << interface);
}

uint64_t dataplane_publish(struct dataplane *dataplane, const struct policy *policy)
{
    atomic_store_explicit(&dataplane->context.policy, policy, memory_order_release);
    return rte_rcu_qsbr_start(dataplane->context.readers);
}

bool dataplane_has_taken(const struct dataplane *dataplane, uint64_t publication)
{
    return readers_have_passed(dataplane->context.readers, publication);
}

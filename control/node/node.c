#include "node/node.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <event2/event.h>

#include <imsedge/base/clock.h>

#include "cdr/writer.h"
#include "runtime/log.h"
#include "runtime/log_output.h"
#include "runtime/totals.h"
#include "store/state_dir.h"

/* We poll the workers at once while there is work, and every millisecond for a while after it, so
 * that they need no system call. Then we wake only for our timers, or when one of them rings. */
enum { BUSY_POLL = 1000, QUIET_POLL = 100000, BUSY_FOR = 2000, EVENTS_PER_POLL = 1024 };

/* Two, as in RFC 5227: the first frame on a link that has just come up is often lost. */
enum { LINK_INTERVAL = 500, ANNOUNCEMENTS = 2 };

enum { LEAVING_TIME = 3000 };

/* Returns whether more may be waiting. */
static bool drain(struct node *node, unsigned worker)
{
    struct outbox *outbox = &node->control.command_queue.outboxes[worker];
    for (unsigned handled = 0; handled < EVENTS_PER_POLL; handled++) {
        struct worker_event event;
        if (!outbox_has_room(outbox)) {
            count(&node->control.counters, COUNTER_COMMANDS_DELAYED);
            return false;
        }
        if (!channel_receive_event(outbox->channel, &event))
            return false;
        if (event.kind == EVENT_CAUSE) {
            log_cause(event.report.cause, event.report.times, &event.report.peer);
        } else {
            /* A health check is no sign that more will come. */
            if (event.kind != EVENT_LOCAL_REQUEST ||
                event.local_request->kind != LOCAL_REQUEST_PROBE)
                node->last_event = node->control.registry.now;
            control_handle(&node->control, &event);
        }
    }
    return true;
}

static void log_own_causes(struct node *node)
{
    const struct counters *counters = &node->control.counters;
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        uint64_t total = counter_read(&counters->causes[cause]);
        if (total != node->logged[cause])
            log_cause(cause, (uint32_t)(total - node->logged[cause]),
                      &counters->latest_peer[cause]);
        node->logged[cause] = total;
    }
}

/* After either event a switch may not know where we are. */
static void watch_nic(struct node *node, unsigned number, const struct link_status *link)
{
    const struct interface_settings *interface = &node->config->settings.interfaces[number];
    if (link->resets != node->links[number].resets) {
        log_line(LOG_LEVEL_WARNING, "the device of %s has been reset", interface->name);
        node->links[number].announcements_left = ANNOUNCEMENTS;
    }
    if (link->is_on_backup != node->links[number].is_on_backup) {
        log_line(LOG_LEVEL_WARNING, "the link of %s has moved to pci:%s", interface->name,
                 link->is_on_backup ? interface->device_options.backup.target
                                    : interface->device.target);
        node->links[number].announcements_left = ANNOUNCEMENTS;
    }
    if (link->is_spare_down != node->links[number].is_spare_down)
        log_line(link->is_spare_down ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO,
                 "the spare port of %s is %s", interface->name,
                 link->is_spare_down ? "down" : "up");
    node->links[number].resets = link->resets;
    node->links[number].is_on_backup = link->is_on_backup;
    node->links[number].is_spare_down = link->is_spare_down;
}

static void watch_links(struct node *node)
{
    static const char *const news[] = {
        [LINK_DOWN] = "is down: check its cable, or run 'ip link set LINK up'",
        [LINK_UP] = "is up",
        [LINK_RESETTING] = "is down until its device has been reset: see to the NIC's host",
        [LINK_GONE] = "has been deleted: make it again, and restart imsedge"};
    const struct settings *settings = &node->config->settings;
    if (node->control.registry.now < node->next_link_check)
        return;
    log_own_causes(node);
    bool is_first = !node->next_link_check;
    node->next_link_check = node->control.registry.now + LINK_INTERVAL;
    for (unsigned number = 0; number < settings->interface_count; number++) {
        struct link_status link = dataplane_link(node->dataplane, number);
        enum link_state state = link.state;
        watch_nic(node, number, &link);
        if (state != node->links[number].state || is_first) {
            log_line(state == LINK_UP ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "the link of %s %s",
                     settings->interfaces[number].name, news[state]);
            node->links[number].state = state;
            node->links[number].announcements_left = state == LINK_UP ? ANNOUNCEMENTS : 0;
        }
        if (node->links[number].announcements_left) {
            node->links[number].announcements_left--;
            dataplane_announce(node->dataplane, number);
        }
    }
}

static bool may_sleep(struct node *node)
{
    bool is_quiet = node->control.registry.now - node->last_event >= BUSY_FOR;
    for (unsigned worker = 0; is_quiet && worker < node->config->settings.workers; worker++)
        is_quiet =
            channel_ask_to_be_woken(dataplane_channel(node->dataplane, worker), node->doorbell);
    return is_quiet;
}

static void poll_workers(evutil_socket_t doorbell, short what, void *argument)
{
    struct node *node = argument;
    if (what & EV_READ)
        eventfd_read(doorbell, &(eventfd_t){0});
    node_hear_store(node);
    node->is_deposed = !lease_tick(&node->ha, node->failure);
    if (node->is_deposed || stop_tick(node)) {
        event_base_loopbreak(node->loop);
        return;
    }
    control_tick(&node->control, clock_milliseconds());
    keyring_tick(&node->keyring, clock_calendar());
    watch_links(node);
    bool is_reloading = reload_tick(node);
    bool is_observed = node->observer.poll(node->observer.context);
    bool is_in_doubt = node->ha.is_silent || node->ha.is_cut_off;
    if (is_observed || is_reloading || is_in_doubt || node->control.registry.outdated)
        node->last_event = node->control.registry.now;
    bool more = false;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++)
        more |= drain(node, worker);
    control_flush(&node->control);
    node_feed_store(node);

    struct timeval pause = {0};
    if (!more)
        pause.tv_usec = may_sleep(node) ? QUIET_POLL : BUSY_POLL;
    event_add(node->poll, &pause);
}

uint64_t node_total(const struct node *node, const _Atomic uint64_t *counter)
{
    struct all_counters all = {&node->control.counters, node->dataplane,
                               node->config->settings.workers};
    return counter_total(all, counter);
}

void node_wake(struct node *node)
{
    node->last_event = clock_milliseconds();
    if (node->ha.is_serving)
        event_active(node->poll, EV_TIMEOUT, 0);
}

static void begin_stop(struct node *node)
{
    node->is_stopping = true;
    if (node->ha.is_serving)
        stop_ask(node);
    else
        event_base_loopbreak(node->loop);
}

bool node_upgrade(struct node *node, int asker, struct failure *failure)
{
    if (node->is_stopping)
        return fail(failure, "the node is stopping already");
    if (!upgrade_ask(node->upgrade, asker, failure))
        return false;
    log_milestone("stopping for an upgrade");
    begin_stop(node);
    return true;
}

static void on_signal(evutil_socket_t number, short what, void *argument)
{
    struct node *node = argument;
    (void)what;
    if (number == SIGHUP) {
        reload_ask(&node->reload);
        return;
    }
    log_milestone("stopping on %s", number == SIGTERM ? "SIGTERM" : "SIGINT");
    service_manager_tell(node->systemd, "STOPPING=1");
    upgrade_call_off(node->upgrade, "the node has been told to stop instead");
    begin_stop(node);
}

static bool make_loop(struct node *node)
{
    static const int heeded[LENGTH_OF(node->signals)] = {SIGTERM, SIGINT, SIGHUP};
    struct event_config *options = event_config_new();
    if (!options)
        return false;
    event_config_set_flag(options, EVENT_BASE_FLAG_PRECISE_TIMER);
    node->loop = event_base_new_with_config(options);
    event_config_free(options);
    if (!node->loop)
        return false;
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    for (size_t i = 0; i < LENGTH_OF(heeded); i++) {
        node->signals[i] = evsignal_new(node->loop, heeded[i], on_signal, node);
        if (!node->signals[i] || event_add(node->signals[i], NULL) != 0)
            return false;
    }
    if ((node->doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
        return false;
    node->poll = evtimer_new(node->loop, poll_workers, node);
    node->ringing = event_new(node->loop, node->doorbell, EV_READ | EV_PERSIST, poll_workers, node);
    return node->poll && node->ringing;
}

static void tend_standby(void *context)
{
    struct node *node = context;
    if (node->ha.reason[0] && !node->has_stood_by) {
        node->has_stood_by = true;
        service_manager_tell(node->systemd, "READY=1");
        upgrade_conclude(node->upgrade, NULL);
    }
    reload_tick(node);
    rx_spare_stand_by(&node->rx_spare, node->ha.recovery.sessions_since);
}

/* The files may have changed while it stood by. The keys are needed for the first request. */
static void catch_up_with_files(struct node *node)
{
    reload_keyring(node);
    reload_ask(&node->reload);
}

static bool start_workers(struct node *node, struct failure *failure)
{
    const uint8_t *token_key = node->ha.recovery.token_key;
    if (!dataplane_has_started(node->dataplane) &&
        !dataplane_start(node->dataplane, token_key, failure))
        return false;
    if (!lease_take(&node->ha, failure) || !node_read_key(node, failure))
        return false;
    if (node->ha.reason[0])
        catch_up_with_files(node);
    const struct config *config = node->serving_config = node->config;
    struct channel *channels[WORKER_LIMIT];
    for (unsigned worker = 0; worker < config->settings.workers; worker++)
        channels[worker] = dataplane_channel(node->dataplane, worker);
    node->started = clock_milliseconds();
    node->resolver.config = config;
    node->control.dns_cache.resolver = &node->resolver;
    node->control.dns_cache.look_up = resolver_look_up;
    if (!control_init(&node->control, config, channels, token_key, node->started))
        return fail(failure, "no memory for the registration table: lower limits.phones");
    node->control.anchors.dns = &node->resolver.channel;
    node->control.anchors.pool.context.loop = node->loop;
    keyring_tick(&node->keyring, clock_calendar());
    return true;
}

struct node *node_create(struct config *config, struct upgrade *upgrade, struct failure *failure)
{
    struct node *node = region_reserve(sizeof *node);
    if (!node) {
        fail(failure, "out of memory");
        return NULL;
    }
    node->first_config = node->config = config;
    node->keyring.settings = &config->keys;
    node->keyring.command_queue = &node->control.command_queue;
    node->ha.config = config;
    node->ha.counters = &node->control.counters;
    node->ha.is_stopping = &node->is_stopping;
    node->ha.while_waiting = tend_standby;
    node->ha.context = node;
    node->state_dir = node->doorbell = -1;
    node->upgrade = upgrade;
    node->failure = failure;
    return node;
}

bool node_open(struct node *node)
{
    struct failure *failure = node->failure;
    const char *path = node->config->state_dir;
    if (!config_load_secrets(node->config, failure))
        return false;
    if (!make_loop(node) || !node_health_start(node))
        return fail(failure, "the control loop did not start");
    node->ha.loop = node->loop;

    node->state_dir = state_dir_open(path, failure);
    if (node->state_dir < 0 || !node_open_store(node, failure))
        return false;
    const struct ibcf_policy *ibcf = &node->config->policy.ibcf;
    if (ibcf->outside && !keyring_load(&node->keyring, node->state_dir, path, failure))
        return false;
    if (!ibcf->keeps_records)
        return true;
    node->ha.cdr_writer = node->cdr_writer =
        cdr_writer_open(node->config, node->state_dir, failure);
    return node->cdr_writer;
}

bool node_start(struct node *node)
{
    struct failure *failure = node->failure;
    const struct config *config = node->config;
    node->dataplane = dataplane_create(&config->settings, &config->policy, failure);
    node->ha.dataplane = node->dataplane;
    log_output_start(); /* only now, so that these threads stay off the workers' cores */
    node->systemd = service_manager_open();
    struct dns_channel *dns = &node->resolver.channel;
    if (!node->dataplane || !dns_channel_open(dns, node->loop, &config->dns, failure))
        return false;
    if (config->store.backend == STORE_REDIS &&
        !rx_spare_open(&node->rx_spare, &config->qos, node->loop, dns, &node->control.counters))
        return fail(failure, "out of memory");

    if (!lease_await_vacancy(&node->ha, failure) || !start_workers(node, failure))
        return false;
    if (!qos_open(&node->control.qos, node->loop, dns, failure) || !node_restore(node, failure))
        return false;
    rx_spare_serve(&node->rx_spare, &node->control.qos);
    if (event_add(node->ringing, NULL) != 0 || event_add(node->poll, &(struct timeval){0}) != 0)
        return fail(failure, "the control loop did not start");
    return true;
}

void node_serve(struct node *node)
{
    unsigned workers = node->config->settings.workers;
    node_health_assess(node);
    service_manager_tell(node->systemd, "READY=1");
    log_milestone("ready: %u worker%s, %s parser, %s", workers, workers == 1 ? "" : "s",
                  dataplane_parser_name(node->dataplane), dataplane_crypto_name(node->dataplane));
    upgrade_conclude(node->upgrade, NULL);
    event_base_dispatch(node->loop);
}

/* Without a store, a policy server would keep the bearers of calls that nobody follows. With a
 * lease, a standby is waiting for it. */
void node_leave(struct node *node)
{
    if (node->is_deposed)
        return;
    struct qos *qos = &node->control.qos;
    const struct state_store *store = node->ha.recovery.writer.store;
    uint32_t patience = store && store->lease ? store->lease / 4 : LEAVING_TIME;
    uint64_t deadline = clock_milliseconds() + (patience < LEAVING_TIME ? patience : LEAVING_TIME);
    event_del(node->poll);
    event_del(node->ringing);
    while (!qos_leave(qos) && qos->now < deadline) {
        qos_flush(qos);
        event_base_loopexit(node->loop, &(struct timeval){.tv_usec = BUSY_POLL});
        event_base_dispatch(node->loop);
        qos_tick(qos, clock_milliseconds());
        node_hear_store(node);
    }
}

static void leave_signals(struct node *node)
{
    for (size_t i = 0; i < LENGTH_OF(node->signals); i++)
        event_del(node->signals[i]);
    upgrade_hold_signals();
}

bool node_destroy(struct node *node)
{
    bool is_orderly = node->is_stopping && !node->is_deposed;
    if (upgrade_is_asked(node->upgrade))
        leave_signals(node);
    if (node->dataplane)
        dataplane_halt(node->dataplane);
    cdr_writer_stop(node->cdr_writer);
    node_save_last(node);
    reload_await(&node->reload); /* which may hang, and uses the CDR writer */
    cdr_writer_close(node->cdr_writer);
    if (node->dataplane)
        dataplane_stop(node->dataplane);
    replay_file_close(&node->replay_file);
    explicit_bzero(&node->keyring, sizeof node->keyring);
    dns_channel_close(&node->resolver.channel);
    rx_spare_close(&node->rx_spare);
    control_destroy(&node->control);
    recovery_destroy(&node->ha.recovery);
    reload_stop(node);
    node_health_stop(node);
    service_manager_close(node->systemd);
    if (node->poll)
        event_free(node->poll);
    if (node->ringing)
        event_free(node->ringing);
    for (size_t i = 0; i < LENGTH_OF(node->signals) && node->signals[i]; i++)
        event_free(node->signals[i]);
    if (node->loop)
        event_base_free(node->loop);
    if (node->doorbell >= 0)
        close(node->doorbell);
    if (node->state_dir >= 0)
        close(node->state_dir);
    region_release(node, sizeof *node);
    return is_orderly;
}

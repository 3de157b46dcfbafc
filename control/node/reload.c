#include "node/reload.h"

#include <errno.h>
#include <stdlib.h>

#include <imsedge/base/clock.h>

#include "cdr/writer.h"
#include "node/node.h"
#include "runtime/bounded_job.h"
#include "runtime/log.h"

uint64_t reload_ask(struct reload *reload)
{
    reload->is_wanted = true;
    return reload->started + 1;
}

uint64_t reload_ask_for_keys(struct reload *reload)
{
    reload->wants_keys = true;
    return reload->started + 1;
}

static void load_config(struct reload *reload)
{
    struct config *config = malloc(sizeof *config);
    fail(&reload->failure, "out of memory");
    bool is_read =
        config && config_load(config, reload->previous, reload->previous->file, &reload->failure);
    if (is_read && config_may_replace(config, reload->previous, &reload->failure) &&
        config_load_secrets(config, &reload->failure)) {
        reload->loaded = config;
        reload->hosts = hosts_file_read();
    } else {
        if (is_read)
            config_release(config);
        free(config);
    }
}

/* The CDR writer keeps the peers' names in a mapped file. */
static void *load(void *argument)
{
    struct reload *reload = argument;
    if (reload->reads_config)
        load_config(reload);
    const struct config *config = reload->loaded ? reload->loaded : reload->previous;
    if (reload->loaded) {
        cdr_writer_take_policy(reload->cdr_writer, &config->policy);
        reload->reads_keys = config->policy.ibcf.outside;
    }
    if (reload->reads_keys)
        reload->has_keys = keyring_fetch(&reload->secrets, &config->keys, reload->state_dir,
                                         config->state_dir, &reload->keys_failure);
    atomic_store(&reload->is_done, true);
    return NULL;
}

static void discard(const struct node *node, struct config *config)
{
    if (config)
        config_release(config);
    if (config != node->first_config && config != node->serving_config)
        free(config);
}

static void warn_of_stranded_calls(const struct node *node, struct config *config)
{
    const struct ibcf_policy *ibcf = &config->policy.ibcf;
    for (uint32_t i = 0; i < ibcf->peer_count && config->warning_count < CONFIG_WARNING_LIMIT;
         i++) {
        unsigned long long calls =
            node_total(node, &node->control.counters.peers[REALM_FIRST_PEER + i][PEER_CALLS]);
        if (calls && ibcf->peers[i].is_retired)
            fail(&config->warnings[config->warning_count++],
                 "the peer '%s' has gone, and can no longer end its calls (%llu). List it again, "
                 "or run 'imsedge ctl release %s'",
                 ibcf->peers[i].name, calls, ibcf->peers[i].name);
    }
}

/* The number of one that has gone may become another's. */
static void end_drains_of_gone_peers(struct node *node, const struct config *config)
{
    const struct ibcf_policy *before = &node->config->policy.ibcf;
    for (unsigned realm = REALM_FIRST_PEER; realm < REALM_FIRST_PEER + before->peer_count;
         realm++) {
        const struct border_peer *peer = peer_of(&config->policy.ibcf, realm);
        if (!peer || peer->is_retired || strcmp(peer->name, peer_of(before, realm)->name) != 0)
            atomic_store(&dataplane_drain(node->dataplane)->has_peer[realm], false);
    }
}

struct keys_job {
    struct keyring_settings settings;
    int state_dir;
    char state_path[PATH_MAX];
    bool has_keys;
    struct hiding_secrets secrets;
    struct failure failure;
};

static void fetch_keys(void *state)
{
    struct keys_job *job = state;
    job->has_keys = keyring_fetch(&job->secrets, &job->settings, job->state_dir, job->state_path,
                                  &job->failure);
}

void reload_keyring(struct node *node)
{
    if (!node->config->policy.ibcf.outside)
        return;
    struct keys_job job = {.settings = node->config->keys, .state_dir = node->state_dir};
    snprintf(job.state_path, sizeof job.state_path, "%s", node->config->state_dir);
    if (!bounded_job_run(fetch_keys, &job, sizeof job, node_disk_patience(node)))
        fail(&job.failure, "their disk hangs");
    if (job.has_keys)
        keyring_take(&node->keyring, &job.secrets);
    else
        log_line(LOG_LEVEL_WARNING, "the hiding keys stay as they were: %s", job.failure.message);
}

static void put_in_force(struct node *node, struct config *config)
{
    if (node->ha.is_serving)
        warn_of_stranded_calls(node, config);
    else
        standby_take_config(&node->ha, config);
    end_drains_of_gone_peers(node, config);
    node->reload.replaced = node->config;
    node->ha.config = node->resolver.config = node->config = config;
    log_configure(config->log);
    if (!node->reload.cdr_writer)
        cdr_writer_take_policy(node->cdr_writer, &config->policy);
    node->reload.publication = dataplane_publish(node->dataplane, &config->policy);
    if (node->ha.is_serving)
        control_take_config(&node->control, config);
    node->rx_spare.qos.settings = &config->qos;
    node->keyring.settings = &config->keys;
    free(node->resolver.channel.hosts);
    node->resolver.channel.hosts = node->reload.hosts;
    node->reload.hosts = NULL;
    for (unsigned i = 0; i < config->warning_count; i++)
        log_line(LOG_LEVEL_WARNING, "%s", config->warnings[i].message);
}

static void take_keys(struct node *node)
{
    struct reload *reload = &node->reload;
    if (reload->has_keys) {
        keyring_take(&node->keyring, &reload->secrets);
        keyring_tick(&node->keyring, clock_calendar());
    } else if (reload->reads_keys) {
        log_line(LOG_LEVEL_WARNING, "the hiding keys stay as they were: %s",
                 reload->keys_failure.message);
    }
}

static void conclude(struct node *node)
{
    struct reload *reload = &node->reload;
    if (reload->reads_config) {
        if (reload->has_failed)
            log_line(LOG_LEVEL_ERROR, "the old configuration stays in force: %s",
                     reload->failure.message);
        else
            log_milestone("reloaded %s", node->config->file);
        service_manager_tell(node->systemd, "READY=1");
    }
    node->observer.reloaded(node->observer.context, reload->started,
                            reload->has_failed ? &reload->failure : NULL);
}

/* The thread has ended, or has not started. */
static void take_result(struct node *node)
{
    struct reload *reload = &node->reload;
    if (reload->reads_config)
        reload->has_failed = !reload->loaded;
    if (reload->loaded)
        put_in_force(node, reload->loaded);
    take_keys(node);
    if (!reload->loaded)
        conclude(node);
    reload->loaded = NULL;
}

/* A standby's CDR writer is the control thread's alone. */
static void start(struct node *node)
{
    struct reload *reload = &node->reload;
    reload->reads_config = reload->is_wanted;
    reload->reads_keys = reload->wants_keys;
    reload->is_wanted = reload->wants_keys = reload->has_keys = false;
    reload->started++;
    reload->previous = node->config;
    reload->state_dir = node->state_dir;
    reload->cdr_writer = node->ha.is_serving ? node->cdr_writer : NULL;
    atomic_store(&reload->is_done, false);
    if (reload->reads_config)
        service_manager_tell(node->systemd, "RELOADING=1");
    reload->is_running = !(errno = pthread_create(&reload->thread, NULL, load, reload));
    if (reload->is_running)
        return;
    fail(&reload->failure, "no thread to read it: %s", strerror(errno));
    reload->keys_failure = reload->failure;
    take_result(node);
}

void reload_await(struct reload *reload)
{
    if (reload->is_running)
        pthread_join(reload->thread, NULL);
    reload->is_running = false;
}

bool reload_tick(struct node *node)
{
    struct reload *reload = &node->reload;
    bool is_asked_for = reload->is_wanted || reload->wants_keys;
    if (reload->is_running && atomic_load(&reload->is_done)) {
        reload_await(reload);
        take_result(node);
    } else if (reload->replaced && dataplane_has_taken(node->dataplane, reload->publication)) {
        discard(node, reload->replaced);
        reload->replaced = NULL;
        conclude(node);
    } else if (is_asked_for && !reload->is_running && !reload->replaced) {
        start(node);
    }
    return is_asked_for || reload->is_running || reload->replaced;
}

void reload_stop(struct node *node)
{
    explicit_bzero(&node->reload.secrets, sizeof node->reload.secrets);
    free(node->reload.hosts);
    discard(node, node->reload.loaded);
    discard(node, node->reload.replaced);
    discard(node, node->config);
    if (node->serving_config != node->first_config)
        free(node->serving_config);
}

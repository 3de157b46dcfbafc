#include "node/reload.h"

#include <errno.h>
#include <stdlib.h>

#include <systemd/sd-daemon.h>

#include "cdr/writer.h"
#include "node/node.h"
#include "runtime/log.h"

uint64_t reload_ask(struct reload *reload)
{
    reload->is_wanted = true;
    return reload->started + 1;
}

static void *load(void *argument)
{
    struct reload *reload = argument;
    struct config *config = malloc(sizeof *config);
    fail(&reload->failure, "out of memory");
    bool is_read =
        config && config_load(config, reload->previous, reload->previous->file, &reload->failure);
    if (is_read && config_may_replace(config, reload->previous, &reload->failure) &&
        config_load_secrets(config, &reload->failure)) {
        reload->loaded = config;
    } else {
        if (is_read)
            config_release(config);
        free(config);
    }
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

void reload_keyring(struct node *node)
{
    struct failure failure;
    if (node->config->policy.ibcf.outside &&
        !keyring_load(&node->keyring, node->state_dir, node->config->state_dir, &failure))
        log_line(LOG_LEVEL_WARNING, "the hiding keys stay as they were: %s", failure.message);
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
    cdr_writer_take_policy(node->cdr_writer, &config->policy);
    node->reload.publication = dataplane_publish(node->dataplane, &config->policy);
    if (node->ha.is_serving)
        control_take_config(&node->control, config);
    node->rx_spare.qos.settings = &config->qos;
    node->keyring.settings = &config->keys;
    reload_keyring(node);
    for (unsigned i = 0; i < config->warning_count; i++)
        log_line(LOG_LEVEL_WARNING, "%s", config->warnings[i].message);
}

static void conclude(struct node *node)
{
    struct reload *reload = &node->reload;

    if (reload->has_failed)
        log_line(LOG_LEVEL_ERROR, "the old configuration stays in force: %s",
                 reload->failure.message);
    else
        log_milestone("reloaded %s", node->config->file);
    sd_notify(0, "READY=1");
    node->observer.reloaded(node->observer.context, reload->started,
                            reload->has_failed ? &reload->failure : NULL);
}

static void start(struct node *node)
{
    struct reload *reload = &node->reload;
    reload->is_wanted = false;
    reload->started++;
    reload->previous = node->config;
    atomic_store(&reload->is_done, false);
    sd_notify(0, "RELOADING=1");
    reload->is_running = !(errno = pthread_create(&reload->thread, NULL, load, reload));
    if (reload->is_running)
        return;
    reload->has_failed = !fail(&reload->failure, "no thread to read it: %s", strerror(errno));
    conclude(node);
}

bool reload_tick(struct node *node)
{
    struct reload *reload = &node->reload;
    if (reload->is_running && atomic_load(&reload->is_done)) {
        pthread_join(reload->thread, NULL);
        reload->is_running = false;
        reload->has_failed = !reload->loaded;
        if (reload->loaded)
            put_in_force(node, reload->loaded);
        else
            conclude(node);
        reload->loaded = NULL;
    } else if (reload->replaced && dataplane_has_taken(node->dataplane, reload->publication)) {
        discard(node, reload->replaced);
        reload->replaced = NULL;
        conclude(node);
    } else if (reload->is_wanted && !reload->is_running && !reload->replaced) {
        start(node);
    }
    return reload->is_wanted || reload->is_running || reload->replaced;
}

void reload_stop(struct node *node)
{
    if (node->reload.is_running)
        pthread_join(node->reload.thread, NULL);
    discard(node, node->reload.loaded);
    discard(node, node->reload.replaced);
    discard(node, node->config);
    if (node->serving_config != node->first_config)
        free(node->serving_config);
}

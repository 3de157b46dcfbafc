/* The data plane as the control thread sees it. Every function is for the thread that started it,
 * and a process starts it at most once, as DPDK demands. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/messages/channel.h>
#include <imsedge/messages/counters.h>
#include <imsedge/messages/drain.h>
#include <imsedge/messages/health.h>
#include <imsedge/messages/watch.h>

struct dataplane;

/* Starts DPDK, and opens no device; NULL on failure. `settings` outlives the data plane. `policy`
 * is published by RCU, and the caller goes on owning it. */
struct dataplane *dataplane_create(const struct settings *settings, const struct policy *policy,
                                   struct failure *failure);
/* Has memory ready for so many phones, as faulting it in is much of what restoring them costs. */
void dataplane_expect(struct dataplane *dataplane, uint32_t phones);
/* Opens the devices and starts the workers, which serve once their watch gives them a serving
 * deadline. */
bool dataplane_start(struct dataplane *dataplane, const uint8_t token_key[TOKEN_KEY_SIZE],
                     struct failure *failure);
/* Whether another process on this machine may have a device that cannot be shared. */
bool dataplane_may_be_in_use(const struct dataplane *dataplane);
bool dataplane_has_started(const struct dataplane *dataplane);
/* Stops the workers, which report their last calls first. */
void dataplane_halt(struct dataplane *dataplane);
/* After that: moves what the workers have left for a successor to the end of `items`. */
void dataplane_collect_handover(struct dataplane *dataplane, struct handover_items *items);

/* Halts the workers, and then it frees everything, the channels too. */
void dataplane_stop(struct dataplane *dataplane);

struct channel *dataplane_channel(struct dataplane *dataplane, unsigned worker);
const struct counters *dataplane_counters(const struct dataplane *dataplane, unsigned worker);
struct watch *dataplane_watch(struct dataplane *dataplane);
/* What the workers answer OPTIONS by. */
struct health_summary *dataplane_health(struct dataplane *dataplane);
struct drain *dataplane_drain(struct dataplane *dataplane);
/* For a set that has not been removed. Returns the highest sequence number that it has sent. Until
 * it is installed that is 0, and `progress` is left alone. */
uint32_t dataplane_sa_progress(const struct dataplane *dataplane, uint32_t sa_set,
                               struct sa_progress *progress);
/* A set that has neared its limit since the last call, or 0. It may be gone. */
uint32_t dataplane_thirsty_set(struct dataplane *dataplane, unsigned worker);
const char *dataplane_parser_name(const struct dataplane *dataplane);
const char *dataplane_crypto_name(const struct dataplane *dataplane);

/* A link that was deleted is gone for good, even if another takes its name. */
enum link_state { LINK_DOWN, LINK_UP, LINK_GONE, LINK_RESETTING };

struct link_status {
    enum link_state state;
    unsigned mtu;
    bool rss;
    bool checksum_offload;
    unsigned queues;
    uint8_t mac[6];
    const char *driver; /* DPDK's name for it, or NULL for a device of our own */
    unsigned resets;    /* that the device has asked for, and come back from */
    bool is_on_backup;  /* of a bond, as is the next */
    bool is_spare_down; /* whichever of its ports is not in use */
    uint64_t missed;    /* packets that the device dropped before a worker saw them */
    uint64_t read_at;   /* by the monotonic clock */
};

/* As a thread of its own has last read it, 100 ms ago at most unless the device hangs. */
struct link_status dataplane_link(struct dataplane *dataplane, unsigned interface);
/* Has a worker tell the link where the interface's addresses are. */
void dataplane_announce(struct dataplane *dataplane, unsigned interface);

/* The earlier policy may be freed once the workers have taken this one. */
uint64_t dataplane_publish(struct dataplane *dataplane, const struct policy *policy);
bool dataplane_has_taken(const struct dataplane *dataplane, uint64_t publication);

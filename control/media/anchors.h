/* The IMS-ALG (TS 24.229 6.7) on the control thread: the calls whose media is anchored.
 *
 *   worker -> anchors.c -> forks.c -> relay.c -> allocation.c -> gateway.c
 *                |                       |
 *     host_names.c, qos/           anchored_sdp.c -> rewriting/
 */
#pragma once

#include <imsedge/base/random.h>
#include <imsedge/base/serializer.h>

#include "media/allocation.h"
#include "media/host_memory.h"
#include "runtime/command_queue.h"

TAILQ_HEAD(anchor_list, anchor);

struct anchors {
    const struct policy *policy;
    struct command_queue *command_queue;
    struct qos *qos;
    struct dns_channel *dns; /* or NULL */
    struct gateway_pool pool;

    struct anchor **calls; /* for each worker in turn, by that worker's index */
    size_t calls_per_worker;
    uint32_t count;
    uint32_t lookups; /* that are open; see host_names.c */
    struct host_memory hosts;
    struct anchor_list all;
    struct anchor_list watched;             /* by when they are next looked at */
    struct anchor_list ready[WORKER_LIMIT]; /* with something to tell */
};

/* `anchors` is zeroed but for its fields up to the pool's context. Destroy it after a failure too,
 * and only once the workers have stopped. Live calls keep their ports, for the next run. */
bool anchors_init(struct anchors *anchors);
void anchors_destroy(struct anchors *anchors);

/* Runs the timers that are due, and sends what has piled up, to gateways and to workers. */
void anchors_turn(struct anchors *anchors, uint64_t now);

/* The events of a worker whose outbox has room. Any call may be named, anchored or not. */
void anchors_take_query(struct anchors *anchors, struct media_query *query);
void anchors_take_failure(struct anchors *anchors, uint32_t index, uint8_t shard,
                          bool had_early_sdp);
void anchors_take_end(struct anchors *anchors, uint32_t index, uint8_t shard, uint32_t record);
void anchors_end_old_call(struct anchors *anchors, uint64_t key);

/* handover.c: the ringing call that these facts name, if it is anchored. */
void anchors_serialize_call(struct serializer *serializer, struct anchors *anchors,
                            const struct call_facts *facts);

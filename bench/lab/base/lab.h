/* imsedge-lab: phones and a core on one thread, on the same stack, ESP and parser as the product.
 * The tests also hold those against outside implementations, which this cannot do.
 *
 * This is the state that all its parts share. loop/ makes and frees them. */
#pragma once

#include <stdio.h>

#include "esp/queue.h"
#include "lab/base/backoff.h"
#include "lab/base/iv_record.h"
#include "lab/base/options.h"
#include "lab/base/subscribers.h"
#include "lab/base/tally.h"
#include "lab/base/wire.h"
#include "net/idle.h"
#include "net/tcp/tcp.h"
#include "sip/reply.h"
#include "transport/stream/framer.h"

enum { LAB_CORE, LAB_ACCESS }; /* interfaces */

struct lab {
    const struct lab_options *options;
    struct settings settings;
    struct network network;
    struct counters counters;
    struct stack stack;
    struct wire wire;
    uint64_t nanoseconds; /* at this turn */
    struct iv_record ivs;
    struct esp_engine engine;
    struct esp_queue opening;
    struct esp_queue sealing;
    struct tcp tcp;
    struct framing framing;
    struct rte_mbuf *segment;         /* being written */
    struct tcp_connection *answering; /* while a request that came over TCP is being handled */
    struct sip_scanner scanner;
    struct sip_edit edit;
    struct milenage milenage;
    struct subscribers subscribers;
    struct idle idle;
    struct core *core;
    struct phones *phones; /* NULL for a core alone, as are the next two */
    struct attempts *attempts;
    struct sweep *sweep;
    struct retransmitter *retransmitter; /* or NULL */
    struct policy_server *policy_server; /* or NULL */
    struct lab_gateway *gateway;         /* or NULL */
    bool draws_ladder;
    int signals; /* readable on SIGINT, SIGTERM, SIGUSR1 and SIGUSR2 */
    bool may_step;
    bool may_reconnect;
    uint64_t next_signal_check;
    bool interrupted;

    struct tally tallies[SCENARIO_COUNT];
    uint64_t busy; /* nanoseconds of the turns that had work */
    uint64_t turn_began;
    uint64_t sent_before_turn;
    uint64_t retransmissions;
    uint64_t acks; /* that reached a callee */
    uint64_t byes;
    bool tolerates_failures; /* otherwise an attempt that does not complete is a fault */

    /* Whatever was not as it should be, and the first example. */
    uint64_t faults;
    char first_fault[REMARK_SIZE];
};

/* Counts a fault, and keeps the words of the first. `message` may be NULL. */
void lab_fault(struct lab *lab, const char *what, const struct sip_message *message);
/* Notes a fault if the attempt should not have ended so. */
void lab_judge_ending(struct lab *lab, struct ending ending);
/* The same, and tallies it. */
void lab_count_ending(struct lab *lab, enum scenario scenario, struct ending ending);
/* A first request has succeeded. `planned` is when it was to be sent, in nanoseconds. */
void lab_count_latency(struct lab *lab, enum scenario scenario, uint64_t planned);
/* The attempts of every scenario together. */
struct tally lab_total(const struct lab *lab);

static inline uint64_t lab_completed(const struct lab *lab, enum scenario scenario)
{
    return lab->tallies[scenario].outcomes[OUTCOME_COMPLETED];
}

/* Those of every scenario that is a call. */
static inline uint64_t lab_completed_calls(const struct lab *lab)
{
    return lab_completed(lab, SCENARIO_CALL) + lab_completed(lab, SCENARIO_VOLTE) +
           lab_completed(lab, SCENARIO_CALL_IN) + lab_completed(lab, SCENARIO_EMERGENCY);
}

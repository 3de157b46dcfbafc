/* imsedge-lab: phones and a core on one thread, on the same stack, ESP and parser as the product.
 * The tests also hold those against outside implementations, which this cannot do. */
#pragma once

#include <stdio.h>

#include "backoff.h"
#include "esp/queue.h"
#include "iv_record.h"
#include "net/idle.h"
#include "net/tcp/tcp.h"
#include "options.h"
#include "proxy/stream/framer.h"
#include "sip/reply.h"
#include "subscribers.h"
#include "tally.h"
#include "wire.h"

enum { LAB_CORE, LAB_ACCESS }; /* interfaces */

/* The columns of the ladder. */
enum actor { ACTOR_CALLER, ACTOR_CALLEE, ACTOR_PCSCF, ACTOR_PCRF, ACTOR_CORE, ACTOR_COUNT };

struct phone;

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
    struct repeater *repeater; /* or NULL */
    struct pcrf *pcrf;         /* or NULL */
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
    bool tolerates_failures; /* otherwise an attempt that does not complete is a fault */

    /* Whatever was not as it should be, and the first example. */
    uint64_t faults;
    char first_fault[REMARK_SIZE];
};

/* `lab` is zeroed. Close it after a failure too. */
bool lab_open(struct lab *lab, const struct lab_options *options, bool with_phones,
              struct failure *failure);
void lab_close(struct lab *lab);
/* Receives, runs timers and sends. False once a signal has asked us to stop. */
bool lab_turn(struct lab *lab);

void lab_fault(struct lab *lab, const char *what, const struct sip_message *message);
/* The registrations and attempts that are in progress. */
uint32_t lab_busy(const struct lab *lab);
void lab_count_ending(struct lab *lab, enum scenario scenario, const struct phone *phone,
                      struct ending ending);
/* A first request has succeeded. `planned` is when it was to be sent, in nanoseconds. */
void lab_count_latency(struct lab *lab, enum scenario scenario, uint64_t planned);
/* The attempts of every scenario together. */
struct tally lab_total(const struct lab *lab);

static inline uint64_t lab_completed(const struct lab *lab, enum scenario scenario)
{
    return lab->tallies[scenario].outcomes[OUTCOME_COMPLETED];
}

/* A message being written into its packet. With no packet, `out` has no room and sending is
 * nothing. */
struct draft {
    struct rte_mbuf *packet;
    struct builder out;
    bool over_tcp; /* a response to a request that came over TCP goes so anyway */
};

struct draft lab_draft(struct lab *lab, size_t size);
/* Through `set` if that is not NULL. */
void lab_send(struct lab *lab, struct draft *draft, enum actor sender, const struct endpoint *from,
              const struct endpoint *to, struct esp_set *set);

/* Copies `template`, with "$a" to "$z" replaced by values['a' - 'a'] and so on. */
typedef struct text template_values[26];
#define VALUE(letter) [(letter) - 'a']
void put_template(struct builder *out, struct text template, const template_values values);

/* Hands a padded message to the core or a phone. `connection` is NULL for UDP. */
void lab_deliver(struct lab *lab, struct text text, const struct tcp_key *ends,
                 struct tcp_connection *connection);

/* connections.c: TCP, which the core and the phones both accept */
bool connections_init(struct lab *lab);
/* On the connection with this key, which is made if there is none. */
void connections_send(struct lab *lab, const struct tcp_key *key, struct text message);

/* ladder.c */
void ladder_heading(bool has_pcrf);
void ladder_line(enum actor from, enum actor to, struct text label, char stroke);
void ladder_arrow(enum actor from, enum actor to, struct text message, bool is_protected);

/* The verbs: call.c and load.c. They return the exit status. */
int lab_call(struct lab *lab);
int lab_load(struct lab *lab);

/* A transaction-stateful proxy (RFC 3261 16) for one worker. It validates, matches, retransmits and
 * writes; a role decides where each request goes, and what changes on the way. */
#pragma once

#include <imsedge/base/random.h>
#include <imsedge/messages/counters.h>
#include <imsedge/messages/drain.h>

#include "proxy/emergency.h"
#include "proxy/overload/feedback.h"
#include "proxy/overload/refused.h"
#include "proxy/overload/throttle.h"
#include "proxy/parking.h"
#include "proxy/role.h"
#include "transport/flow.h"
#include "transport/transport.h"

enum { ROLE_LIMIT = 8 };

/* "host:port" for one of our addresses. */
struct own_name {
    uint8_t length;
    char text[OWN_NAME_SIZE];
};

enum own_port { OWN_PORT_PLAIN, OWN_PORT_PROTECTED, OWN_PORT_TLS, OWN_PORT_COUNT };

/* Messages that are parked for the control thread: half the event ring, so that a question always
 * finds room unless other events crowd it. */
enum { QUERY_LIMIT = CHANNEL_CAPACITY / 2 };

struct health_summary;

struct proxy {
    /* Set before proxy_init. */
    const struct settings *settings;
    const struct sip_scanner *scanner;
    const struct fingerprint_key *key;
    struct random_stream *random;
    struct counters *counters;
    struct transport *transport;
    struct flows *flows;
    struct channel *channel;
    struct emergency_callers *emergency_callers; /* or NULL, where none are remembered */
    const struct health_summary *health;         /* or NULL, where the node is always well */
    const struct drain *drain;                   /* or NULL */
    unsigned worker;

    /* Set by the worker at each turn. */
    const struct policy *policy;
    uint64_t now;
    enum stop_stage stop_stage;

    bool has_late_request; /* taken on during a stop; the worker clears it */

    struct tracer *tracer;         /* NULL while no trace runs */
    struct rule_trace *rule_trace; /* or NULL */
    unsigned role_count;
    struct role *roles[ROLE_LIMIT];
    struct signer signer;
    struct fingerprint_key lasting_key; /* the same in a later run */
    uint32_t mark;                      /* likewise, and tells nothing of that key */
    /* As advertised, and then for local neighbours. */
    struct own_name names[2][INTERFACE_LIMIT][FAMILY_COUNT][OWN_PORT_COUNT];
    struct refused_requests refused;
    struct shares shares;
    struct message_store store;
    struct transactions transactions;
    struct parking parking;
    struct local_request *finished_local_requests; /* that found the ring full */

    struct names hops;

    struct feedback feedback;
    struct throttles throttles;
    struct admission admission;

    /* Working space, too large for the stack. */
    struct sip_edit edit;
    struct sip_message recalled;
    struct sip_buffer recall_buffer;
    struct sip_buffer scratch;
    struct sip_buffer spare;
    struct sip_buffer received; /* the request that is getting a further branch */
    struct sip_buffer repaired; /* the message in hand, if it came malformed */

    /* See handover/handover.h. */
    struct handover_items handover; /* for the next run, or at first from the one before */
    size_t deferred_bytes;
    uint32_t deferred_by[256]; /* of those, by the low bits of a flow or a realm */
    bool has_taken_over;       /* and has not served since */
};

/* Destroy it after a failure too. */
bool proxy_init(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE]);
void proxy_destroy(struct proxy *proxy);
/* `role` has its hooks, and outlives the proxy. There is room for ROLE_LIMIT. */
void proxy_add_role(struct proxy *proxy, struct role *role);
void proxy_take_key(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE]);

/* A padded message, as the transport hands it up. */
struct arrival {
    struct text text;
    struct origin origin;
    enum cause fault; /* that the transport has found: the message is only to be refused */
    unsigned owner;   /* the result: if that is another worker, the message has been left alone */
};

void proxy_receive(struct proxy *proxy, struct arrival *arrivals, unsigned count);
/* Runs the timers that are due, or a bounded share of them. True if more may be due. */
bool proxy_expire(struct proxy *proxy);

/* A request's connection has failed before the peer had all of it. */
void proxy_undelivered(struct proxy *proxy, struct receipt receipt, bool had_connected);

/* What the control thread has sent. */
/* NULL ends the trace. */
void proxy_set_tracer(struct proxy *proxy, struct tracer *tracer);
void proxy_take_name(struct proxy *proxy, struct name_query *query);
void proxy_run_local_request(struct proxy *proxy, struct local_request *local_request);

/* For roles. */

/* These two set the request's target, where that is no flow. */
void routing_set_direct(struct request *request, const struct destination *destination);
/* By `request->routing`. If a name is not known yet, the request will be written and then wait. */
enum cause routing_set(struct request *request);
/* Acknowledges a failure, and sends its request to the next candidate. False, having done nothing,
 * if there is none. */
bool routing_try_next(struct response *response);

/* The request's transaction, made on first use; NULL if the table is full. */
struct transaction *request_transaction(struct request *request);
/* Has that transaction keep the request as it came, until its final response. */
enum cause request_keep_received(struct request *request);
/* That request, until the next use of `buffer`. */
struct text transaction_received(const struct proxy *proxy, const struct transaction *transaction,
                                 struct origin *origin, struct sip_buffer *buffer);
/* Sends 100 to an INVITE that has its transaction, once. */
void answer_trying(struct request *request);

/* A transaction for a request of a role's own, which may be an ACK. NULL if the table is full. */
struct transaction *local_create(struct proxy *proxy, const struct role *role,
                                 enum sip_method method, uint8_t shard);
/* Readies `request` for that. `message` has BLANK_VIA. The role then sets the target. */
void local_init(struct request *request, struct proxy *proxy, struct transaction *transaction,
                const struct sip_message *message);
/* Sends it, or with a `cause` fails it. Either way the role is told once it has finished. */
void local_send(struct request *request, enum cause cause);

/* Fails an INVITE upstream, and cancels it downstream with these header lines. With none it is not
 * cancelled, as its final response is at hand. One that is parked fails when it is resumed. */
void proxy_abort(struct proxy *proxy, struct transaction *invite, enum cause cause,
                 struct text reason);

/* The object that has a response's branch. NULL if that has ended, and for a request. */
struct transaction *transaction_answered_by(struct proxy *proxy, const struct sip_message *message);

/* The request as we sent it on, parsed into the proxy's working space; NULL once it is gone. */
const struct sip_message *proxy_recall_request(struct proxy *proxy, const struct branch *branch);

/* Names the rule that the request meets next, for "imsedge explain". */
static inline void request_meets(const struct request *request, const char *rule)
{
    rules_name(&request->run, rule);
}

/* As this neighbour knows us. Empty if the interface lacks its family, or that port. */
static inline struct text proxy_own_name(const struct proxy *proxy, unsigned interface,
                                         const struct ip_address *neighbour, enum own_port port)
{
    const struct own_name *name = &proxy->names[false][interface][ip_family(neighbour)][port];
    if (proxy->settings->advertises && settings_is_local(proxy->settings, interface, neighbour))
        name = &proxy->names[true][interface][ip_family(neighbour)][port];
    return (struct text){name->text, name->length};
}

/* Outside ESP. */
static inline struct own_uri proxy_own_uri(const struct proxy *proxy, unsigned interface,
                                           const struct ip_address *neighbour,
                                           enum transport_kind transport)
{
    enum own_port port = transport == TRANSPORT_TLS ? OWN_PORT_TLS : OWN_PORT_PLAIN;
    return (struct own_uri){proxy_own_name(proxy, interface, neighbour, port), (uint8_t)transport};
}

static inline const struct sip_timers *proxy_timers(const struct proxy *proxy,
                                                    const struct hop *hop)
{
    return &proxy->policy->timers[hop->leg];
}

/* A transaction-stateful proxy (RFC 3261 16) for one worker. It validates, matches, retransmits and
 * writes; a role decides where each request goes, and what changes on the way. */
#pragma once

#include <imsedge/base/own_uri.h>
#include <imsedge/base/random.h>
#include <imsedge/messages/counters.h>

#include "proxy/dialog.h"
#include "proxy/emergency.h"
#include "proxy/observe/rule_trace.h"
#include "proxy/overload/admission.h"
#include "proxy/overload/feedback.h"
#include "proxy/overload/throttle.h"
#include "proxy/routing/candidates.h"
#include "proxy/transport.h"
#include "sip/reply.h"

enum action {
    ACTION_FORWARD,
    ACTION_REJECT,  /* answer with the cause's status, if it has one */
    ACTION_REPLACE, /* a failure from downstream is answered for with the cause instead */
    ACTION_ACCEPT,  /* answer a request with 200 ourselves */
    ACTION_TAKEN,   /* the role has parked it */
};

struct verdict {
    enum action action;
    enum cause cause;
};

static inline struct verdict verdict_of(enum action action)
{
    return (struct verdict){action, CAUSE_NONE};
}

static inline struct verdict verdict_forward(void)
{
    return verdict_of(ACTION_FORWARD);
}

static inline struct verdict verdict_reject(enum cause cause)
{
    return (struct verdict){ACTION_REJECT, cause};
}

/* The Route values of a request. Those from `first` to `list.count` are the ones that it keeps. */
struct routes {
    unsigned first;
    bool rewritten; /* in some way other than by moving `first` */
    struct sip_addresses list;
};

/* A request that the role is deciding on. It lasts for that call. */
struct request {
    struct proxy *proxy;
    const struct sip_message *message;
    struct origin origin;
    struct sip_edit *edit;
    struct transaction *transaction; /* NULL for an ACK, and until one is needed */
    uint64_t key;
    struct sip_stamp stamp;
    struct hop upstream;
    struct sip_uri uri; /* the Request-URI, as it will be sent */
    struct routes routes;
    bool at_border;                  /* it is the IBCF's */
    bool offers_feedback;            /* RFC 7339, and its sender is one that may have it */
    const struct sip_uri *own_route; /* the Route that named us, now removed; or NULL */

    /* The role sets these. */
    struct hop target;
    bool may_switch;     /* between UDP and TCP, as RFC 3261 18.1.1 says */
    struct own_uri self; /* as the target sees us */
    struct flow *flow;
    bool is_in_emergency_call;   /* the IBCF says so, since the proxy does not know its dialogs */
    struct text refusal_headers; /* whole lines, for a response of ours */

    /* See routing_set. */
    bool has_routing;
    struct candidate_hops hops;
    struct routing routing;
};

/* Likewise a response. Our Via is marked for removal already. */
struct response {
    struct proxy *proxy;
    const struct sip_message *message;
    struct sip_edit *edit;
    struct transaction *transaction;
    bool rewrites_vias; /* the role has written whole lines of them */
};

/* A response of ours, about to be written. */
struct refusal {
    enum cause cause;
    const struct sip_message *request; /* which may be malformed */
    const struct sip_uri *uri;         /* as it was, or would have been, sent on */
    const struct flow *flow;           /* or NULL */
};

struct role {
    /* Whether the origin may send this message at all. A refusal is silent. It may name the
     * origin's flow. */
    enum cause (*admit)(struct role *role, const struct sip_message *message,
                        struct origin *origin);
    struct verdict (*request)(struct role *role, struct request *request);
    /* A rejected response is dropped. If the transaction was parked, it fails with the cause. */
    struct verdict (*response)(struct role *role, struct response *response);
    /* No final response came from any hop, or the request could not be sent, as `cause` says.
     * Returns the cause to answer with. */
    enum cause (*failure)(struct role *role, struct transaction *transaction, enum cause cause);
    /* May write the end of a refusal: further headers, Content-Length and a body. */
    void (*explain)(struct role *role, const struct refusal *refusal, struct builder *out);
    /* A BYE that the role has made is over, one way or the other. */
    void (*concluded)(struct role *role, const struct transaction *transaction);
    /* The dialog's timer has fired. The role ends it, or starts that again. */
    void (*dialog_due)(struct role *role, struct dialog *dialog);
    /* A failure that we make from the request as it left gets back what privacy has taken. */
    void (*restore)(struct role *role, struct response *response);
    /* An INVITE that we have aborted has been answered all the same. */
    void (*unwanted_answer)(struct role *role, struct response *response);
    /* What a new request claims, and is entitled to. `flow` is its sender's, or NULL. */
    enum precedence (*precedence)(const struct request *request, const struct flow *flow);

    /* An anchored call's media has stopped. The caller holds the call meanwhile. */
    void (*media_stopped)(struct role *role, struct call *call);

    /* `concluded` to `precedence`, and `admit`, are for the P-CSCF alone, and these for the IBCF.
     */
    /* The shard that a request belongs to, whichever worker is asked. */
    uint8_t (*shard_of)(const struct request *request);
    /* The transaction's first final response has gone upstream, or none will. */
    void (*finished)(struct role *role, struct transaction *transaction, unsigned status);
};

/* "host:port" for one of our addresses. */
struct own_name {
    char text[55];
    uint8_t length;
};

enum own_port { OWN_PORT_PLAIN, OWN_PORT_PROTECTED, OWN_PORT_TLS, OWN_PORT_COUNT };

/* A request that waits for a name. */
struct waiter {
    struct receipt receipt;
    struct known_name *name;
};

enum { WAITER_LIMIT = 8192 };

/* Messages that are parked for the control thread: half the event ring, so that a question always
 * finds room unless other events crowd it. */
enum { QUERY_LIMIT = CHANNEL_CAPACITY / 2 };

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
    unsigned worker;

    /* Set by the worker at each turn. */
    const struct policy *policy;
    uint64_t now;

    struct tracer *tracer;         /* NULL while no trace runs */
    struct rule_trace *rule_trace; /* or NULL */
    struct role *role;             /* the P-CSCF */
    struct role *border;           /* the IBCF */
    struct signer signer;
    struct fingerprint_key lasting_key; /* the same in a later run */
    struct own_name names[INTERFACE_LIMIT][FAMILY_COUNT][OWN_PORT_COUNT];
    struct store store;
    struct transactions transactions;
    struct dialogs dialogs;
    struct calls calls;
    struct local_request *finished_local_requests; /* that found the ring full */
    unsigned waiter_count;
    struct names hops;
    struct waiter waiters[WAITER_LIMIT];
    struct feedback feedback;
    struct throttles throttles;
    struct admission admission;

    /* Working space, too large for the stack. */
    struct sip_edit edit;
    struct sip_message recalled;
    struct store_buffer recall_buffer;
    struct store_buffer scratch;
    struct store_buffer spare;
    struct store_buffer repaired; /* the message in hand, if it came malformed */
};

/* Destroy it after a failure too. */
bool proxy_init(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE]);
void proxy_destroy(struct proxy *proxy);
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
void proxy_take_name(struct proxy *proxy, struct name_query *query);
void proxy_run_local_request(struct proxy *proxy, struct local_request *local_request);

/* For roles. */

/* These two set the request's target outside the access side. */
void routing_set_direct(struct request *request, const struct destination *destination);
/* By `request->routing`. If a name is not known yet, the request will be written and then wait. */
enum cause routing_set(struct request *request);
/* Sends the request to its next candidate, after silence or after `failure`. False if there is
 * none. */
bool routing_try_next(struct proxy *proxy, struct transaction *transaction,
                      const struct sip_message *failure);

/* A transaction for a request of ours, which has BLANK_VIA. NULL if the table is full. */
struct transaction *own_create(struct proxy *proxy, enum sip_method method, uint8_t shard);
void own_send_to_core(struct proxy *proxy, struct transaction *transaction, struct text request,
                      const struct routing *routing);
/* Of `request`, the proxy, the message and what a role sets are needed. */
void own_send(struct request *request, struct transaction *transaction);
/* Cancels an INVITE downstream, with these header lines. Its sender gets the outcome. */
void proxy_cancel(struct proxy *proxy, struct transaction *invite, struct text reason);
/* Fails an INVITE upstream at once, and cancels it downstream with these header lines. With none
 * it is not cancelled, as its final response is at hand. */
void proxy_abort(struct proxy *proxy, struct transaction *invite, enum cause cause,
                 struct text reason);

/* The request's transaction, made on first use; NULL if the table is full. */
struct transaction *request_transaction(struct request *request);
/* Holds a transaction still, absorbing retransmissions, until the role resumes it. */
void proxy_park(struct transaction *transaction);
/* Readies `request` again for a parked transaction, from the message that it first parsed. */
void proxy_resume_request(struct proxy *proxy, struct transaction *transaction,
                          const struct sip_message *message, const struct origin *origin,
                          struct request *request);
void proxy_conclude_request(struct request *request, struct verdict verdict);
void proxy_resume_response(struct proxy *proxy, struct transaction *transaction,
                           const struct sip_message *message, struct response *response);
void proxy_conclude_response(struct response *response, struct verdict verdict);

/* These hold a message of a call, and ask `query` about it if that is not NULL. A request other
 * than ACK has its transaction. */
struct verdict proxy_hold_request(struct request *request, struct call *call,
                                  struct media_query *query);
struct verdict proxy_hold_response(struct response *response, struct call *call,
                                   struct media_query *query);

/* Takes up the message that was asked about as the answer has it, or refuses it if it is a request;
 * and then those behind it. The caller holds the call meanwhile. */
void proxy_resume_asked(struct proxy *proxy, struct call *call, const struct media_query *answer);
void proxy_resume_held(struct proxy *proxy, struct call *call);

/* By a response's branch. NULL if it has ended, and for a request. */
struct transaction *transaction_answered_by(struct proxy *proxy, const struct sip_message *message);

/* The request as we sent it on, parsed into the proxy's working space; NULL once it is gone. */
const struct sip_message *proxy_recall_request(struct proxy *proxy,
                                               const struct transaction *transaction);

/* Names the rule that the request meets next, for "imsedge explain". */
static inline void request_meets(const struct request *request, const char *rule)
{
    if (__builtin_expect(request->proxy->rule_trace != NULL, 0))
        rule_trace_begin_rule(request->proxy->rule_trace, request->edit, rule);
}

static inline struct role *proxy_role(const struct proxy *proxy, bool at_border)
{
    return at_border ? proxy->border : proxy->role;
}

static inline struct text proxy_own_name(const struct proxy *proxy, unsigned interface,
                                         enum family family, enum own_port port)
{
    const struct own_name *name = &proxy->names[interface][family][port];
    return (struct text){name->text, name->length};
}

/* Outside ESP. */
static inline struct own_uri proxy_own_uri(const struct proxy *proxy, unsigned interface,
                                           const struct ip_address *neighbour,
                                           enum transport_kind transport)
{
    enum own_port port = transport == TRANSPORT_TLS ? OWN_PORT_TLS : OWN_PORT_PLAIN;
    return (struct own_uri){proxy_own_name(proxy, interface, ip_family(neighbour), port),
                            (uint8_t)transport};
}

static inline const struct sip_timers *proxy_timers(const struct proxy *proxy,
                                                    const struct hop *hop)
{
    return &proxy->policy->timers[hop->leg];
}

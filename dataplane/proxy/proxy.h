/* A transaction-stateful proxy (RFC 3261 16) for one worker. It validates, matches, retransmits and
 * writes; a role decides where each request goes, and what changes on the way. */
#pragma once

#include <imsedge/counters.h>
#include <imsedge/random.h>

#include "proxy/dialog.h"
#include "proxy/transport.h"
#include "sip/reply.h"

enum action {
    ACTION_FORWARD,
    ACTION_REJECT, /* answer with the cause's status, if it has one */
    ACTION_ACCEPT, /* answer a request with 200 ourselves */
    ACTION_TAKEN,  /* the role has parked it */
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

/* How a neighbour reaches us. */
struct own_uri {
    struct text name;  /* host and port; empty if it cannot */
    uint8_t transport; /* enum transport_kind */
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
    const struct sip_uri *own_route; /* the Route that named us, now removed; or NULL */

    /* The role sets these. */
    struct hop target;
    bool may_switch;     /* between UDP and TCP, as RFC 3261 18.1.1 says */
    struct own_uri self; /* as the target sees us */
    struct flow *flow;
    struct text refusal_headers; /* whole lines, for a rejection */
};

/* Likewise a response. Our Via is marked for removal already. */
struct response {
    struct proxy *proxy;
    const struct sip_message *message;
    struct sip_edit *edit;
    struct transaction *transaction;
};

struct role {
    /* Whether the origin may send this message at all. A refusal is silent. It may name the
     * origin's flow. */
    enum cause (*admit)(struct role *role, const struct sip_message *message,
                        struct origin *origin);
    struct verdict (*request)(struct role *role, struct request *request);
    /* A rejected response is dropped. If the transaction was parked, it fails with the cause. */
    struct verdict (*response)(struct role *role, struct response *response);
    /* No final response came, or the request could not be sent, as `cause` says. Returns the cause
     * to answer with, or none if the role goes on. */
    enum cause (*failure)(struct role *role, struct transaction *transaction, enum cause cause);
};

/* "host:port" for one of our addresses. */
struct own_name {
    char text[55];
    uint8_t length;
};

enum own_port { OWN_PORT_PLAIN, OWN_PORT_PROTECTED, OWN_PORT_TLS, OWN_PORT_COUNT };

struct proxy {
    /* Set before proxy_init. */
    const struct settings *settings;
    const struct sip_scanner *scanner;
    const struct fingerprint_key *key;
    struct random_stream *random;
    struct counters *counters;
    struct transport *transport;
    struct flows *flows;
    unsigned worker;

    /* Set by the worker at each turn. */
    const struct policy *policy;
    uint64_t now;

    struct role *role;
    struct signer signer;
    struct own_name names[INTERFACE_LIMIT][FAMILY_COUNT][OWN_PORT_COUNT];
    struct store store;
    struct transactions transactions;
    struct dialogs dialogs;

    /* Working space, too large for the stack. */
    struct sip_edit edit;
    struct sip_message recalled;
    struct store_buffer recall_buffer;
    struct store_buffer scratch;
};

/* Destroy it after a failure too. */
bool proxy_init(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE]);
void proxy_destroy(struct proxy *proxy);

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

/* For roles. */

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

/* The request as we sent it on, parsed into the proxy's working space; NULL once it is gone. */
const struct sip_message *proxy_recall_request(struct proxy *proxy,
                                               const struct transaction *transaction);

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

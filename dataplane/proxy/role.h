/* What the proxy asks of a role, and what it gives a role to work on. A worker has a list of roles,
 * each a `struct role` inside the role's own state. */
#pragma once

#include <imsedge/base/own_uri.h>

#include "proxy/overload/admission.h"
#include "proxy/routing/candidates.h"
#include "proxy/rules.h"
#include "proxy/transaction/transaction.h"
#include "sip/reply.h"

/* The Route values of a request. Those from `first` to `list.count` are the ones that it keeps. */
struct routes {
    unsigned first;
    bool rewritten;     /* in some way other than by moving `first` */
    bool was_misplaced; /* our entry came after others' */
    struct sip_addresses list;
};

/* A request on its way through a role's rules, for one branch. It lasts for that call. */
struct request {
    struct proxy *proxy;
    struct role *role; /* NULL until one has claimed it */
    const struct sip_message *message;
    struct origin origin;
    struct sip_edit *edit;
    struct transaction *transaction; /* NULL for an ACK, and until one is needed */
    uint64_t key;
    struct sip_stamp stamp;
    struct hop upstream;
    struct sip_uri uri; /* the Request-URI, as it will be sent */
    struct routes routes;
    bool offers_feedback;            /* RFC 7339, and its sender is one that may have it */
    const struct sip_uri *own_route; /* the Route that named us, now removed; or NULL */
    struct sip_uri misplaced_route;  /* which that may point to */
    struct rule_run run;

    /* The role sets these. */
    struct hop target;
    bool may_switch;     /* between UDP and TCP, as RFC 3261 18.1.1 says */
    struct own_uri self; /* as the target sees us */
    struct flow *flow;
    bool is_emergency;           /* or part of one, so it goes even if it cannot go protected */
    struct text refusal_headers; /* whole lines, for a response of ours */

    /* See routing_set. */
    bool has_routing;
    struct candidate_hops hops;
    struct routing routing;
};

/* Likewise a response. Our Via is marked for removal already. */
struct response {
    struct proxy *proxy;
    struct role *role;
    const struct sip_message *message;
    struct sip_edit *edit;
    struct transaction *transaction;
    struct branch *branch; /* that it has come by */
    bool rewrites_vias;    /* the role has written whole lines of them */
    struct rule_run run;
};

/* A response of ours, about to be written. */
struct refusal {
    enum cause cause;
    const struct sip_message *request; /* which may be malformed */
    const struct sip_uri *uri;         /* as it was, or would have been, sent on */
    const struct flow *flow;           /* or NULL */
};

/* How a branch has failed. */
struct branch_failure {
    unsigned status;                    /* as its hop has said, or that of `cause` */
    enum cause cause;                   /* if the failure is ours */
    const struct sip_message *response; /* its hop's, which is to be acknowledged; or NULL */
};

/* The strongest claim gets a request, and among equals the role that was added first. */
enum role_claim {
    CLAIM_NONE,
    CLAIM_IF_UNWANTED, /* so that it can say why the request is refused */
    CLAIM_BY_SIDE,
    CLAIM_BY_ROUTE, /* the URI that names us is one of the role's making */
};

enum { SHARD_AS_IT_CAME = -1 };

enum handover_fitness {
    HANDOVER_UNFIT,
    HANDOVER_BUSY, /* one of its messages waits for the control thread */
    HANDOVER_READY,
};

struct transfer;

/* A role's part in handing a ringing call to the next run; see handover/handover.h. */
struct role_handover {
    const char *name; /* part of the format */
    enum handover_fitness (*judge)(struct role *role, struct transaction *invite);
    /* Writes or reads all that the role keeps for the call. */
    void (*transfer)(struct transfer *transfer, struct role *role, struct transaction *invite);
    /* Frees that, or as much as has been read, with no record and no message. */
    void (*forget)(struct role *role, struct transaction *invite);
};

struct role {
    /* Any worker may be asked, and must say the same. The role may name a shard, whose worker then
     * gets the request. */
    enum role_claim (*claim)(struct role *role, const struct request *request, int *shard);
    /* These two run the role's rules. If `run.next` is set the message has been parked, and the
     * role makes its context again from `run.saved` and calls rules_resume. A rejected response is
     * dropped; if its transaction is parked, that fails with the cause. */
    struct verdict (*request)(struct request *request);
    struct verdict (*response)(struct response *response);

    /* The rest may be NULL. */

    /* Whether the origin may send this message at all. A refusal is silent. It may name the
     * origin's flow. Every role that has this hook is asked. */
    enum cause (*admit)(struct role *role, const struct sip_message *message,
                        struct origin *origin);
    /* Why a new request from this origin would be refused now, whatever it is for. An OPTIONS for
     * the node itself gets that too (RFC 3261 11.2). */
    enum cause (*unavailability)(const struct role *role, const struct origin *origin);
    /* What a request is entitled to in overload: inside a dialog, as much as that dialog. `flow` is
     * its sender's, or NULL. */
    enum precedence (*precedence)(const struct request *request, const struct flow *flow);
    /* Writes what the later rules of a message need of its context, as that is parked. It must
     * hold no pointer: the policy and the tables may change meanwhile. */
    void (*save)(const void *context, struct builder *out);
    /* No final response came from any hop, or the request could not be sent, as `cause` says.
     * `client` has the branch. Returns the cause to answer with. */
    enum cause (*failure)(struct role *role, const struct transaction *client, enum cause cause);
    /* Every branch of a transaction that may fork has failed, the last one so. With true the
     * request meets the rules again, for a further branch. */
    bool (*wants_branch)(struct role *role, struct transaction *transaction,
                         const struct branch_failure *failure);
    /* May write the end of a refusal: further headers, Content-Length and a body. */
    void (*explain)(struct role *role, const struct refusal *refusal, struct builder *out);
    /* We have made a failure from the request as it left. Puts back what the rules had changed in
     * that. False if it cannot. */
    bool (*restore)(struct response *response);
    /* A branch of an INVITE that we have given up has a 2xx all the same, which goes no further.
     * `transaction` is that branch's own object. */
    void (*unwanted_answer)(struct response *response);
    /* Once for each transaction: its first final response has gone upstream with this status, or
     * with 0 none will. For a local request: it is over, one way or the other. */
    void (*finished)(struct role *role, struct transaction *transaction, unsigned status);

    const struct role_handover *handover;

    bool hides_reason_text; /* of a CANCEL, which meets no rule */

    /* Set by proxy_add_role. */
    struct proxy *proxy;
    uint8_t number;
};

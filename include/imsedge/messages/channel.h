/* The two rings between a worker and the control thread: events go up, commands come down.
 * Commands are applied in order, which is how a 401 leaves only after its SAs are installed. */
#pragma once

#include <stdatomic.h>

#include <imsedge/base/cause.h>
#include <imsedge/base/token.h>
#include <imsedge/messages/handover.h>
#include <imsedge/messages/local_request.h>
#include <imsedge/messages/media_query.h>
#include <imsedge/messages/record_queue.h>
#include <imsedge/messages/table_dump.h>
#include <imsedge/policy/hiding_keys.h>
#include <imsedge/policy/policy.h>
#include <imsedge/policy/profile.h>

enum {
    REGISTER_SIZE_LIMIT = 8192,
    REGISTER_RESPONSE_SIZE_LIMIT = 16384,
    NOTIFY_SIZE_LIMIT = 32768,
    QUERY_PADDING = 64
};

/* The "integrity-protected" parameter (TS 24.229 7.2A.2). */
enum protection {
    PROTECTION_UNMARKED,
    PROTECTION_NO,
    PROTECTION_YES,
    PROTECTION_ADDRESS_PENDING,
    PROTECTION_ADDRESS_YES,
    PROTECTION_TLS_PENDING,
    PROTECTION_TLS_YES,
};

enum query_kind {
    QUERY_REGISTER,  /* or its final response */
    QUERY_NOTIFY,    /* for a subscription of ours */
    QUERY_EMERGENCY, /* from an unregistered caller, who needs a flow */
};

struct sip_message;

/* A message that a worker has parked. The worker owns the memory, but does not touch it from
 * EVENT_QUERY until COMMAND_ANSWER, which always follows. */
struct query {
    /* The question. */
    enum query_kind kind;
    struct endpoint source;
    uint8_t interface;
    uint8_t shard;
    uint16_t hop_entry;    /* with a response: the configured hop that gave it, counted from 1 */
    uint8_t transport;     /* enum transport_kind */
    uint32_t connection;   /* its serial number, or 0 */
    uint32_t sa_set;       /* that protected the request, or 0 */
    struct flow_id holder; /* of that set, or of the association that the request maps to */
    uint32_t request_length;
    uint32_t response_length; /* 0 while the question is about the request */
    uint32_t index;           /* the worker's own */
    /* The response if there is one, or else the request, as parsed. Its text is in `messages`. */
    const struct sip_message *parsed;

    /* Part of a question about a response, and of a positive answer. */
    struct flow_id flow;
    struct destination neighbour; /* that gave the response; or that is to be tried first */

    /* The answer. */
    enum cause cause;
    enum leg leg;
    enum protection protection;
    bool behind_nat;
    struct hop_group next_hops;
    struct token token;
    uint32_t headers_length;
    char headers[1536]; /* whole lines, for the message that goes on or the refusal */

    char messages[NOTIFY_SIZE_LIMIT + QUERY_PADDING];
};

_Static_assert(REGISTER_SIZE_LIMIT + REGISTER_RESPONSE_SIZE_LIMIT <= NOTIFY_SIZE_LIMIT,
               "a query holds a REGISTER and its response");

static inline struct text query_request(const struct query *query)
{
    return (struct text){query->messages, query->request_length};
}

enum event_kind {
    EVENT_QUERY,
    EVENT_SA_USED,
    EVENT_FLOW_IDLE,
    EVENT_RESOLVE,
    EVENT_LOCAL_REQUEST,
    EVENT_MEDIA,
    EVENT_OFFER_FAILED,
    EVENT_CALL_ENDED,
    EVENT_OLD_CALL_ENDED,
    EVENT_HOP_TROUBLE,
    EVENT_CAUSE,
};

struct worker_event {
    enum event_kind kind;
    union {
        struct query *query;
        struct name_query *name;
        struct local_request *local_request;
        struct flow_id idle;
        struct media_query *media;
        struct hop_trouble trouble;
        uint64_t old_call; /* the key of one from an earlier run */
        struct {
            uint32_t index;
            uint8_t shard;
            uint32_t record;    /* as it ends: to be named in COMMAND_QUALITY; or 0 for none */
            bool had_early_sdp; /* the request that has failed */
        } call;                 /* that has been asked about */
        struct {
            struct flow_id flow;
            uint32_t sa_set;
        } used; /* a message came on a newly established set */
        struct {
            enum cause cause;
            uint32_t times;
            struct ip_address peer;
        } report; /* for the log alone: the counters are complete without it */
    };
};

/* How a registered phone is attached. Without ESP this, with its address and port, is what makes a
 * message its own (TS 24.229 5.2.2.3 to 5.2.2.6). */
struct association {
    uint32_t connection; /* without ESP: the serial number of the one it registered on, or 0 */
    /* Without ESP, TLS, NAT and RFC 5626 the phone has its address to itself. It is then known and
     * reached by its Via's port too, which this is. Otherwise 0. */
    uint16_t listen_port;
    uint8_t transport; /* enum transport_kind: that of its latest registration */
    bool behind_nat : 1;
    bool exists : 1;     /* without ESP */
    bool knows_srtp : 1; /* it has announced sdes-srtp (7.2A.7) */
};

/* Stands for a connection of an earlier run. No connection has this serial number. */
#define CONNECTION_GONE UINT32_MAX

/* Everything that a worker knows about a flow. An update replaces all of it. */
struct flow_state {
    const struct profile *profile; /* NULL while no identity is registered */
    struct endpoint phone;         /* the port matters without ESP alone */
    uint8_t interface;
    uint8_t mechanism;    /* enum mechanism */
    uint8_t leg;          /* enum leg */
    uint8_t qos;          /* enum qos_backend */
    uint8_t access_class; /* enum access_class, as the policy server has it */
    uint8_t bearer_loss;  /* not 0 while its signalling has none; another for each loss */
    struct association association;
    uint32_t set_in_use;  /* towards the phone */
    uint32_t set_new;     /* established, and not yet taken into use */
    uint32_t set_pending; /* temporary: good for REGISTER alone */
    struct token token;
};

enum command_kind {
    COMMAND_FLOW_UPDATE,
    COMMAND_FLOW_REMOVE,
    COMMAND_SA_INSTALL,
    COMMAND_SA_REMOVE,
    COMMAND_ANSWER,
    COMMAND_FLOW_CHECK, /* to be answered with EVENT_FLOW_IDLE if it has no call */
    COMMAND_RELEASE,    /* the flow's calls */
    COMMAND_RESOLVED,
    COMMAND_HOP_HEALTH,
    COMMAND_LOCAL_REQUEST,
    COMMAND_MEDIA_ANSWER,
    COMMAND_CALL_NEWS,
    COMMAND_BORDER_MEDIA_ANSWER,
    COMMAND_MEDIA_STOPPED,
    COMMAND_QUALITY,
    COMMAND_HIDING_KEYS,
    COMMAND_TABLE_DUMP,
    COMMAND_TRACE,
    COMMAND_RUN,
    COMMAND_SA_EXTEND,
    COMMAND_INHERIT_CALL,
    COMMAND_TAKE_OVER,
};

struct command {
    enum command_kind kind;
    uint8_t shard;
    struct flow_id flow;
    union {
        struct flow_state state;
        struct {
            struct sa_agreement agreement;
            struct aka_keys keys;
            uint8_t interface;
            struct sa_start start;
        } install;
        struct {
            uint32_t sa_set;
            uint32_t limit;
        } extend;
        struct {
            uint32_t epoch; /* counts the runs that have had this state store */
            uint8_t token_key[TOKEN_KEY_SIZE];
        } run;
        uint32_t sa_set;
        struct query *query;
        struct name_query *name;
        struct hop_health health;
        struct local_request *local_request;
        struct media_query *media;
        const struct call_news *news;
        struct call_handle call;
        struct {
            uint32_t record;
            struct media_quality figures;
        } quality;
        const struct hiding_keys *keys;
        const struct inherited_call *inherited;
        struct handover_item *item;
        struct table_dump *dump;
        struct tracer *tracer; /* NULL to end the trace */
        enum cause reason;     /* of a release */
    };
};

struct channel {
    struct rte_ring *events;
    struct rte_ring *commands;
    struct record_queue records; /* to the CDR writer, which gives it a file's memory */
    char *spare_ring;            /* its memory until then */
    /* How many commands the worker has finished with. What they displaced may be freed. */
    _Atomic uint64_t commands_applied;
    /* The control thread's eventfd, from when it asks to be woken until the next event; or -1. */
    atomic_int doorbell;
    bool has_sent_events; /* the worker's own: since it last looked at the doorbell */
};

enum { CHANNEL_CAPACITY = 8191 };

bool channel_init(struct channel *channel);
/* Safe on a zeroed channel. */
void channel_destroy(struct channel *channel);

/* The worker's end. Sending fails when the ring is full. */
bool channel_send_event(struct channel *channel, const struct worker_event *event);
/* At the end of a turn: wakes the control thread if it has asked for that, and has been sent any.
 */
void channel_ring_doorbell(struct channel *channel);
unsigned channel_event_backlog(const struct channel *channel);
/* The saved dialog is the `count` texts of `parts`, one after the other. */
bool channel_send_record(struct channel *channel, const struct call_record *record,
                         const struct text *parts, unsigned count);
bool channel_receive_command(struct channel *channel, struct command *command);
void channel_command_applied(struct channel *channel);

/* The control thread's end. */
bool channel_send_command(struct channel *channel, const struct command *command);
bool channel_receive_event(struct channel *channel, struct worker_event *event);
/* The next turn with events is to ring `doorbell`, once. False if one is waiting already. */
bool channel_ask_to_be_woken(struct channel *channel, int doorbell);

/* Takes the next record, where there is no CDR writer to read the queue in place. */
bool channel_receive_record(struct channel *channel, struct call_record *record);

/* What the planes say to each other about a call's media. A worker follows the SIP of the call, and
 * asks about each message that may change that media. The control thread has the model of it, and
 * deals with the media gateway and the policy server. */
#pragma once

#include <imsedge/base/token.h>
#include <imsedge/policy/media.h>
#include <imsedge/policy/qos.h>

enum { REWRITTEN_SDP_LIMIT = 16000 }; /* it has to fit into a message's edits */

struct call_handle {
    uint32_t index;  /* among its worker's calls */
    uint32_t serial; /* tells apart the calls that have had this index */
};

/* What the initial INVITE has settled. */
struct call_facts {
    struct call_handle handle;
    struct flow_id flow;
    uint64_t key;            /* names the call in a later run */
    struct ip_address phone; /* at the border, whoever sent the INVITE */
    uint8_t shard;
    uint8_t backend;  /* enum qos_backend */
    uint8_t priority; /* 0 for none, up to PRIORITY_RANKS */
    bool phone_is_caller;
    bool is_emergency;
    bool may_send_early_media;
    bool is_anchored;
    bool is_adopted; /* it began in an earlier run, or at another node */
    bool is_behind_nat;
    bool wants_srtp; /* from the phone to the gateway */
    bool at_border;
    uint8_t realms[MEDIA_SIDES];    /* at the border */
    char icid[ICID_SIZE];           /* as in the header, quotes too; may be empty */
    char service[SERVICE_URN_SIZE]; /* of an emergency call */
};

/* The worker owns it, but leaves it alone from EVENT_MEDIA until COMMAND_MEDIA_ANSWER, which always
 * follows. A call has one at a time. */
struct media_query {
    struct media_query *next; /* for whoever has it */
    uint32_t index;           /* the worker's own */
    uint64_t asked_at;
    struct call_facts call;

    /* The message. */
    uint64_t dialog; /* tells the forks apart; 0 for the initial INVITE itself */
    uint32_t cseq;
    uint16_t status;         /* 0 for a request */
    uint8_t method;          /* enum sip_method */
    uint8_t sender;          /* enum media_side */
    bool is_initial;         /* it is the initial INVITE, or a response to that */
    bool is_reliable;        /* a provisional response that needs a PRACK */
    bool is_late;            /* a 2xx after the first */
    bool is_first_early_sdp; /* of its transaction */
    bool is_unreadable;
    bool concerns_bearers;
    bool states_early_media;
    uint8_t early_media[MEDIA_LINE_LIMIT]; /* enum direction, of the called party */
    uint32_t sdp_length;
    uint32_t offer_length; /* with a response: of its request's SDP */

    /* The answer. A cause ends the call, unless it is only this request's offer that is refused. */
    struct qos_verdict verdict;
    bool refuses_offer;
    bool has_ports;    /* that the parties may be using */
    bool has_bearer;   /* of an adopted call: an earlier run's, which follows it now */
    bool replaces_sdp; /* with `rewritten`; if that is empty, the whole body goes */
    uint32_t rewritten_length;

    char texts[2 * SDP_SIZE_LIMIT + SDP_PADDING];
    char rewritten[REWRITTEN_SDP_LIMIT];
};

static inline bool is_from_phone(const struct media_query *query)
{
    return query->sender == MEDIA_OUTER;
}

static inline struct text media_query_sdp(const struct media_query *query)
{
    return (struct text){query->texts, query->sdp_length};
}

static inline struct text media_query_offer(const struct media_query *query)
{
    return (struct text){query->texts + query->sdp_length, query->offer_length};
}

/* What the control thread tells a worker unasked. It frees this once it has been applied. */
struct call_news {
    struct call_handle call;
    struct qos_verdict verdict; /* a cause ends the call */
    uint8_t access_class;       /* enum access_class */
    bool has_no_bearer;         /* an adopted call has none any more */
    uint32_t charging_length;   /* 0 if that has not changed */
    char charging[];            /* the access-network-charging-info of 7.2A.5 */
};

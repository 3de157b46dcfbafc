/* What the planes say to each other about a call's bearers. A worker follows the SIP of the call,
 * and asks about each message that may change its media. The control thread has the model of that
 * media, and the session with the policy server. */
#pragma once

#include <imsedge/call_policy.h>
#include <imsedge/cause.h>
#include <imsedge/token.h>

enum {
    MEDIA_LINE_LIMIT = 8, /* further m-lines get no bearer */
    SDP_SIZE_LIMIT = 16384,
    SDP_PADDING = 64,
    ICID_SIZE = 128,
    CHARGING_INFO_SIZE = 1024,
    PRIORITY_RANKS = 5,
};

enum qos_backend { QOS_NONE, QOS_RX, QOS_N5, QOS_BACKEND_COUNT };

extern const char *const qos_backend_names[QOS_BACKEND_COUNT + 1];

/* The "access-class" of TS 24.229 7.2A.4.2. */
enum access_class {
    ACCESS_UNKNOWN,
    ACCESS_GERAN,
    ACCESS_UTRAN,
    ACCESS_E_UTRAN,
    ACCESS_WLAN,
    ACCESS_GAN,
    ACCESS_HSPA,
    ACCESS_NR,
    ACCESS_CLASS_COUNT
};

extern const char *const access_class_names[ACCESS_CLASS_COUNT];

/* What one party does with a stream, as "a=sendonly" and P-Early-Media say it. */
enum direction { DIRECTION_NONE, DIRECTION_SENDS, DIRECTION_RECEIVES, DIRECTION_BOTH };

/* False for any word but those four. */
bool direction_parse(struct text word, uint8_t *direction);

struct call_handle {
    uint32_t index;  /* among its worker's calls */
    uint32_t serial; /* tells apart the calls that have had this index */
};

/* What the initial INVITE has settled. */
struct call_facts {
    struct call_handle handle;
    struct flow_id flow;
    uint64_t key; /* names the call in a later run */
    struct ip_address phone;
    uint8_t shard;
    uint8_t backend;  /* enum qos_backend */
    uint8_t priority; /* 0 for none, up to PRIORITY_RANKS */
    bool phone_is_caller;
    bool is_emergency;
    bool may_send_early_media;
    char icid[ICID_SIZE];           /* as in the header, quotes too; may be empty */
    char service[SERVICE_URN_SIZE]; /* of an emergency call */
};

/* What the policy server's word means for the SIP. */
struct qos_verdict {
    enum cause cause;
    uint32_t bandwidth;   /* kbit/s that would be granted, or 0 */
    uint32_t retry_after; /* seconds, or 0 */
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
    uint16_t status; /* 0 for a request */
    uint8_t method;  /* enum sip_method */
    bool from_phone;
    bool is_initial;  /* it is the initial INVITE, or a response to that */
    bool is_reliable; /* a provisional response that needs a PRACK */
    bool is_unreadable;
    bool states_early_media;
    uint8_t early_media[MEDIA_LINE_LIMIT]; /* enum direction, of the called party */
    uint32_t sdp_length;
    uint32_t offer_length; /* with a response: of its request's SDP */

    /* The answer. A cause ends the call, unless it is only this request's offer that is refused. */
    struct qos_verdict verdict;
    bool refuses_offer;

    char texts[2 * SDP_SIZE_LIMIT + SDP_PADDING];
};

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
    uint32_t charging_length;   /* 0 if that has not changed */
    char charging[];            /* the access-network-charging-info of 7.2A.5 */
};

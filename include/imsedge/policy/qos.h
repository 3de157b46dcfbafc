/* The words that both planes have for a call's bearers. */
#pragma once

#include <imsedge/base/cause.h>
#include <imsedge/policy/call_policy.h>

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

/* What the policy server's word means for the SIP. */
struct qos_verdict {
    enum cause cause;
    uint32_t bandwidth;   /* kbit/s that would be granted, or 0 */
    uint32_t retry_after; /* seconds, or 0 */
};

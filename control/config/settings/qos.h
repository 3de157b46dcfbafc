/* "pcscf.qos", compiled. Times are milliseconds. */
#pragma once

#include <openssl/types.h>

#include <imsedge/policy/qos.h>

#include "config/settings/server_address.h"

enum {
    QOS_RULE_LIMIT = 16,
    RULE_PREFIX_LIMIT = 64,
    RULE_ACCESS_TYPE_LIMIT = 8,
    API_ROOT_SIZE = 408,
};

/* The values are those of Media-Type (TS 29.214 5.3.19). */
enum media_kind {
    MEDIA_AUDIO,
    MEDIA_VIDEO,
    MEDIA_DATA,
    MEDIA_APPLICATION,
    MEDIA_CONTROL,
    MEDIA_TEXT,
    MEDIA_MESSAGE,
    MEDIA_OTHER,
};

/* As in SDP, with NULL for MEDIA_OTHER. */
extern const char *const media_kind_names[MEDIA_OTHER + 1];

struct rx_settings {
    char origin_host[DOMAIN_NAME_SIZE];
    char standby_origin_host[DOMAIN_NAME_SIZE];
    char origin_realm[DOMAIN_NAME_SIZE];
    char destination_realm[DOMAIN_NAME_SIZE]; /* empty for that of each peer */
};

enum { UUID_LENGTH = 36 };

struct oauth_settings {
    struct server_list nrf; /* one, or none without OAuth */
    char instance_id[UUID_LENGTH + 1];
};

struct n5_settings {
    struct oauth_settings oauth;
    bool through_scp;
    struct endpoint listen;
    char notify_root[API_ROOT_SIZE];
    char dnn[DOMAIN_NAME_SIZE]; /* may be empty */
};

/* A phone must match both lists, of which an empty one matches all. */
struct qos_rule {
    uint32_t backend; /* enum qos_backend */
    uint32_t prefix_count;
    uint32_t access_type_count;
    struct ip_prefix prefixes[RULE_PREFIX_LIMIT];
    char access_types[RULE_ACCESS_TYPE_LIMIT][NAME_SIZE]; /* how they begin */
};

enum when_unavailable { UNAVAILABLE_CONTINUE, UNAVAILABLE_REJECT };

enum signalling_choice { SIGNALLING_OPTIONAL, SIGNALLING_REQUIRED, SIGNALLING_OFF };

struct qos_settings {
    struct server_list servers[QOS_BACKEND_COUNT];
    struct ip_address local_address; /* may be unset */
    uint32_t timeout;
    uint32_t watchdog;
    uint32_t reconnect;
    uint32_t retry_after;      /* or 0 */
    uint32_t when_unavailable; /* enum when_unavailable */
    uint32_t signalling;       /* enum signalling_choice */
    uint32_t media;            /* a bit per enum media_kind */
    bool authorize_offers;
    bool early_media_gates;
    char mps_identifier[NAME_SIZE];
    struct client_tls tls[QOS_BACKEND_COUNT];
    SSL_CTX *tls_contexts[QOS_BACKEND_COUNT]; /* once the files are read, where they are needed */
    struct rx_settings rx;
    struct n5_settings n5;
    uint32_t rule_count;
    struct qos_rule rules[QOS_RULE_LIMIT];
};

/* For a phone with this address, and this P-Access-Network-Info. */
enum qos_backend qos_choose(const struct qos_settings *settings, const struct ip_address *phone,
                            struct text access);

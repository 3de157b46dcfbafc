/* The parts of the policy that are about calls: emergency, priority, media and session timers. */
#pragma once

#include <imsedge/policy/hops.h>
#include <imsedge/policy/user_policy.h>

enum {
    DIAL_STRING_SIZE = 16,
    SERVICE_URN_SIZE = 64,
    EMERGENCY_NUMBER_LIMIT = 1024,
    PARTNER_LIMIT = 250,
    OWN_NETWORK_LIMIT = 16,
    EMERGENCY_PREFIX_LIMIT = 16,
    REASON_SIZE = 1024,
};

struct emergency_number {
    char digits[DIAL_STRING_SIZE]; /* filled up with zeros */
    char urn[SERVICE_URN_SIZE];
    uint32_t partner; /* counted from 1; 0 for our own country */
};

/* Those that are configured. 112 and 911 need not be. */
struct emergency_numbers {
    uint32_t count;
    uint32_t longest;
    struct emergency_number list[EMERGENCY_NUMBER_LIMIT]; /* our own country's first */
};

struct roaming_partner {
    char domain[DOMAIN_NAME_SIZE]; /* may be empty */
    char country[8];               /* its MCC; may be empty */
};

enum within_registration { WITHIN_REGISTRATION_FORWARD, WITHIN_REGISTRATION_REDIRECT };

struct emergency_policy {
    struct hop_group next_hops;
    bool allow_unregistered;
    bool through_scscf;
    bool ask_to_register;
    uint32_t within_registration; /* enum within_registration */
    uint32_t partner_count;
    uint32_t network_count;
    uint32_t prefix_count;
    char networks[OWN_NETWORK_LIMIT][8];               /* ours: MCC and MNC */
    struct ip_prefix prefixes[EMERGENCY_PREFIX_LIMIT]; /* of the emergency bearers */
    char reason[REASON_SIZE];                          /* escaped for XML */
    struct emergency_numbers numbers;
    struct roaming_partner partners[PARTNER_LIMIT];
};

enum { PRIORITY_DIAL_STRING_LIMIT = 32 };

struct priority_dial_string {
    char prefix[DIAL_STRING_SIZE];
    char priorities[PRIORITY_LIST_SIZE];
};

struct priority_policy {
    bool remove_ecn;
    uint32_t dial_string_count;
    struct priority_dial_string dial_strings[PRIORITY_DIAL_STRING_LIMIT];
};

enum { MEDIA_KIND_LIMIT = 8, CODEC_LIMIT = 24 };

struct allowed_codec {
    char name[NAME_SIZE];
    uint32_t rate;
    bool at_any_rate; /* `rate` is then the one that we name in a 488 */
};

struct allowed_media {
    char kind[NAME_SIZE];
    uint32_t bandwidth;   /* kbit/s; 0 for any */
    uint32_t codec_count; /* 0 for any */
    struct allowed_codec codecs[CODEC_LIMIT];
};

struct sdp_policy {
    bool is_set;
    uint32_t bandwidth;   /* of a session, in kbit/s; 0 for any */
    uint32_t media_count; /* 0 for any */
    struct allowed_media media[MEDIA_KIND_LIMIT];
};

/* RFC 4028, in milliseconds. With no interval we ask for no timer, and refuse none. */
struct session_timer_policy {
    uint32_t interval;
    uint32_t minimum;
};

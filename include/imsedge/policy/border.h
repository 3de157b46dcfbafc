/* The IBCF's part of the policy: its peers, and the tables that lead to them. */
#pragma once

#include <imsedge/base/index_table.h>
#include <imsedge/policy/media.h>
#include <imsedge/policy/screening.h>
#include <imsedge/policy/settings.h>

enum {
    PEER_LIMIT = 250,
    PEER_SOURCE_LIMIT = 32,
    PEER_DOMAIN_LIMIT = 64,
    PEER_BACKUP_LIMIT = 4,
    EMERGENCY_PEER_LIMIT = 8,
    DIAL_RULE_LIMIT = 1024,
    INSIDE_LIMIT = 32,
    /* Those stated, or else the inner hops; and our own addresses. */
    BORDER_CORE_LIMIT = INSIDE_LIMIT + 2 * HOP_GROUP_LIMIT + 2 * FAMILY_COUNT,
    NUMBER_ROUTE_LIMIT = 2000000,
    PEER_ID_BITS = 24,
};

/* What is hidden from a peer, as bits. */
enum hidden {
    HIDE_ROUTES = 1, /* Via, Route and Record-Route */
    HIDE_PATH = 2,
    HIDE_SERVICE_ROUTE = 4,
    HIDE_CONTACT = 8,
    HIDE_CALL_ID = 16,
    HIDE_WARNING = 32,
    HIDE_CHARGING = 64,
    HIDE_HOSTS = 128, /* in any other header */
};

enum peer_direction { FROM_PEER, TO_PEER, PEER_DIRECTIONS };

struct border_peer {
    char name[NAME_SIZE];
    bool is_retired; /* by a reload. It keeps its realm, for the calls that it still has */
    uint32_t interface;
    uint32_t source_count;
    struct ip_prefix sources[PEER_SOURCE_LIMIT];
    char certificate[DOMAIN_NAME_SIZE]; /* the name that it must show; may be empty */
    char domain[DOMAIN_NAME_SIZE];      /* its first; may be empty */
    struct hop_group next_hops;
    uint8_t backups[PEER_BACKUP_LIMIT]; /* realms, in order; then 0 */
    bool is_trusted;
    bool keeps_privacy;      /* it is given a withheld identity, and keeps that secret */
    bool serves_emergencies; /* it is named in ibcf.emergency.peers */
    char emergency_number[DIAL_STRING_SIZE]; /* which it wants in place of a URN; may be empty */
    bool is_originating;                     /* its requests get "orig" */
    bool is_roaming;            /* one of us is the visited network of the other (5.10.1) */
    header_set trusted_headers; /* these pass though it is not trusted */
    uint32_t hidden;
    bool spares_opaque_call_ids; /* HIDE_CALL_ID is only for those that may tell something */
    uint32_t default_privacy;    /* see sip/privacy.h */
    uint32_t private_traffic;    /* enum private_traffic */
    char private_network[DOMAIN_NAME_SIZE];
    uint32_t call_limit; /* these three are 0 for none */
    uint32_t calls_per_second;
    uint32_t longest_call;        /* milliseconds */
    uint32_t requests_per_second; /* 0 where it follows from calls_per_second */
    struct peer_media media;
    bool transits_to[PEER_LIMIT];
    struct screening screening[PEER_DIRECTIONS];
};

/* Keys that are hashes of names, or numbers packed whole, and the realm of each. */
struct route_table {
    uint32_t count;
    uint32_t capacity;
    struct route_entry *entries; /* from 1 */
    struct index_table index;
    uint32_t lengths; /* a bit per length that a number has */
};

/* A peer's rule that gives a dialled number its international form. */
struct dial_rule {
    struct number_rule rule;
    uint8_t realm; /* where peers disagree on the prefix, the one that it holds for; or else 0 */
};

struct peer_source {
    struct ip_prefix prefix;
    uint8_t realm;
};

struct ibcf_policy {
    uint32_t inside;  /* an interface */
    uint32_t outside; /* a bit per interface; 0 where the node is no IBCF */
    struct hop_group next_hops;
    struct hop_group originating_hops;             /* the same, with "orig" */
    struct hop_group emergency_hops;               /* may be empty */
    uint8_t emergency_peers[EMERGENCY_PEER_LIMIT]; /* realms, in order; then 0 */
    uint32_t inside_prefix_count;
    uint32_t inside_domain_count;
    struct ip_prefix
        inside_prefixes[INSIDE_LIMIT + 2 * INTERFACE_LIMIT * FAMILY_COUNT + BORDER_CORE_LIMIT];
    char inside_domains[INSIDE_LIMIT][DOMAIN_NAME_SIZE]; /* the last is the network's own name */
    uint8_t inside_domain_lengths[INSIDE_LIMIT];
    struct session_timer_policy session_timer;
    struct priority_policy priority;
    bool keeps_records;
    bool anchors; /* for any peer, retired ones too */
    bool has_ipv6_inside;
    uint32_t inside_initials; /* a bit for the low five of each inside domain's last label's first
                                 letter */
    bool has_certified_peers;
    struct side_policy inner_media;

    uint32_t peer_count;
    struct border_peer *peers;
    uint32_t
        peer_ids[PEER_LIMIT]; /* from their names, so that tokens outlast a change of the list */
    uint32_t source_count;
    struct peer_source *sources; /* of the peers with no certificate: sorted, and none overlap */
    struct route_table domains;
    struct route_table numbers;
    uint32_t dial_rule_count;
    struct dial_rule dial_rules[DIAL_RULE_LIMIT];
    struct emergency_numbers emergency_numbers;
    uint32_t core_prefix_count; /* 0 unless the inside is an outside interface too */
    struct ip_prefix core_prefixes[BORDER_CORE_LIMIT];
};

static inline bool border_has_one_interface(const struct ibcf_policy *policy)
{
    return policy->outside >> policy->inside & 1;
}

/* On that interface: whether the address is our core's. */
bool border_trusts(const struct ibcf_policy *policy, const struct ip_address *address);

/* NULL for a realm that is no peer's. */
static inline const struct border_peer *peer_of(const struct ibcf_policy *policy, unsigned realm)
{
    return realm >= REALM_FIRST_PEER ? &policy->peers[realm - REALM_FIRST_PEER] : NULL;
}

static inline struct text inside_domain(const struct ibcf_policy *policy, uint32_t number)
{
    return (struct text){policy->inside_domains[number], policy->inside_domain_lengths[number]};
}

bool name_is_inside(const struct ibcf_policy *policy, struct text name);
bool address_is_inside(const struct ibcf_policy *policy, const struct ip_address *address);
bool peer_has_source(const struct border_peer *peer, const struct ip_address *address);

/* These return a peer's realm, or 0. */
unsigned peer_at(const struct ibcf_policy *policy, const struct ip_address *source);
/* By the longest domain that the name is, or is under. */
unsigned peer_for_name(const struct ibcf_policy *policy, struct text name);
/* By the longest prefix. The number is digits, with a '+' in front at most. It may be
 * REALM_INSIDE's. */
unsigned peer_for_number(const struct ibcf_policy *policy, struct text number);
/* Likewise, and says how many of its digits are beyond that prefix. */
unsigned peer_for_prefix(const struct ibcf_policy *policy, struct text number, size_t *unmatched);
/* The one that takes what no other does. */
unsigned peer_by_default(const struct ibcf_policy *policy);

/* Whether it is that domain, or under it. */
bool name_is_in(struct text name, struct text domain);

/* These return the realm that the key has afterwards, which is an earlier one's if it is taken; or
 * 0 if memory is short. A number has up to 15 digits. */
unsigned route_add_domain(struct route_table *table, struct text domain, unsigned realm);
unsigned route_add_number(struct route_table *table, struct text number, unsigned realm);

void ibcf_policy_release(struct ibcf_policy *policy);

/* The rules, compiled from the configuration by the control thread. A published policy is
 * immutable, and a worker holds a pointer to it for one turn of its loop at most. */
#pragma once

#include <imsedge/policy/border.h>
#include <imsedge/policy/call_policy.h>
#include <imsedge/policy/ipsec.h>
#include <imsedge/policy/lines.h>
#include <imsedge/policy/overload.h>
#include <imsedge/policy/settings.h>

enum { CORE_PREFIX_LIMIT = 4 * HOP_GROUP_LIMIT + FAMILY_COUNT };

/* TS 24.229 table 7.7.1, in milliseconds. The other timers derive from these. */
struct sip_timers {
    uint32_t t1;
    uint32_t t2;
    uint32_t t4;
};

enum leg { LEG_WIRED, LEG_RADIO, LEG_COUNT };

/* Timers B, D, F, H, J, L and M. */
static inline uint32_t timers_transaction(const struct sip_timers *timers)
{
    return 64 * timers->t1;
}

enum route_mismatch { ROUTE_MISMATCH_REJECT, ROUTE_MISMATCH_REPLACE };

/* Headers for which phones may be counted into the trust domain (TS 24.229 4.4). */
enum revealed { REVEALED_REASON, REVEALED_RESOURCE_PRIORITY };

enum { USER_LIMIT = 100000 };

struct configured_user {
    char identity[DOMAIN_NAME_SIZE]; /* private, or a public one's URI */
    struct user_policy policy;
};

struct configured_users {
    uint32_t count;
    struct configured_user *list; /* sorted by identity */
};

struct pcscf_policy {
    uint32_t access; /* a bit per interface; 0 where the node is no P-CSCF */
    uint32_t core;   /* an interface */
    struct hop_group next_hops;
    struct hop_group exit_points; /* for visitors; may be empty */
    struct hop_group atcfs;       /* may be empty */
    bool reg_event;
    bool restoration;
    bool local_policy_wins;
    bool asks_about_offers; /* the control thread may refuse a call before it has an answer */
    struct access_media media;
    uint32_t revealed;          /* a bit per enum revealed */
    uint32_t core_prefix_count; /* 0 where anything on the core interface is trusted */
    struct ip_prefix core_prefixes[CORE_PREFIX_LIMIT];
    uint32_t route_mismatch; /* enum route_mismatch */
    uint32_t await_auth;     /* the lifetime of a temporary set, in milliseconds */
    uint32_t nat_keep_alive; /* how often a phone behind NAT is asked to send one, likewise */
    uint32_t server_port;
    uint32_t client_ports[SETS_PER_FLOW];
    struct lines lines;
    uint32_t suite_count;
    uint8_t suites[SUITE_COUNT]; /* most preferred first */
    struct configured_users users;
    struct session_timer_policy session_timer;
    char restoration_reason[REASON_SIZE]; /* escaped for XML */
    struct sdp_policy sdp;
    struct priority_policy priority;
    struct emergency_policy emergency;
};

enum large_requests { LARGE_REQUESTS_TCP, LARGE_REQUESTS_UDP };

/* For TCP and TLS. Times are milliseconds. */
struct stream_policy {
    uint32_t message_size;
    uint32_t connect_timeout;
    uint32_t stall_timeout;
    uint32_t unused_timeout;
    uint32_t keep_alive;
    uint32_t core_keep_alive;
};

struct policy {
    char network[DOMAIN_NAME_SIZE];
    struct sip_timers timers[LEG_COUNT];
    uint32_t timer_c;
    uint32_t dialog_timeout;
    uint32_t failover_timeout;
    uint32_t large_requests; /* enum large_requests */
    struct stream_policy streams;
    struct overload_policy overload;
    struct pcscf_policy pcscf;
    struct ibcf_policy ibcf;
    struct ssl_ctx_st *tls_contexts[INTERFACE_LIMIT]; /* once the certificates have been loaded */
    uint32_t live_hops;
    uint32_t hop_count;
    struct configured_hop hops[HOP_TABLE_SIZE];
};

/* For a request that tries every hop in turn. */
static inline uint64_t policy_longest_wait(const struct policy *policy)
{
    return timers_transaction(&policy->timers[LEG_WIRED]) +
           (uint64_t)ATTEMPT_LIMIT * policy->failover_timeout;
}

enum side { SIDE_NONE, SIDE_ACCESS, SIDE_CORE, SIDE_PEER };

/* Trust follows the interface. Where one interface serves both sides, the source decides. */
static inline enum side policy_side(const struct policy *policy, unsigned interface,
                                    const struct ip_address *source)
{
    const struct pcscf_policy *pcscf = &policy->pcscf;
    if (pcscf->access && interface == pcscf->core) {
        if (!pcscf->core_prefix_count)
            return SIDE_CORE;
        for (uint32_t i = 0; i < pcscf->core_prefix_count; i++)
            if (ip_prefix_contains(&pcscf->core_prefixes[i], source))
                return SIDE_CORE;
    }
    if (pcscf->access >> interface & 1)
        return SIDE_ACCESS;
    if (policy->ibcf.outside >> interface & 1) {
        bool is_core = interface == policy->ibcf.inside && border_trusts(&policy->ibcf, source);
        return is_core ? SIDE_CORE : SIDE_PEER;
    }
    bool is_inside = policy->ibcf.outside && interface == policy->ibcf.inside &&
                     !(pcscf->access && interface == pcscf->core);
    return is_inside ? SIDE_CORE : SIDE_NONE;
}

static inline unsigned realm_interface(const struct policy *policy, unsigned realm)
{
    return realm == REALM_CORE     ? policy->pcscf.core
           : realm == REALM_INSIDE ? policy->ibcf.inside
                                   : peer_of(&policy->ibcf, realm)->interface;
}

/* Whether we would take an answer from there. */
static inline bool realm_admits(const struct policy *policy, unsigned realm,
                                const struct ip_address *address)
{
    enum side side = realm >= REALM_FIRST_PEER ? SIDE_PEER : SIDE_CORE;
    return policy_side(policy, realm_interface(policy, realm), address) == side;
}

/* The realm of the peer that is known by this address on this interface, or 0. */
static inline uint8_t peer_on(const struct policy *policy, unsigned interface,
                              const struct ip_address *source)
{
    unsigned realm = peer_at(&policy->ibcf, source);
    return realm && realm_interface(policy, realm) == interface ? (uint8_t)realm : 0;
}

/* The port that phones send to inside ESP. */
static inline uint32_t policy_protected_port(const struct policy *policy)
{
    return policy->pcscf.server_port;
}

/* Whether a realm, which may be 0, is a peer that the configuration still has. */
static inline bool policy_knows_peer(const struct policy *policy, unsigned realm)
{
    return realm && !peer_of(&policy->ibcf, realm)->is_retired;
}

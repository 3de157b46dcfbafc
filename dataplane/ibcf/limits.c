/* A peer's limits on calls at a time and on calls and other requests a second, and its counters. */
#include "ibcf/calls.h"

#define SECOND UINT64_C(1000000000)

static void add(struct ibcf *ibcf, unsigned realm, enum peer_counter counter, int amount)
{
    counter_add(&ibcf->proxy->counters->peers[realm][counter], (uint64_t)(int64_t)amount);
}

void limits_count(struct ibcf *ibcf, unsigned realm, enum peer_counter counter)
{
    add(ibcf, realm, counter, 1);
}

/* A second's calls may come at once. */
static bool is_in_time(_Atomic uint64_t *due, uint32_t calls_per_second, uint64_t now)
{
    uint64_t before = atomic_load_explicit(due, memory_order_relaxed), after;
    do {
        after = (before > now ? before : now) + SECOND / calls_per_second;
        if (after > now + SECOND)
            return false;
    } while (!atomic_compare_exchange_weak_explicit(due, &before, after, memory_order_relaxed,
                                                    memory_order_relaxed));
    return true;
}

static void give_back(struct ibcf *ibcf, unsigned realm)
{
    const struct border_peer *peer = peer_of(ibcf_policy_of(ibcf), realm);
    add(ibcf, realm, PEER_CALLS, -1);
    if (peer)
        atomic_fetch_sub_explicit(&ibcf->commons->meters[realm].calls, 1, memory_order_relaxed);
}

static enum cause take(struct ibcf *ibcf, unsigned realm, enum peer_direction direction,
                       bool is_exempt)
{
    const struct border_peer *peer = peer_of(ibcf_policy_of(ibcf), realm);
    struct peer_meter *meter = &ibcf->commons->meters[realm];
    enum cause cause = CAUSE_NONE;
    add(ibcf, realm, PEER_CALLS, 1);
    /* With no limit too, as a reload may bring one. */
    if (peer &&
        atomic_fetch_add_explicit(&meter->calls, 1, memory_order_relaxed) >= peer->call_limit &&
        peer->call_limit)
        cause = CAUSE_PEER_CALLS_EXCEEDED;
    else if (peer && peer->calls_per_second &&
             !is_in_time(&meter->due[direction], peer->calls_per_second,
                         ibcf->proxy->now * (SECOND / 1000)))
        cause = CAUSE_PEER_RATE_EXCEEDED;
    if (!cause || is_exempt)
        return CAUSE_NONE;
    add(ibcf, realm, PEER_OVER_LIMIT, 1);
    give_back(ibcf, realm);
    return cause;
}

enum cause limits_admit(struct ibcf *ibcf, const struct call_record *call, bool is_exempt)
{
    enum cause cause = take(ibcf, call->from, FROM_PEER, is_exempt);
    if (!cause && (cause = take(ibcf, call->to, TO_PEER, is_exempt)))
        give_back(ibcf, call->from);
    return cause;
}

/* 0 for no limit. A call has a dozen requests, and a trunk sends some that belong to none. */
static uint32_t requests_per_second(const struct border_peer *peer)
{
    enum { REQUESTS_PER_CALL = 20, LEAST_REQUESTS = 100 };
    if (peer->requests_per_second || !peer->calls_per_second)
        return peer->requests_per_second;
    uint32_t rate = REQUESTS_PER_CALL * peer->calls_per_second;
    return rate > LEAST_REQUESTS ? rate : LEAST_REQUESTS;
}

/* An ordinary new call has limits of its own, and a call that we know can always be ended. */
static bool needs_allowance(const struct border_message *context, bool is_urgent)
{
    enum sip_method method = context->message->method;
    if (method == METHOD_INVITE)
        return !context->is_initial || is_urgent;
    if (method == METHOD_BYE && context->call)
        return dialog_of_call(context->call)->session != SESSION_CONFIRMED;
    return true;
}

enum cause limits_admit_request(const struct border_message *context, bool is_urgent)
{
    struct ibcf *ibcf = context->ibcf;
    uint32_t rate = requests_per_second(context->from);
    if (!rate || !needs_allowance(context, is_urgent))
        return CAUSE_NONE;
    enum peer_allowance allowance = context->is_initial ? ALLOWANCE_NEW : ALLOWANCE_DIALOG;
    if (is_urgent)
        allowance = context->is_initial ? ALLOWANCE_URGENT : ALLOWANCE_URGENT_DIALOG;
    unsigned realm = context->request->origin.realm;
    if (is_in_time(&ibcf->commons->meters[realm].requests_due[allowance], rate,
                   ibcf->proxy->now * (SECOND / 1000)))
        return CAUSE_NONE;
    add(ibcf, realm, PEER_OVER_LIMIT, 1);
    return CAUSE_PEER_RATE_EXCEEDED;
}

void limits_release(struct ibcf *ibcf, const struct call_record *call)
{
    give_back(ibcf, call->from);
    give_back(ibcf, call->to);
}

void limits_inherit(struct ibcf *ibcf, const struct call_record *call)
{
    const unsigned realms[] = {call->from, call->to};
    for (size_t i = 0; i < LENGTH_OF(realms); i++) {
        add(ibcf, realms[i], PEER_CALLS, 1);
        if (realms[i] >= REALM_FIRST_PEER)
            atomic_fetch_add_explicit(&ibcf->commons->meters[realms[i]].calls, 1,
                                      memory_order_relaxed);
    }
}

static uint32_t shorter(uint32_t limit, const struct border_peer *peer)
{
    bool is_shorter = peer && peer->longest_call && (!limit || peer->longest_call < limit);
    return is_shorter ? peer->longest_call : limit;
}

uint32_t limits_longest_call(const struct ibcf *ibcf, const struct call_record *call)
{
    const struct ibcf_policy *policy = ibcf_policy_of(ibcf);
    return shorter(shorter(0, peer_of(policy, call->from)), peer_of(policy, call->to));
}

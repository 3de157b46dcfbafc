#include "proxy/observe/failure_log.h"
#include "proxy/priority.h"
#include "sip/authentication.h"

enum { FULL_PRESSURE = 16, NEVER = FULL_PRESSURE + 1 };

/* The pressures from which new work is refused as far as we can afford to answer, dropped as it
 * arrives where it can be recognised so early, and dropped once it has been parsed. Each step only
 * takes load away, so the backlog settles at the first that takes enough. */
static const struct {
    unsigned refuse, close, drop;
} steps[PRECEDENCE_COUNT] = {
    [PRECEDENCE_STRANGER] = {6, 7, 7},
    [PRECEDENCE_ORDINARY] = {8, 10, 14},
    [PRECEDENCE_PRIORITY] = {15, NEVER, NEVER},
    [PRECEDENCE_EMERGENCY] = {NEVER, NEVER, NEVER},
};

/* Strangers get no patience with a backlog this high, and nobody within this time of an overload.
 */
enum { URGENT_PRESSURE = 12, WARINESS = 1000 };
/* Behind a backlog this full the device is soon losing packets of every kind, so the patience runs
 * out so many times sooner. */
enum { NEARLY_FULL = 15, HASTE = 10 };
/* This much slack shows that the overload is over. Without that test, ordinary bursts would each be
 * shed and renew the wariness, at a load that the worker can well carry. */
enum { RELIEF = 50 };
/* A host that is slow for a moment, or a burst, should fail no call. So for this many times
 * overload.patience, nothing is refused that can be dropped and will come again. */
enum { GRACE = 20 };
/* A longer wait means that the worker was kept from running, which says nothing of its load. */
enum { LONGEST_TURN = 4 };

/* A long backlog is there for bursts. One that stands only delays what is admitted, and pushes it
 * out of the cache. So each millisecond of shedding ordinary work lowers the marks a little, until
 * they are those of a backlog this short, and each idle turn shows that they are too low. */
enum { STANDING_BACKLOG = 384, FULL_CUT = 256 };

/* What is admitted earns the credit that shedding spends, at about its cost. So a mild overload is
 * mostly answered, and in a heavy one the drops leave nothing for refusals but the free ones. */
enum { REFUSAL = 100, DROP = 7, CREDIT_LIMIT = 256 * REFUSAL };
/* An entry in the journal costs as much as the drop itself. */
static const struct rate noted_drops = {.per_second = 200, .burst = 5000};
static const struct rate free_refusals = {.per_second = 20, .burst = 12800};

/* One source gets a part in this many of overload.emergency_rate. */
enum { EMERGENCY_SOURCES = 10 };

/* A sender has a bucket for each, so that a flood of one kind leaves it the others. */
enum purpose { PURPOSE_NEW = 1, PURPOSE_DIALOG, PURPOSE_URGENT, PURPOSE_JUNK };

unsigned admission_backlog_limit(const struct proxy *proxy)
{
    unsigned wanted = proxy->policy->overload.backlog,
             room = backlog_buffers(proxy->settings->buffers);
    return wanted < room ? wanted : room;
}

static unsigned fullness_of(const struct proxy *proxy, unsigned packets)
{
    return packets * FULL_PRESSURE / admission_backlog_limit(proxy);
}

/* Priority keeps its own mark, whatever the cut. */
static unsigned pressure_of(const struct proxy *proxy, unsigned packets)
{
    unsigned limit = admission_backlog_limit(proxy), pressure = fullness_of(proxy, packets);
    unsigned most = steps[PRECEDENCE_ORDINARY].drop;
    if (!proxy->admission.cut || limit <= STANDING_BACKLOG || pressure >= most)
        return pressure;
    pressure = packets * FULL_PRESSURE /
               (limit - (limit - STANDING_BACKLOG) * proxy->admission.cut / FULL_CUT);
    return pressure < most ? pressure : most;
}

/* Of an overload that begins now. */
static uint64_t end_of_grace(const struct proxy *proxy)
{
    return proxy->now + (uint64_t)GRACE * proxy->policy->overload.patience;
}

void admission_note_backlog(struct proxy *proxy, unsigned packets)
{
    struct admission *admission = &proxy->admission;
    const struct overload_policy *policy = &proxy->policy->overload;
    if (proxy->now >= admission->wary_until)
        admission->cut = admission->slack = 0;
    unsigned pressure = pressure_of(proxy, packets);
    admission->pressure = 0;
    admission->backlog = packets;
    if (pressure < steps[PRECEDENCE_STRANGER].refuse || !policy->enabled) {
        admission->high_at = admission->high_for = 0;
        return;
    }
    uint64_t step = admission->high_at ? proxy->now - admission->high_at : 0;
    admission->high_for +=
        (step < LONGEST_TURN ? step : LONGEST_TURN) * (pressure >= NEARLY_FULL ? HASTE : 1);
    admission->high_at = proxy->now;
    if (admission->high_for >= policy->patience || proxy->now < admission->wary_until) {
        admission->pressure = pressure < FULL_PRESSURE ? pressure : FULL_PRESSURE;
        if (proxy->now >= admission->wary_until)
            admission->graced_until = end_of_grace(proxy);
        admission->wary_until = proxy->now + WARINESS;
        if (step && admission->slack)
            admission->slack--;
        if (step && pressure >= steps[PRECEDENCE_ORDINARY].refuse && admission->cut < FULL_CUT)
            admission->cut++;
    } else if (pressure >= URGENT_PRESSURE) {
        admission->pressure = steps[PRECEDENCE_STRANGER].drop;
        admission->graced_until = end_of_grace(proxy);
    }
}

void admission_note_idle(struct proxy *proxy)
{
    struct admission *admission = &proxy->admission;
    admission->cut -= (admission->cut + 3) / 4;
    if (proxy->now >= admission->wary_until || proxy->now == admission->idle_at)
        return;
    admission->idle_at = proxy->now;
    if (++admission->slack >= RELIEF)
        admission->wary_until = 0;
}

bool admission_is_closed_to(const struct admission *admission, enum precedence precedence)
{
    return admission->pressure >= steps[precedence].close;
}

bool admission_is_swamped(const struct admission *admission)
{
    return admission->pressure > steps[PRECEDENCE_ORDINARY].drop;
}

static void add_credit(struct admission *admission, int amount)
{
    int credit = admission->credit + amount;
    admission->credit = credit > CREDIT_LIMIT    ? CREDIT_LIMIT
                        : credit < -CREDIT_LIMIT ? -CREDIT_LIMIT
                                                 : credit;
}

void admission_drop(struct proxy *proxy, const struct ip_address *source,
                    const struct request *request)
{
    if (!bucket_take(&proxy->admission.noted_drops, noted_drops, proxy->now))
        count_only(proxy->counters, CAUSE_OVERLOAD_DROPPED, source);
    else if (request)
        failure_log_arrival(proxy, CAUSE_OVERLOAD_DROPPED, request->message, &request->origin);
    else
        count_cause(proxy->counters, CAUSE_OVERLOAD_DROPPED, source);
    add_credit(&proxy->admission, -DROP);
}

static bool take_credit(struct proxy *proxy)
{
    struct admission *admission = &proxy->admission;
    if (admission->credit < REFUSAL)
        return bucket_take(&admission->free_refusals, free_refusals, proxy->now);
    admission->credit -= REFUSAL;
    return true;
}

/* What is dropped from a connection does not come again, so it always gets its answer. */
static bool affords_answer(struct proxy *proxy, const struct origin *origin)
{
    return !proxy->admission.pressure || origin->transport != TRANSPORT_UDP || take_credit(proxy);
}

static bool source_may(struct proxy *proxy, const struct origin *origin, enum purpose purpose,
                       uint32_t per_second)
{
    const struct overload_policy *policy = &proxy->policy->overload;
    struct ip_address source = source_of(&origin->source.address, policy->ipv6_prefix);
    return rates_take(&proxy->admission.rates, fingerprint_address(proxy->key, purpose, &source),
                      (struct rate){per_second, policy->burst}, proxy->now);
}

/* A phone's buckets share their low bits, and so a line of the cache. */
static uint64_t sender_of(struct flow_id flow, enum purpose purpose)
{
    return fingerprint_mix(flow.generation, flow.index) + ((uint64_t)purpose << 56);
}

void admission_prefetch(const struct admission *admission, const struct origin *origin)
{
    if (origin->flow.index)
        rte_prefetch0(admission->rates.sets[sender_of(origin->flow, PURPOSE_NEW) % RATE_SETS]);
}

static bool phone_may(struct proxy *proxy, const struct flow *flow, enum purpose purpose)
{
    const struct overload_policy *policy = &proxy->policy->overload;
    return rates_take(&proxy->admission.rates, sender_of(flow->id, purpose),
                      (struct rate){policy->phone_rate, policy->burst}, proxy->now);
}

/* Anyone can write "sos", so a stranger's word for it is taken only so often. */
static bool believes_stranger(struct proxy *proxy, const struct origin *origin)
{
    const struct overload_policy *policy = &proxy->policy->overload;
    return source_may(proxy, origin, PURPOSE_URGENT,
                      (policy->emergency_rate + EMERGENCY_SOURCES - 1) / EMERGENCY_SOURCES) &&
           bucket_take(&proxy->admission.unproven_emergencies,
                       (struct rate){policy->emergency_rate, policy->burst}, proxy->now);
}

/* The responses to what is under way need the control thread too, so new work leaves them room.
 * The roles keep the last of the other tables; see priority.h. */
static enum cause shortage(const struct request *request, const struct flow *flow,
                           enum precedence precedence)
{
    const struct proxy *proxy = request->proxy;
    unsigned parked = proxy->admission.parked;
    if (precedence == PRECEDENCE_STRANGER)
        return shares_admit_strangers(&proxy->shares, request->message->method);
    if (request->origin.side != SIDE_ACCESS || precedence != PRECEDENCE_ORDINARY)
        return CAUSE_NONE;
    bool is_busy = request->message->method == METHOD_REGISTER
                       ? parked >= QUERY_LIMIT / 4 * 3
                       : flow && flow->state.qos && request->message->method == METHOD_INVITE &&
                             channel_event_backlog(proxy->channel) >= CHANNEL_CAPACITY / 4 * 3;
    return is_busy ? CAUSE_CONTROL_BUSY : CAUSE_NONE;
}

static enum cause over_rate(struct request *request, const struct flow *flow,
                            enum precedence precedence)
{
    struct proxy *proxy = request->proxy;
    if (precedence == PRECEDENCE_STRANGER)
        return source_may(proxy, &request->origin, PURPOSE_NEW, proxy->policy->overload.source_rate)
                   ? CAUSE_NONE
                   : CAUSE_SOURCE_RATE_EXCEEDED;
    return !flow || phone_may(proxy, flow, PURPOSE_NEW) ? CAUSE_NONE : CAUSE_PHONE_RATE_EXCEEDED;
}

/* What the request earns by being an emergency or having priority; `usual` if nothing. */
static enum precedence claim_of(struct request *request, const struct flow *flow,
                                enum precedence usual)
{
    struct proxy *proxy = request->proxy;
    enum precedence claimed =
        request->role->precedence ? request->role->precedence(request, flow) : usual;
    if (claimed <= PRECEDENCE_ORDINARY)
        return usual;
    bool is_believed =
        usual == PRECEDENCE_STRANGER || (!flow && request->origin.side == SIDE_ACCESS)
            ? believes_stranger(proxy, &request->origin)
            : !flow || phone_may(proxy, flow, PURPOSE_URGENT);
    return is_believed ? claimed : usual;
}

/* For ordinary work, or a stranger's, at a pressure from which it may be refused. */
static enum cause judge_excess(struct request *request, enum precedence precedence)
{
    struct proxy *proxy = request->proxy;
    const struct admission *admission = &proxy->admission;
    const bool comes_again = request->origin.transport == TRANSPORT_UDP;
    /* Triage holds the backlog by such calls, and far more cheaply than can be done here. */
    const bool has_passed_triage = request->message->method == METHOD_INVITE &&
                                   precedence == PRECEDENCE_ORDINARY &&
                                   (comes_again || request->origin.sa_set);
    if (proxy->now >= admission->graced_until &&
        (!(comes_again || has_passed_triage) || take_credit(proxy)))
        return CAUSE_OVERLOADED;
    unsigned pressure =
        has_passed_triage ? fullness_of(proxy, admission->backlog) : admission->pressure;
    if (pressure < steps[precedence].drop)
        return CAUSE_NONE;
    return comes_again ? CAUSE_OVERLOAD_DROPPED : CAUSE_OVERLOADED;
}

/* A slow commit holds the control thread's answers up for a moment, so it has a grace too. */
static bool control_is_briefly_busy(struct proxy *proxy)
{
    struct admission *admission = &proxy->admission;
    if (proxy->now >= admission->control_wary_until)
        admission->control_graced_until = end_of_grace(proxy);
    admission->control_wary_until = proxy->now + WARINESS;
    return proxy->policy->overload.enabled && proxy->now < admission->control_graced_until;
}

static enum cause judge_new(struct request *request, const struct flow *flow,
                            enum precedence precedence)
{
    struct proxy *proxy = request->proxy;
    unsigned pressure = proxy->admission.pressure;
    enum sip_method method = request->message->method;
    enum cause cause = over_rate(request, flow, precedence);
    if (!cause)
        cause = shortage(request, flow, precedence);
    if (!cause)
        cause = shares_admit(&proxy->shares, method, WORK_NEW);
    if (!cause && pressure < steps[precedence].refuse)
        return CAUSE_NONE;
    precedence = claim_of(request, flow, precedence);
    if (precedence > PRECEDENCE_ORDINARY) {
        if (pressure >= steps[precedence].refuse && proxy->now >= proxy->admission.graced_until)
            return CAUSE_OVERLOADED;
        return shares_admit(&proxy->shares, method, WORK_URGENT);
    }
    if (!cause)
        return judge_excess(request, precedence);
    if (cause == CAUSE_CONTROL_BUSY && request->origin.transport == TRANSPORT_UDP &&
        control_is_briefly_busy(proxy)) {
        count_only(proxy->counters, cause, &request->origin.source.address);
        return CAUSE_OVERLOAD_DROPPED;
    }
    return affords_answer(proxy, &request->origin) ? cause : CAUSE_OVERLOAD_DROPPED;
}

static uint64_t challenge_key(const struct proxy *proxy, const struct ip_address *source)
{
    return fingerprint_address(proxy->key, 0, source);
}

bool admission_awaits_answer(const struct proxy *proxy, const struct ip_address *source)
{
    return challenges_await(&proxy->admission.challenges, challenge_key(proxy, source), proxy->now);
}

static bool has_response(const struct sip_message *message)
{
    struct sip_auth credentials;
    return sip_has(message, HEADER_AUTHORIZATION) &&
           sip_auth_parse(sip_value(message, HEADER_AUTHORIZATION), &credentials) &&
           sip_auth_value(&credentials, TEXT("response")).length;
}

/* A phone that answers its challenge is no stranger: most of its cost has been paid. */
static enum cause judge_stranger(struct request *request, const struct flow *flow)
{
    struct proxy *proxy = request->proxy;
    struct challenges *challenges = &proxy->admission.challenges;
    if (request->message->method != METHOD_REGISTER)
        return judge_new(request, flow, PRECEDENCE_STRANGER);
    uint64_t key = challenge_key(proxy, &request->origin.source.address);
    bool is_awaited = challenges_await(challenges, key, proxy->now);
    bool is_answer = is_awaited && has_response(request->message);
    enum cause cause =
        judge_new(request, flow, is_answer ? PRECEDENCE_ORDINARY : PRECEDENCE_STRANGER);
    /* Whatever is shed uses one up too, or a flood would be spared the early drop. */
    if (!cause && !is_answer)
        challenges_open(challenges, key, proxy->now);
    else if (is_awaited)
        challenges_close(challenges, key);
    return cause;
}

/* A flow costs its sender nothing until it has registered, so until then its source pays. */
static uint32_t payer_of(const struct proxy *proxy, const struct origin *origin,
                         const struct flow *flow)
{
    if (flow && flow->state.profile)
        return payer_for_phone(flow->id);
    if (origin->side != SIDE_ACCESS)
        return origin->side == SIDE_PEER ? payer_for_peer(origin->realm) : PAYER_CORE;
    struct ip_address source =
        source_of(&origin->source.address, proxy->policy->overload.ipv6_prefix);
    return payer_for_source(fingerprint_address(proxy->key, 0, &source));
}

static enum work work_in_dialog(enum sip_method method)
{
    return method == METHOD_BYE ? WORK_BYE : WORK_DIALOG;
}

/* An urgent call goes on though its sender's other dialogs have used up what those may have. */
static enum cause judge_in_dialog(struct request *request, const struct flow *flow)
{
    struct proxy *proxy = request->proxy;
    enum sip_method method = request->message->method;
    enum cause lack = shares_admit(&proxy->shares, method, work_in_dialog(method));
    if (!lack && (!flow || phone_may(proxy, flow, PURPOSE_DIALOG)))
        return CAUSE_NONE;
    bool is_urgent = claim_of(request, flow, PRECEDENCE_ORDINARY) > PRECEDENCE_ORDINARY;
    if (!lack)
        return is_urgent ? CAUSE_NONE : CAUSE_PHONE_RATE_EXCEEDED;
    if (is_urgent)
        lack = shares_admit(&proxy->shares, method, WORK_URGENT);
    if (lack)
        proxy->shares.payer = PAYER_NOBODY;
    return lack;
}

/* A tag proves nothing, so only a sender with a flow can be inside a dialog, and within its rate.
 */
enum cause admission_judge(struct request *request)
{
    struct proxy *proxy = request->proxy;
    const struct origin *origin = &request->origin;
    enum cause earlier =
        proxy->refused.count ? refused_find(&proxy->refused, request->key) : CAUSE_NONE;
    if (earlier)
        return affords_answer(proxy, origin) ? earlier : CAUSE_OVERLOAD_DROPPED;
    bool is_access = origin->side == SIDE_ACCESS;
    const struct flow *flow = is_access ? flow_find(proxy->flows, origin->flow) : NULL;
    proxy->shares.payer = payer_of(proxy, origin, flow);
    if (request->message->to.tag.length && request->message->method != METHOD_REGISTER &&
        (flow || !is_access))
        return judge_in_dialog(request, flow);
    bool is_stranger = is_access && !(flow && (flow->state.profile || origin->sa_set));
    enum cause cause =
        is_stranger ? judge_stranger(request, flow) : judge_new(request, flow, PRECEDENCE_ORDINARY);
    if (!cause)
        add_credit(&proxy->admission, (int)proxy->policy->overload.refusals);
    return cause;
}

enum cause admission_judge_receiver(struct request *request, uint32_t payer)
{
    struct shares *shares = &request->proxy->shares;
    enum sip_method method = request->message->method;
    if (shares->payer != PAYER_CORE || request->transaction)
        return CAUSE_NONE;
    shares->payer = payer;
    bool is_initial = !request->message->to.tag.length;
    enum cause cause = shares_admit(shares, method, is_initial ? WORK_NEW : work_in_dialog(method));
    if (cause && claim_of(request, NULL, PRECEDENCE_ORDINARY) > PRECEDENCE_ORDINARY)
        cause = shares_admit(shares, method, WORK_URGENT);
    if (cause)
        shares->payer = PAYER_CORE;
    return cause;
}

enum cause admission_judge_waiting_ack(struct request *ack)
{
    struct proxy *proxy = ack->proxy;
    proxy->shares.payer = payer_of(proxy, &ack->origin, flow_find(proxy->flows, ack->origin.flow));
    return shares_admit(&proxy->shares, METHOD_ACK, WORK_DIALOG);
}

bool admission_answers_junk(struct proxy *proxy, const struct origin *origin)
{
    return (origin->side != SIDE_ACCESS ||
            source_may(proxy, origin, PURPOSE_JUNK, proxy->policy->overload.source_rate)) &&
           affords_answer(proxy, origin);
}

static bool passes_with_time(enum cause cause)
{
    switch (cause) {
    case CAUSE_NODE_STOPPING:
    case CAUSE_OVERLOADED:
    case CAUSE_PHONE_RATE_EXCEEDED:
    case CAUSE_SOURCE_RATE_EXCEEDED:
    case CAUSE_SHARE_EXCEEDED:
    case CAUSE_CONTROL_BUSY:
    case CAUSE_REGISTRATIONS_FULL:
    case CAUSE_TRANSACTIONS_FULL:
    case CAUSE_MESSAGE_MEMORY_FULL:
        return true;
    default:
        return false;
    }
}

/* A proxy would send us nothing at all for that long, not even a BYE (RFC 7339 5.10.2). The time
 * comes from the request's key, so that its copies get the same. */
uint32_t admission_retry_after(const struct request *request, enum cause cause)
{
    const struct overload_policy *policy = &request->proxy->policy->overload;
    if (!passes_with_time(cause) ||
        (request->origin.side != SIDE_ACCESS && !policy->retry_after_to_neighbours))
        return 0;
    uint64_t draw = signer_disguise(&request->proxy->signer, request->key);
    return policy->least_retry_after / 1000 + (uint32_t)(draw % (policy->retry_spread / 1000 + 1));
}

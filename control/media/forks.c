/* What a message means for an anchored call: TS 24.229 6.7.2.1, in each of its forks. */
#include <stdlib.h>

#include "media/anchor.h"
#include "sip/message.h"

static void drop_forks(struct anchor *anchor, uint64_t kept_dialog)
{
    for (struct media_fork **link = &anchor->forks; *link;) {
        struct media_fork *fork = *link;
        if (kept_dialog && fork->dialog == kept_dialog) {
            link = &fork->next;
            continue;
        }
        *link = fork->next;
        for (unsigned side = 0; side < MEDIA_SIDES; side++) {
            anchored_sdp_replace(&fork->invited[side], NULL);
            anchored_sdp_replace(&fork->open[side], NULL);
            anchored_sdp_replace(&fork->latest[side], NULL);
        }
        exchange_set(&fork->agreed, NULL, NULL);
        free(fork);
    }
}

void forks_end(struct anchor *anchor)
{
    drop_forks(anchor, 0);
    anchored_sdp_replace(&anchor->first_offer, NULL);
    exchange_set(&anchor->before_early, NULL, NULL);
}

void forks_undo(struct anchor *anchor)
{
    struct sdp_exchange *before = &anchor->before_early;
    if (!before->answer)
        return;
    for (struct media_fork *fork = anchor->forks; fork; fork = fork->next)
        if (fork->agreed.answer == anchor->current.answer)
            exchange_set(&fork->agreed, before->offer, before->answer);
    exchange_set(&anchor->current, before->offer, before->answer);
    exchange_set(before, NULL, NULL);
}

static void remember(struct media_fork *fork, struct anchored_sdp *sdp)
{
    if (!sdp)
        return;
    anchored_sdp_replace(&fork->latest[sdp->sender], anchored_sdp_share(sdp));
    if (sdp->is_offer)
        anchored_sdp_replace(&(sdp->is_in_invite ? fork->invited : fork->open)[sdp->sender],
                             anchored_sdp_share(sdp));
}

/* NULL for one that is not followed: there are too many, or it has lost. A further one that is
 * answered starts from what the gateway has, and gets that for itself with its first offer. */
static struct media_fork *fork_for(struct anchor *anchor, const struct media_query *query)
{
    unsigned count = 0;
    for (struct media_fork *fork = anchor->forks; fork; fork = fork->next, count++)
        if (fork->dialog == query->dialog)
            return fork;
    bool may_start = !anchor->is_confirmed || anchor->facts.is_adopted ||
                     (query->is_initial && query->status >= 200);
    struct media_fork *fork = may_start && count < FORK_LIMIT ? malloc(sizeof *fork) : NULL;
    if (!fork)
        return NULL;
    *fork = (struct media_fork){.next = anchor->forks, .dialog = query->dialog};
    anchor->forks = fork;
    remember(fork, query->is_late ? anchor->current.offer : anchor->first_offer);
    remember(fork, query->is_late ? anchor->current.answer : NULL);
    return fork;
}

struct sdp_context forks_context(const struct anchor *anchor)
{
    struct sdp_context about = {.policy = anchor->anchors->policy,
                                .settings = anchor->anchors->command_queue->settings,
                                .call = &anchor->facts,
                                .offer = anchor->task.offer,
                                .gateway_knows = anchor->was_found,
                                .has_edge_srtp = anchor->has_edge_srtp};
    for (unsigned side = 0; anchor->fork && side < MEDIA_SIDES; side++) {
        const struct sdp_exchange *agreed = &anchor->fork->agreed;
        about.latest[side] = anchor->fork->latest[side];
        about.standing[side] = about.latest[side];
        if (agreed->answer)
            about.standing[side] = agreed->answer->sender == side ? agreed->answer : agreed->offer;
    }
    return about;
}

/* That of a response's request, or NULL. */
static struct anchored_sdp *offer_before(const struct anchor *anchor,
                                         const struct media_query *query)
{
    const struct media_fork *fork = anchor->fork;
    enum media_side offerer = other_side(query->sender);
    struct anchored_sdp *offer = NULL;
    if (query->is_initial)
        offer = anchor->first_offer;
    else if (fork)
        offer = query->method == METHOD_INVITE ? fork->invited[offerer] : fork->open[offerer];
    if (!query->status || !offer)
        return NULL;
    return offer->is_in_request && offer->cseq == query->cseq ? offer : NULL;
}

struct text forks_answered_offer(const struct anchor *anchor)
{
    const struct anchored_sdp *offer = offer_before(anchor, anchor->query);
    return offer ? offer->came : TEXT("");
}

struct text forks_phone_offer(const struct anchor *anchor)
{
    const struct anchored_sdp *offer = offer_before(anchor, anchor->query);
    if (!offer)
        return TEXT("");
    return offer->sender == MEDIA_OUTER ? offer->came : offer->went;
}

/* A message whose SDP is not new gets what its sender has said last. */
static void answer_with_latest(struct anchor *anchor)
{
    const struct media_query *query = anchor->query;
    const struct anchored_sdp *latest =
        anchor->fork ? anchor->fork->latest[query->sender] : anchor->first_offer;
    bool is_known = latest && latest->sender == query->sender;
    if (query->sdp_length)
        anchor_answer(anchor, is_known ? &latest->went : &TEXT(""));
    else
        anchor_answer(anchor, NULL);
}

static void keep(struct anchor *anchor, struct anchored_sdp *offer, struct anchored_sdp *answer)
{
    if (!anchor->fork) {
        anchored_sdp_replace(&anchor->first_offer, anchored_sdp_share(offer));
    } else if (answer) {
        exchange_set(&anchor->fork->agreed, offer, answer);
        remember(anchor->fork, answer);
    } else {
        remember(anchor->fork, offer);
    }
}

static void follow_bypassed(struct anchor *anchor)
{
    const struct media_query *query = anchor->query;
    enum cause cause;
    bool is_offer = !query->status && query->sdp_length && (query->is_initial || anchor->fork);
    struct anchored_sdp *offer = is_offer ? anchored_sdp_create(query, true, &cause) : NULL;
    if (offer && (offer->went.data = strndup(offer->came.data, offer->came.length))) {
        offer->went.length = strlen(offer->went.data);
        keep(anchor, offer, NULL);
    }
    anchored_sdp_replace(&offer, NULL);
    anchor_answer(anchor, NULL);
}

/* An emergency call is better off unanchored than not made. Its offer is still of use for the
 * bearers. */
static void bypass(struct anchor *anchor, enum cause cause)
{
    count_cause(anchor->anchors->pool.context.counters, cause, &anchor->facts.phone);
    anchor->is_bypassed = true;
    follow_bypassed(anchor);
}

static void fail(struct anchor *anchor, enum cause cause, bool is_offer)
{
    const struct media_query *query = anchor->query;
    bool is_untouched = !anchor->first_offer && !anchor->current.offer && !anchor->unanswered;
    if (anchor->facts.is_emergency && is_untouched && !anchor->is_bypassed)
        bypass(anchor, cause);
    else
        anchor_fail(anchor, cause, is_offer && query_may_be_refused(query));
}

void forks_conclude(struct anchor *anchor, enum cause cause)
{
    struct sdp_exchange done = anchor->task;
    anchor->task = (struct sdp_exchange){0};
    if (cause) {
        fail(anchor, cause, !done.answer);
    } else {
        if (!anchor->fork || done.answer != anchor->fork->agreed.answer || !done.answer)
            keep(anchor, done.offer, done.answer);
        if (anchor->is_confirmed)
            watch_start(anchor);
        answer_with_latest(anchor);
    }
    exchange_set(&done, NULL, NULL);
}

/* A gateway would relay the other party's datagrams there, as commands from its own host. */
static bool aims_at_control_port(const struct anchor *anchor, struct text sdp)
{
    const struct pool_member *members = anchor->anchors->pool.members;
    for (const struct pool_member *member = members; member < members + GATEWAY_SLOTS; member++)
        if (member->gateway.context && rewriting_names(sdp, &member->gateway.address))
            return true;
    return false;
}

/* RFC 3264 6 gives an answer the streams of its offer, but gateways leave out those that they do
 * not know. */
static void align_answer(struct media_query *query, const struct anchored_sdp *offer)
{
    char storage[SDP_SIZE_LIMIT];
    struct builder aligned = BUILDER_OVER(storage);
    if (rewriting_align(&aligned, media_query_sdp(query), offer->came) && !aligned.overflowed)
        memcpy(query->texts, storage, query->sdp_length = (uint32_t)aligned.length);
}

/* `offer` is NULL for one that is an offer itself. */
static void take_new(struct anchor *anchor, struct anchored_sdp *offer)
{
    enum cause cause;
    struct anchored_sdp *sdp = anchored_sdp_create(anchor->query, !offer, &cause);
    if (sdp && offer && sdp->summary.streams != offer->summary.streams)
        cause = CAUSE_ANCHOR_SDP_UNUSABLE; /* RFC 3264 6 */
    if (sdp && aims_at_control_port(anchor, sdp->came))
        cause = CAUSE_ANCHOR_SDP_UNUSABLE;
    if (cause)
        fail(anchor, cause, !offer);
    else
        relay_start(anchor, offer ? offer : sdp, offer ? sdp : NULL);
    anchored_sdp_replace(&sdp, NULL);
}

static void take_repeat(struct anchor *anchor, bool confirms)
{
    const struct sdp_exchange *agreed = anchor->fork ? &anchor->fork->agreed : NULL;
    if (confirms && agreed && agreed->answer &&
        (agreed->answer != anchor->current.answer || anchor->unanswered || anchor->is_gated)) {
        relay_start(anchor, agreed->offer, agreed->answer);
        return;
    }
    if (confirms)
        watch_start(anchor);
    answer_with_latest(anchor);
}

/* As an unreliable provisional response and its 2xx both have it. */
static bool is_answered_so(const struct anchor *anchor, const struct anchored_sdp *offer)
{
    const struct sdp_exchange *agreed = &anchor->fork->agreed;
    return agreed->offer == offer &&
           text_equal(agreed->answer->came, media_query_sdp(anchor->query));
}

static void follow_invite(struct anchor *anchor)
{
    if (anchor->query->sdp_length)
        take_new(anchor, NULL);
    else if (gateway_pool_choose(&anchor->anchors->pool, 0))
        anchor_answer(anchor, NULL);
    else
        fail(anchor, CAUSE_GATEWAY_UNAVAILABLE, true);
}

void forks_follow(struct anchor *anchor)
{
    const struct media_query *query = anchor->query;
    bool is_invite = query->is_initial && !query->status;
    bool confirms = query->is_initial && query->status >= 200 && !anchor->is_confirmed;
    if (is_invite)
        anchor->callee_side = (uint8_t)other_side(query->sender);
    if (confirms)
        drop_forks(anchor, query->dialog);
    anchor->fork = is_invite ? NULL : fork_for(anchor, query);
    anchor->is_confirmed |= confirms;
    if (query->is_first_early_sdp && !query->is_initial)
        exchange_set(&anchor->before_early, anchor->current.offer, anchor->current.answer);
    if (anchor->is_bypassed) {
        follow_bypassed(anchor);
    } else if (query->is_unreadable && query->status && (query->is_late || !anchor->fork)) {
        anchor_answer(anchor, &TEXT("")); /* a fork that has lost does not end the call */
    } else if (query->is_unreadable) {
        fail(anchor, CAUSE_ANCHOR_SDP_UNUSABLE, true);
    } else if (is_invite) {
        follow_invite(anchor);
    } else if (!anchor->fork || !query->sdp_length) {
        take_repeat(anchor, confirms);
    } else {
        struct anchored_sdp *offer = offer_before(anchor, query);
        enum sdp_role role = offers_follow(&anchor->fork->offers, query, offer);
        if (role == SDP_ANSWER && !offer)
            offer = anchor->fork->open[other_side(query->sender)];
        if (role == SDP_ANSWER && offer)
            align_answer(anchor->query, offer);
        if (role == SDP_OFFER)
            take_new(anchor, NULL);
        else if (role == SDP_ANSWER && offer && !is_answered_so(anchor, offer))
            take_new(anchor, offer);
        else
            take_repeat(anchor, confirms);
    }
}

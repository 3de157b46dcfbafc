/* Puts a task to a call's gateway: finds or chooses that, and sends the offer and the answer. A new
 * offer may go on to another gateway, and that moves the call. */
#include "media/anchor.h"

enum { ATTEMPTS = 3 };

void exchange_set(struct sdp_exchange *exchange, struct anchored_sdp *offer,
                  struct anchored_sdp *answer)
{
    anchored_sdp_share(offer);
    anchored_sdp_share(answer);
    anchored_sdp_replace(&exchange->offer, offer);
    anchored_sdp_replace(&exchange->answer, answer);
}

void relay_end(struct anchor *anchor)
{
    allocation_forget(&anchor->allocation);
    allocation_forget(&anchor->former);
    exchange_set(&anchor->task, NULL, NULL);
    exchange_set(&anchor->current, NULL, NULL);
    anchored_sdp_replace(&anchor->unanswered, NULL);
}

static struct counters *counters_of(const struct anchor *anchor)
{
    return anchor->anchors->pool.context.counters;
}

static void move_back(struct anchor *anchor)
{
    allocation_end(&anchor->allocation);
    anchor->allocation = anchor->former;
    anchor->former = NULL;
    anchor->was_found = anchor->is_inherited && !anchor->current.answer;
}

/* NOLINTBEGIN(misc-no-recursion): a restoration leads to one query at most, and that to none */
static void finish(struct anchor *anchor, enum cause cause)
{
    if (anchor->former && cause) { /* its media may flow all the same */
        move_back(anchor);
    } else if (anchor->former && !anchor->unanswered) {
        allocation_end(&anchor->former);
        anchor->packets = 0;
    }
    if (anchor->is_following) {
        /* The gateway may have carried out an offer that we refuse. */
        anchor->must_restore |= cause && !anchor->task.answer;
        forks_conclude(anchor, cause);
    } else {
        exchange_set(&anchor->task, NULL, NULL);
        if (cause)
            count_cause(counters_of(anchor), cause, &anchor->facts.phone);
    }
    anchor_advance(anchor);
}

/* The fault may lie in one party's SDP, which must not take every gateway out of service. */
static void suspect(struct pool_member *member, const char *problem)
{
    bool is_spare = gateway_pool_choose(member->pool, member_bit(member));
    (is_spare ? gateway_distrust : gateway_report_problem)(&member->gateway, problem);
}

/* One that has gone on before is only being repeated. */
static enum cause take_sdp(struct anchor *anchor, struct anchored_sdp *sdp, const json_t *reply)
{
    if (sdp->went.length)
        return CAUSE_NONE;
    const json_t *body = json_object_get(reply, "sdp");
    struct text relayed = TEXT("");
    if (json_is_string(body))
        relayed = (struct text){json_string_value(body), json_string_length(body)};

    struct sdp_context about = forks_context(anchor);
    enum cause cause = CAUSE_GATEWAY_BAD_ANSWER;
    if (relayed.length || !reply)
        cause = anchored_sdp_compose(sdp, relayed, &about);
    if (cause == CAUSE_GATEWAY_BAD_ANSWER && reply)
        suspect(anchor->allocation->member, "its SDP does not fit ours");
    return cause;
}

/* All forks send to one port, so while there are several the gateway hears only the one that it
 * serves. A phone is one fork, and ICE proves a source by itself. */
static bool needs_gate(const struct anchor *anchor, const struct anchored_sdp *sdp)
{
    bool has_rivals = !anchor->is_confirmed && anchor->forks && anchor->forks->next;
    bool is_from_phone = sdp->sender == MEDIA_OUTER && !anchor->facts.at_border;
    return has_rivals && sdp->sender == anchor->callee_side && !is_from_phone &&
           !sdp->summary.has_ice;
}

static void send_sdp(struct anchor *anchor, struct anchored_sdp *sdp, order_done *done)
{
    struct sdp_context about = forks_context(anchor);
    bool is_gated = needs_gate(anchor, sdp);
    if (sdp->sender == anchor->callee_side)
        anchor->is_gated = is_gated;
    if (!(sdp->went.length || anchored_sdp_make_command(sdp, &about)) ||
        !anchored_sdp_gate(sdp, is_gated) ||
        !allocation_order(anchor->allocation, sdp->command, true, done))
        finish(anchor, CAUSE_OUT_OF_MEMORY);
}

static void on_answered(struct order *order, const json_t *reply, enum cause cause)
{
    struct anchor *anchor = anchor_of(order);
    if (!cause && !(cause = take_sdp(anchor, anchor->task.answer, reply))) {
        exchange_set(&anchor->current, anchor->task.offer, anchor->task.answer);
        anchored_sdp_replace(&anchor->unanswered, NULL);
    }
    finish(anchor, cause);
}

static order_done on_offered;

/* `cause` is why the last has failed. */
static void try_next_gateway(struct anchor *anchor, enum cause cause)
{
    struct pool_member *member = __builtin_popcount(anchor->tried) < ATTEMPTS
                                     ? gateway_pool_choose(&anchor->anchors->pool, anchor->tried)
                                     : NULL;
    struct allocation *next = member ? allocation_create(member, anchor->facts.key, anchor) : NULL;
    if (!next) {
        finish(anchor, member ? CAUSE_ANCHORS_FULL : cause);
        return;
    }
    if (anchor->tried) {
        count(counters_of(anchor), COUNTER_GATEWAY_FAILOVERS);
        count_cause(counters_of(anchor), cause, &anchor->facts.phone);
    }
    if (!anchor->former && (anchor->current.answer || anchor->unanswered || anchor->was_found))
        anchor->former = anchor->allocation;
    else
        allocation_end(&anchor->allocation);
    anchor->allocation = next;
    anchor->was_found = false;
    anchor->tried |= member_bit(member);
    send_sdp(anchor, anchor->task.offer, on_offered);
}

/* A gateway that is alive and refuses a change still has the call's media. */
static bool may_move(const struct anchor *anchor, enum cause cause)
{
    bool has_media = !anchor->former && (anchor->current.answer || anchor->was_found);
    return !anchor->task.offer->went.length && cause != CAUSE_ANCHOR_SDP_UNUSABLE &&
           cause != CAUSE_OUT_OF_MEMORY && !(cause == CAUSE_GATEWAY_REFUSED && has_media);
}

static void on_offered(struct order *order, const json_t *reply, enum cause cause)
{
    struct anchor *anchor = anchor_of(order);
    struct anchored_sdp *offer = anchor->task.offer;
    struct sdp_context about = forks_context(anchor);
    bool is_new = !offer->went.length;
    const char *reason = json_string_value(json_object_get(reply, "error-reason"));
    if (cause && reason && strstr(reason, "parse SDP"))
        cause = CAUSE_ANCHOR_SDP_UNUSABLE;
    if (!cause)
        cause = take_sdp(anchor, offer, reply);
    struct gateway *gateway = &anchor->allocation->member->gateway;
    if (!cause || cause == CAUSE_GATEWAY_REFUSED || cause == CAUSE_GATEWAY_BAD_ANSWER)
        failure_run_note(&gateway->refusals, cause, gateway->context->now);
    if (cause) {
        (may_move(anchor, cause) ? try_next_gateway : finish)(anchor, cause);
        return;
    }
    if (is_new)
        offer->has_edge_srtp = anchored_sdp_wants_edge_srtp(offer, &about);
    anchor->has_edge_srtp = offer->has_edge_srtp;
    anchored_sdp_replace(&anchor->unanswered, anchored_sdp_share(offer));
    if (anchor->task.answer)
        send_sdp(anchor, anchor->task.answer, on_answered);
    else
        finish(anchor, CAUSE_NONE);
}

static void send_task(struct anchor *anchor)
{
    if (!anchor->allocation) {
        try_next_gateway(anchor, CAUSE_GATEWAY_UNAVAILABLE);
        return;
    }
    anchor->tried = member_bit(anchor->allocation->member);
    if (anchor->task.answer && anchor->unanswered == anchor->task.offer)
        send_sdp(anchor, anchor->task.answer, on_answered);
    else
        send_sdp(anchor, anchor->task.offer, on_offered);
}

static void search(struct anchor *anchor);

static void on_searched(struct order *order, const json_t *reply, enum cause cause)
{
    struct anchor *anchor = anchor_of(order);
    (void)reply;
    if ((anchor->is_inherited = anchor->was_found = !cause)) {
        send_task(anchor);
        return;
    }
    allocation_forget(&anchor->allocation);
    search(anchor);
}

/* A call that is found keeps its ports and its keys. One that is not gets new ones. */
static void search(struct anchor *anchor)
{
    json_t *command = json_pack("{ss}", "command", "query");
    anchor->allocation =
        allocation_guess(&anchor->anchors->pool, anchor->facts.key, anchor, &anchor->guesses);
    bool is_asking =
        anchor->allocation && allocation_order(anchor->allocation, command, true, on_searched);
    json_decref(command);
    if (is_asking)
        return;
    allocation_forget(&anchor->allocation);
    send_task(anchor);
}

void relay_start(struct anchor *anchor, struct anchored_sdp *offer, struct anchored_sdp *answer)
{
    struct anchored_sdp *last = answer ? answer : offer;
    exchange_set(&anchor->task, offer, answer);
    anchor->tried = 0;
    if (!offer->went.length)
        offer->is_local =
            !offer->summary.relayed && (!anchor->allocation || !offer->summary.streams);
    if (offer->is_local) {
        finish(anchor,
               last->summary.relayed ? CAUSE_ANCHOR_SDP_UNUSABLE : take_sdp(anchor, last, NULL));
    } else if (anchor->facts.is_adopted && !anchor->has_searched) {
        anchor->has_searched = true;
        search(anchor);
    } else {
        if (anchor->allocation)
            order_cancel(&anchor->allocation->order); /* a look at its packets */
        send_task(anchor);
    }
}

void relay_restore(struct anchor *anchor)
{
    if (anchor->former)
        move_back(anchor);
    anchored_sdp_replace(&anchor->unanswered, NULL);
    if (anchor->current.answer)
        relay_start(anchor, anchor->current.offer, anchor->current.answer);
    else
        anchor_advance(anchor);
}
/* NOLINTEND(misc-no-recursion) */

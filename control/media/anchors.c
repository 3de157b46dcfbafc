/* The anchored calls' dealings with their workers. */
#include <stdlib.h>

#include <imsedge/base/shard.h>

#include "media/anchor.h"
#include "qos/qos.h"
#include "sip/sdp.h"

static unsigned worker_of(const struct anchors *anchors, uint8_t shard)
{
    return shard_owner(shard, anchors->command_queue->settings->workers);
}

static struct anchor **place_of(const struct anchors *anchors, uint32_t index, uint8_t shard)
{
    return &anchors->calls[worker_of(anchors, shard) * anchors->calls_per_worker + index];
}

static size_t size_of_calls(const struct anchors *anchors)
{
    return anchors->command_queue->settings->workers * anchors->calls_per_worker * sizeof(void *);
}

bool anchors_init(struct anchors *anchors)
{
    const struct settings *node = anchors->command_queue->settings;
    anchors->calls_per_worker = (node->limits.dialogs + node->workers - 1) / node->workers + 1;
    TAILQ_INIT(&anchors->all);
    TAILQ_INIT(&anchors->watched);
    for (unsigned worker = 0; worker < node->workers; worker++)
        TAILQ_INIT(&anchors->ready[worker]);
    return (anchors->calls = region_reserve_sparse(size_of_calls(anchors))) &&
           gateway_pool_init(&anchors->pool, node->limits.dialogs);
}

static void free_anchor(struct anchor *anchor)
{
    watch_stop(anchor);
    relay_end(anchor);
    forks_end(anchor);
    TAILQ_REMOVE(&anchor->anchors->all, anchor, in_all);
    anchor->anchors->count--;
    free(anchor);
}

void anchors_destroy(struct anchors *anchors)
{
    if (!anchors->calls)
        return;
    for (struct anchor *anchor = TAILQ_FIRST(&anchors->all), *next; anchor; anchor = next) {
        next = TAILQ_NEXT(anchor, in_all);
        free_anchor(anchor);
    }
    gateway_pool_destroy(&anchors->pool);
    region_release(anchors->calls, size_of_calls(anchors));
}

void anchor_make_ready(struct anchor *anchor)
{
    struct anchors *anchors = anchor->anchors;
    if (!anchor->is_ready)
        TAILQ_INSERT_TAIL(&anchors->ready[worker_of(anchors, anchor->facts.shard)], anchor,
                          in_ready);
    anchor->is_ready = true;
}

void anchor_advance(struct anchor *anchor)
{
    if (anchor->task.offer || anchor->awaits_address)
        return;
    if (anchor->must_undo)
        forks_undo(anchor);
    bool restores = anchor->must_restore && (anchor->current.answer || anchor->former);
    anchor->must_undo = anchor->must_restore = false;
    if (anchor->has_ended) {
        watch_conclude(anchor);
    } else if (restores) {
        relay_restore(anchor);
    } else if (anchor->query && !anchor->is_answered && !host_names_look_up(anchor)) {
        anchor->is_following = true;
        forks_follow(anchor);
    }
}

static void set_rewritten(struct media_query *query, struct text sdp)
{
    query->replaces_sdp = true;
    query->rewritten_length = (uint32_t)sdp.length;
    if (sdp.length)
        memcpy(query->rewritten, sdp.data, sdp.length);
}

/* An answer must have the streams of its `offer`, which is empty for any other SDP. */
static void set_void(struct media_query *query, struct text offer)
{
    char storage[REWRITTEN_SDP_LIMIT];
    if (query->sdp_length || query->is_unreadable)
        set_rewritten(query, sdp_refusal(&BUILDER_OVER(storage),
                                         offer.length ? offer : media_query_sdp(query)));
}

/* The policy server is told of the media as the phone has it: to and from the gateway. */
static void face_phone(struct media_query *query, struct text offer)
{
    if (query->replaces_sdp && !is_from_phone(query))
        memcpy(query->texts, query->rewritten, query->sdp_length = query->rewritten_length);
    query->offer_length = query->sdp_length ? (uint32_t)offer.length : 0;
    if (query->offer_length)
        memcpy(query->texts + query->sdp_length, offer.data, offer.length);
}

void anchor_answer(struct anchor *anchor, const struct text *sdp)
{
    struct media_query *query = anchor->query;
    if (sdp && sdp->length)
        set_rewritten(query, *sdp);
    else if (sdp)
        set_void(query, forks_answered_offer(anchor));
    query->has_ports = anchor->is_inherited || (query->replaces_sdp && !query->verdict.cause);
    if (query->concerns_bearers)
        face_phone(query, forks_phone_offer(anchor));
    anchor->is_following = false;
    anchor->is_answered = true;
    anchor_make_ready(anchor);
}

static void set_failure(struct media_query *query, enum cause cause, bool refuses_offer,
                        struct text offer)
{
    query->verdict.cause = cause;
    query->refuses_offer = refuses_offer;
    query->concerns_bearers = false;
    set_void(query, offer);
}

void anchor_fail(struct anchor *anchor, enum cause cause, bool refuses_offer)
{
    set_failure(anchor->query, cause, refuses_offer, forks_answered_offer(anchor));
    anchor_answer(anchor, NULL);
}

static void pass_on(struct anchors *anchors, struct media_query *query)
{
    if (query->concerns_bearers) {
        query->asked_at = anchors->pool.context.now;
        qos_take_query(anchors->qos, query);
        return;
    }
    enum command_kind kind =
        query->call.at_border ? COMMAND_BORDER_MEDIA_ANSWER : COMMAND_MEDIA_ANSWER;
    outbox_send(command_queue_outbox(anchors->command_queue, query->call.shard),
                &(struct command){.kind = kind, .media = query});
}

struct anchor *anchor_find(const struct anchors *anchors, const struct call_facts *facts)
{
    struct anchor *anchor = *place_of(anchors, facts->handle.index, facts->shard);
    return anchor && anchor->facts.handle.serial == facts->handle.serial ? anchor : NULL;
}

struct anchor *anchor_create(struct anchors *anchors, const struct call_facts *facts)
{
    struct anchor **place = place_of(anchors, facts->handle.index, facts->shard);
    assert(!*place);
    if (!(*place = malloc(sizeof **place)))
        return NULL;
    **place =
        (struct anchor){.anchors = anchors, .facts = *facts, .is_confirmed = facts->is_adopted};
    TAILQ_INSERT_TAIL(&anchors->all, *place, in_all);
    anchors->count++;
    return *place;
}

void anchors_take_query(struct anchors *anchors, struct media_query *query)
{
    struct anchor **place = place_of(anchors, query->call.handle.index, query->call.shard);
    if (!*place)
        anchor_create(anchors, &query->call);
    if (!*place) {
        set_failure(query, CAUSE_OUT_OF_MEMORY, query_may_be_refused(query), TEXT(""));
        pass_on(anchors, query);
        return;
    }
    (*place)->query = query;
    (*place)->names_sought = 0;
    if (query->call.is_adopted)
        watch_start(*place);
    anchor_advance(*place);
}

/* RFC 3261 14.1: the session is then as it was. */
void anchors_take_failure(struct anchors *anchors, uint32_t index, uint8_t shard,
                          bool had_early_sdp)
{
    struct anchor *anchor = *place_of(anchors, index, shard);
    if (!anchor)
        return;
    anchor->must_undo |= had_early_sdp;
    anchor->must_restore |=
        had_early_sdp || (anchor->unanswered && anchor->unanswered != anchor->current.offer);
    anchor_advance(anchor);
}

void anchors_take_end(struct anchors *anchors, uint32_t index, uint8_t shard, uint32_t record)
{
    struct anchor **place = anchors->count ? place_of(anchors, index, shard) : NULL;
    struct anchor *anchor = place ? *place : NULL;
    if (!anchor) {
        if (record)
            outbox_send(command_queue_outbox(anchors->command_queue, shard),
                        &(struct command){.kind = COMMAND_QUALITY, .quality.record = record});
        return;
    }
    *place = NULL;
    anchor->has_ended = true;
    anchor->record = record;
    watch_stop(anchor);
    anchor_advance(anchor);
}

/* Only the names that no call of ours has. */
void anchors_end_old_call(struct anchors *anchors, uint64_t key)
{
    unsigned cursor = 0;
    for (struct allocation *guess; (guess = allocation_guess(&anchors->pool, key, NULL, &cursor));)
        allocation_end(&guess);
}

static void tell(struct anchor *anchor, struct outbox *outbox)
{
    struct media_query *query = anchor->is_answered ? anchor->query : NULL;
    if (query) {
        anchor->query = NULL;
        anchor->is_answered = false;
        pass_on(anchor->anchors, query);
    }
    if (anchor->has_stopped && !anchor->has_ended)
        outbox_send(outbox,
                    &(struct command){.kind = COMMAND_MEDIA_STOPPED, .call = anchor->facts.handle});
    anchor->has_stopped = false;
    if (!anchor->has_ended || anchor->allocation || anchor->task.offer || anchor->awaits_address)
        return;
    if (anchor->record)
        outbox_send(outbox, &(struct command){.kind = COMMAND_QUALITY,
                                              .quality = {anchor->record, anchor->quality}});
    free_anchor(anchor);
}

void anchors_turn(struct anchors *anchors, uint64_t now)
{
    anchors->pool.context.now = now;
    watch_turn(anchors);
    gateway_pool_turn(&anchors->pool);
    for (unsigned worker = 0; worker < anchors->command_queue->settings->workers; worker++) {
        struct outbox *outbox = &anchors->command_queue->outboxes[worker];
        for (struct anchor *anchor;
             (anchor = TAILQ_FIRST(&anchors->ready[worker])) && outbox_has_room(outbox);) {
            TAILQ_REMOVE(&anchors->ready[worker], anchor, in_ready);
            anchor->is_ready = false;
            tell(anchor, outbox);
        }
    }
}

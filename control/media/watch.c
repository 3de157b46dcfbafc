/* What the gateway knows of a call's media: whether it still flows, and in the end how well. */
#include "media/anchor.h"

enum { LOOKS_PER_TIMEOUT = 3, LONGEST_PAUSE = 20000, LOOKS_PER_TURN = 1024 };

static const struct gateway_context *context_of(const struct anchor *anchor)
{
    return &anchor->anchors->pool.context;
}

void watch_stop(struct anchor *anchor)
{
    if (anchor->next_look)
        TAILQ_REMOVE(&anchor->anchors->watched, anchor, in_watched);
    anchor->next_look = 0;
}

static void look_later(struct anchor *anchor)
{
    uint32_t pause = context_of(anchor)->settings->silence_timeout / LOOKS_PER_TIMEOUT;
    watch_stop(anchor);
    anchor->next_look = context_of(anchor)->now + (pause < LONGEST_PAUSE ? pause : LONGEST_PAUSE);
    TAILQ_INSERT_TAIL(&anchor->anchors->watched, anchor, in_watched);
}

void watch_start(struct anchor *anchor)
{
    anchor->signalled_at = anchor->heard_at = context_of(anchor)->now;
    look_later(anchor);
}

static bool ask(struct anchor *anchor, order_done *done)
{
    struct allocation *allocation = anchor->allocation;
    if (!allocation || allocation->member->gateway.state == GATEWAY_DOWN)
        return false;
    json_t *command = json_pack("{ss}", "command", "query");
    order_cancel(&allocation->order);
    bool is_asking = allocation_order(allocation, command, false, done);
    json_decref(command);
    return is_asking;
}

static uint64_t number_in(const json_t *object, const char *key, uint64_t limit)
{
    json_int_t number = json_integer_value(json_object_get(object, key));
    if (number < 0)
        return 0;
    return (uint64_t)number < limit ? (uint64_t)number : limit;
}

static bool expects_media(const struct anchor *anchor)
{
    const struct sdp_exchange *current = &anchor->current;
    return current->answer && !anchor->facts.is_emergency &&
           current->offer->summary.two_way & current->answer->summary.two_way;
}

static void stop(struct anchor *anchor)
{
    anchor->has_stopped = true;
    anchor_make_ready(anchor);
}

/* A gateway that does not answer may be relaying all the same. One that has forgotten a call on
 * hold learns of it again with the next offer. */
static void on_looked(struct order *order, const json_t *reply, enum cause cause)
{
    struct anchor *anchor = anchor_of(order);
    const struct gateway_context *context = context_of(anchor);
    const json_t *totals = json_object_get(reply, "totals");
    uint64_t packets = number_in(json_object_get(totals, "RTP"), "packets", INT64_MAX) +
                       number_in(json_object_get(totals, "RTCP"), "packets", INT64_MAX);
    const char *reason = json_string_value(json_object_get(reply, "error-reason"));
    if (cause && reason && strstr(reason, "Unknown call")) {
        if (expects_media(anchor) || anchor->facts.is_adopted)
            stop(anchor);
    } else if (!totals || packets != anchor->packets || !expects_media(anchor)) {
        anchor->packets = totals ? packets : anchor->packets;
        anchor->heard_at = context->now;
    } else if (context->now - anchor->heard_at >= context->settings->silence_timeout) {
        stop(anchor);
    }
}

void watch_turn(struct anchors *anchors)
{
    uint64_t now = anchors->pool.context.now;
    struct anchor *anchor;
    for (unsigned looks = 0; looks < LOOKS_PER_TURN && (anchor = TAILQ_FIRST(&anchors->watched)) &&
                             anchor->next_look <= now;
         looks++) {
        look_later(anchor);
        /* An adopted call has no dialog whose timer would end it. */
        if (anchor->facts.is_adopted &&
            now - anchor->signalled_at >= anchors->policy->dialog_timeout)
            stop(anchor);
        else if (!anchor->task.offer && anchor->allocation && !anchor->allocation->order.list)
            ask(anchor, on_looked);
    }
}

static struct party_quality quality_of(const json_t *reply, const char *tag)
{
    const json_t *party = json_object_get(json_object_get(reply, "tags"), tag), *source = NULL;
    const json_t *medias = json_object_get(party, "medias");
    uint64_t packets = 0;
    for (size_t i = 0; i < json_array_size(medias); i++) {
        const json_t *stream =
            json_array_get(json_object_get(json_array_get(medias, i), "streams"), 0);
        char name[24] = "";
        put_number(&BUILDER_OVER(name), number_in(stream, "SSRC", UINT32_MAX));
        packets += number_in(json_object_get(stream, "stats"), "packets", UINT32_MAX);
        if (!json_object_get(source, "average MOS"))
            source = json_object_get(json_object_get(reply, "SSRC"), name);
    }
    const json_t *average = json_object_get(source, "average MOS");
    return (struct party_quality){
        .packets = (uint32_t)(packets < UINT32_MAX ? packets : UINT32_MAX),
        .lost = (uint32_t)number_in(source, "cumulative loss", UINT32_MAX),
        .jitter = (uint16_t)number_in(average, "jitter", UINT16_MAX),
        .round_trip = (uint16_t)(number_in(average, "round-trip time", UINT16_MAX * 1000) / 1000),
        .score = (uint16_t)number_in(average, "MOS", 50)};
}

static void let_go(struct anchor *anchor)
{
    allocation_end(&anchor->allocation);
    allocation_end(&anchor->former);
    anchor_make_ready(anchor);
}

static void on_reported(struct order *order, const json_t *reply, enum cause cause)
{
    struct anchor *anchor = anchor_of(order);
    if (!cause) {
        anchor->quality.gateway = order->gateway->address;
        for (unsigned side = 0; side < MEDIA_SIDES; side++)
            anchor->quality.parties[side] = quality_of(reply, side_tags[side]);
    }
    let_go(anchor);
}

void watch_conclude(struct anchor *anchor)
{
    if (!anchor->record || !ask(anchor, on_reported))
        let_go(anchor);
}

/* An anchored call that rings, as it goes to the next run: its ports at the gateway, and each
 * fork's offers and answers. The gateway hears nothing of it. The order of the fields here is the
 * format; see node/handover.h. */
#include <stdlib.h>

#include "media/anchor.h"

enum { SDP_LIMIT = FORK_LIMIT * (3 * MEDIA_SIDES + 2) + 4, COMMAND_SIZE_LIMIT = 1 << 16 };

/* Offers and answers are shared, and told apart by their addresses. So each is written once, and
 * from then on named by its place here. */
struct anchor_transfer {
    struct serializer *serializer;
    unsigned count;
    struct anchored_sdp *met[SDP_LIMIT];
};

static struct anchored_sdp *create_sdp(struct text came, struct text went)
{
    if (came.length > SDP_SIZE_LIMIT || went.length > REWRITTEN_SDP_LIMIT + SDP_SIZE_LIMIT)
        return NULL;
    struct anchored_sdp *sdp = calloc(1, sizeof *sdp + came.length + SDP_PADDING);
    if (!sdp)
        return NULL;
    sdp->references = 1;
    sdp->came = (struct text){memcpy(sdp + 1, came.data, came.length), came.length};
    char *copy = calloc(1, went.length + SDP_PADDING);
    if (copy)
        sdp->went = (struct text){memcpy(copy, went.data, went.length), went.length};
    if (!copy || !rewriting_summarize(sdp->came, &sdp->summary))
        anchored_sdp_replace(&sdp, NULL);
    return sdp;
}

static void serialize_command(struct serializer *serializer, json_t **command)
{
    char storage[COMMAND_SIZE_LIMIT];
    struct text text = {storage, 0};
    if (*command)
        text.length = json_dumpb(*command, storage, sizeof storage, JSON_COMPACT);
    if (!serializer_require(serializer, text.length <= sizeof storage))
        return;
    serialize_text(serializer, &text);
    if (!serializer_has_read(serializer) || !text.length)
        return;
    *command = json_loadb(text.data, text.length, 0, NULL);
    serializer_require(serializer, json_is_object(*command));
}

static void serialize_whole_sdp(struct serializer *serializer, struct anchored_sdp **holder)
{
    struct text came = *holder ? (*holder)->came : TEXT("");
    struct text went = *holder && (*holder)->went.length ? (*holder)->went : TEXT("");
    serialize_text(serializer, &came);
    serialize_text(serializer, &went);
    if (!*holder)
        *holder = create_sdp(came, went);
    if (!serializer_require(serializer, *holder))
        return;
    struct anchored_sdp *sdp = *holder;
    serialize_8(serializer, &sdp->sender, MEDIA_SIDES - 1);
    serialize_flag(serializer, &sdp->is_offer);
    serialize_flag(serializer, &sdp->is_in_request);
    serialize_flag(serializer, &sdp->is_in_invite);
    serialize_flag(serializer, &sdp->has_edge_srtp);
    serialize_flag(serializer, &sdp->is_gated);
    serialize_flag(serializer, &sdp->is_local);
    serialize_32(serializer, &sdp->cseq);
    serialize_64(serializer, &sdp->origin.session);
    serialize_64(serializer, &sdp->origin.version);
    sdp->origin.family =
        (enum family)serialize_number(serializer, sdp->origin.family, FAMILY_COUNT - 1);
    serialize_64(serializer, &sdp->shift);
    serialize_command(serializer, &sdp->command);
}

/* 0 for none, or its place counted from 1. The next free place brings the whole of it. */
static void serialize_sdp(struct anchor_transfer *transfer, struct anchored_sdp **holder)
{
    unsigned place = 0;
    while (*holder && place < transfer->count && transfer->met[place] != *holder)
        place++;
    place = (unsigned)serialize_number(transfer->serializer, *holder ? place + 1 : 0,
                                       transfer->count + 1);
    if (place > transfer->count) {
        serialize_whole_sdp(transfer->serializer, holder);
        transfer->met[transfer->count++] = *holder;
    } else if (place && !*holder) {
        *holder = anchored_sdp_share(transfer->met[place - 1]);
    }
}

static void serialize_exchange(struct anchor_transfer *transfer, struct sdp_exchange *exchange)
{
    serialize_sdp(transfer, &exchange->offer);
    serialize_sdp(transfer, &exchange->answer);
    if (!serializer_require(transfer->serializer, !exchange->offer == !exchange->answer))
        exchange_set(exchange, NULL, NULL);
}

static void serialize_forks(struct anchor_transfer *transfer, struct media_fork **link)
{
    struct serializer *serializer = transfer->serializer;
    for (unsigned count = 0; serialize_number(serializer, *link != NULL, count < FORK_LIMIT);
         count++) {
        if (!*link)
            *link = calloc(1, sizeof **link);
        if (!serializer_require(serializer, *link))
            return;
        struct media_fork *fork = *link;
        serialize_64(serializer, &fork->dialog);
        offers_serialize(serializer, &fork->offers);
        for (unsigned side = 0; side < MEDIA_SIDES; side++) {
            serialize_sdp(transfer, &fork->invited[side]);
            serialize_sdp(transfer, &fork->open[side]);
            serialize_sdp(transfer, &fork->latest[side]);
        }
        serialize_exchange(transfer, &fork->agreed);
        link = &fork->next;
    }
}

static void serialize_allocation(struct serializer *serializer, struct anchor *anchor,
                                 struct allocation **holder)
{
    if (!serialize_number(serializer, *holder != NULL, 1))
        return;
    struct endpoint gateway = *holder ? (*holder)->member->gateway.address : (struct endpoint){0};
    uint32_t ordinal = *holder ? (*holder)->ordinal : 0;
    serialize_endpoint(serializer, &gateway);
    serialize_32(serializer, &ordinal);
    if (!serializer_has_read(serializer))
        return;
    *holder =
        allocation_inherit(&anchor->anchors->pool, &gateway, anchor->facts.key, ordinal, anchor);
    serializer_require(serializer, *holder);
}

void anchors_serialize_call(struct serializer *serializer, struct anchors *anchors,
                            const struct call_facts *facts)
{
    struct anchor_transfer transfer = {.serializer = serializer};
    struct anchor *anchor = anchor_find(anchors, facts);
    if (!serialize_number(serializer, anchor != NULL, facts->is_anchored))
        return;
    if (!anchor)
        anchor = anchor_create(anchors, facts);
    if (!serializer_require(serializer, anchor))
        return;
    serialize_8(serializer, &anchor->callee_side, MEDIA_SIDES - 1);
    serialize_flag(serializer, &anchor->is_confirmed);
    serialize_flag(serializer, &anchor->is_bypassed);
    serialize_flag(serializer, &anchor->has_edge_srtp);
    serialize_flag(serializer, &anchor->is_gated);
    serialize_allocation(serializer, anchor, &anchor->allocation);
    serialize_allocation(serializer, anchor, &anchor->former);
    serialize_sdp(&transfer, &anchor->first_offer);
    serialize_sdp(&transfer, &anchor->unanswered);
    serialize_exchange(&transfer, &anchor->current);
    serialize_forks(&transfer, &anchor->forks);
}

#include "proxy/handover/handover.h"

#include <stdlib.h>

#include "proxy/handover/invite.h"
#include "proxy/internal.h"

enum { ORIGIN_ROOM = 256 };

static bool has_successor(const struct proxy *proxy)
{
    return proxy->drain && atomic_load(&proxy->drain->has_successor);
}

/* The connections end with this run, and so does the flow of a caller who is not registered. */
static bool next_run_reaches_flow(const struct flow *flow)
{
    if (!flow || !flow->state.profile)
        return false;
    return flow->state.mechanism == MECHANISM_IMS_AKA || !flow->state.association.connection ||
           flow->state.association.listen_port;
}

static bool next_run_reaches(const struct hop *hop)
{
    return hop->is_flow || hop->endpoint.port;
}

static bool simply_rings(const struct proxy *proxy, const struct transaction *transaction)
{
    bool is_out =
        transaction->state == TRANSACTION_CALLING || transaction->state == TRANSACTION_PROCEEDING;
    if (!is_out || transaction->method != METHOD_INVITE || !transaction->is_initial)
        return false;
    if (transaction->is_local || transaction->is_cancelled || transaction->branch.is_cancelled)
        return false;
    return !transaction->awaits_branch && !fork_has_open_child(proxy, transaction);
}

enum handover_fitness handover_judge(struct proxy *proxy, struct transaction *transaction)
{
    if (!has_successor(proxy) || !simply_rings(proxy, transaction) ||
        !next_run_reaches(&transaction->upstream))
        return HANDOVER_UNFIT;
    if (transaction->flow.index &&
        !next_run_reaches_flow(flow_find(proxy->flows, transaction->flow)))
        return HANDOVER_UNFIT;
    struct role *role = proxy->roles[transaction->role];
    return role->handover ? role->handover->judge(role, transaction) : HANDOVER_UNFIT;
}

/* False if there is no room. */
static bool defer(struct proxy *proxy, struct text text, struct origin origin, uint8_t shard)
{
    struct builder out = {.capacity = ORIGIN_ROOM + text.length};
    size_t size = sizeof(struct handover_item) + out.capacity;
    if (proxy->deferred_bytes + size > DEFERRAL_LIMIT || !(out.data = malloc(out.capacity)))
        return false;
    struct transfer transfer = {.serializer.out = &out, .proxy = proxy};
    transfer_origin(&transfer, &origin);
    serialize_text(&transfer.serializer, &text);
    assert(!out.overflowed);
    bool is_kept =
        handover_items_add(&proxy->handover, HANDOVER_MESSAGE, shard, builder_text(&out));
    proxy->deferred_bytes += size;
    free(out.data);
    return is_kept;
}

/* A temporary set ends with the process, and a registration without ESP is tied to its connection.
 */
static bool next_run_knows_sender(const struct request *request)
{
    const struct origin *origin = &request->origin;
    if (origin->side != SIDE_ACCESS)
        return true;
    const struct flow *flow = flow_find(request->proxy->flows, origin->flow);
    if (!next_run_reaches_flow(flow))
        return false;
    if (origin->sa_set)
        return origin->sa_set != flow->state.set_pending;
    return request->message->method != METHOD_REGISTER;
}

/* A lone worker does not ask a request for a phone whose it is, but the next run may have more. */
static uint8_t shard_of_request(const struct request *request)
{
    const struct sip_uri *ours = request->own_route ? request->own_route : &request->uri;
    uint8_t shard;
    if (request->origin.side == SIDE_CORE && token_read(ours->user, &shard, &(struct flow_id){0}))
        return shard;
    return request->origin.shard;
}

/* New requests leave half the room to the calls that ring. A phone or a peer gets an eighth of
 * theirs.
 */
static bool takes_share(const struct request *request)
{
    struct proxy *proxy = request->proxy;
    const struct origin *origin = &request->origin;
    if (proxy->deferred_bytes > DEFERRAL_LIMIT / 2)
        return false;
    if (origin->side == SIDE_CORE)
        return true;
    uint32_t sender = origin->side == SIDE_ACCESS ? origin->flow.index : origin->realm;
    uint32_t *used = &proxy->deferred_by[sender % LENGTH_OF(proxy->deferred_by)];
    if (*used + request->message->text.length > DEFERRAL_LIMIT / 16)
        return false;
    *used += (uint32_t)request->message->text.length;
    return true;
}

bool handover_defer_request(const struct request *request)
{
    return has_successor(request->proxy) && next_run_reaches(&request->upstream) &&
           next_run_knows_sender(request) && takes_share(request) &&
           defer(request->proxy, request->message->text, request->origin,
                 shard_of_request(request));
}

/* With no room it is dropped, since it must not overtake those that are kept. */
static bool defer_for_call(struct proxy *proxy, struct transaction *invite,
                           const struct sip_message *message, const struct origin *origin)
{
    if (proxy->stop_stage != STOP_ENDING || handover_judge(proxy, invite) == HANDOVER_UNFIT)
        return false;
    defer(proxy, message->text, *origin, invite->shard);
    count_cause(proxy->counters, CAUSE_LEFT_FOR_NEXT_RUN, &origin->source.address);
    return true;
}

bool handover_defer_cancel(const struct request *request, struct transaction *invite)
{
    if (invite)
        return defer_for_call(request->proxy, invite, request->message, &request->origin);
    return handover_defer_request(request); /* its INVITE may have been deferred */
}

bool handover_defer_response(struct proxy *proxy, struct transaction *client,
                             const struct sip_message *message, const struct origin *origin)
{
    return defer_for_call(proxy, client, message, origin);
}

void handover_save_calls(struct proxy *proxy)
{
    char *storage = has_successor(proxy) ? malloc(HANDOVER_ITEM_LIMIT) : NULL;
    for (uint32_t index = 1; storage && index <= proxy->transactions.pool.highest; index++) {
        struct transaction *invite = transaction_at(&proxy->transactions, index);
        if (invite->state == TRANSACTION_FREE || handover_judge(proxy, invite) != HANDOVER_READY)
            continue;
        struct builder out = {.data = storage, .capacity = HANDOVER_ITEM_LIMIT};
        struct transfer transfer = {.serializer.out = &out, .proxy = proxy};
        invite_write(&transfer, invite);
        if (out.overflowed || transfer.serializer.is_malformed)
            continue;
        struct handover_item *item =
            handover_items_add(&proxy->handover, HANDOVER_CALL, invite->shard, builder_text(&out));
        if (!item)
            continue;
        if ((item->has_media = transfer.media))
            item->facts = *transfer.media;
        invite_forget(proxy, invite);
    }
    free(storage);
}

void handover_take(struct proxy *proxy, struct handover_item *item)
{
    struct transfer transfer = {.serializer.in = handover_item_bytes(item), .proxy = proxy};
    proxy->has_taken_over = true;
    item->has_media = false;
    if (item->kind == HANDOVER_MESSAGE) {
        item->is_taken = handover_items_add(&proxy->handover, HANDOVER_MESSAGE, item->shard,
                                            handover_item_bytes(item));
        return;
    }
    item->is_taken = invite_read(&transfer, item->shard);
    if (item->is_taken && (item->has_media = transfer.media))
        item->facts = *transfer.media;
}

/* The configuration may have changed, and a registration may have run out. */
static bool is_still_possible(const struct proxy *proxy, const struct origin *origin)
{
    if (origin->side != policy_side(proxy->policy, origin->interface, &origin->source.address))
        return false;
    return origin->side != SIDE_ACCESS || flow_find(proxy->flows, origin->flow);
}

static void receive_deferred(struct proxy *proxy, const struct handover_item *item)
{
    struct transfer transfer = {.serializer.in = handover_item_bytes(item), .proxy = proxy};
    struct arrival arrival = {0};
    struct text text = {0};
    transfer_origin(&transfer, &arrival.origin);
    serialize_text(&transfer.serializer, &text);
    if (!serializer_is_done(&transfer.serializer) || text.length > SIP_SIZE_LIMIT ||
        !is_still_possible(proxy, &arrival.origin)) {
        count_cause(proxy->counters, CAUSE_CONNECTION_GONE, &arrival.origin.source.address);
        return;
    }
    char *padded = calloc(1, text.length + SIP_PADDING);
    if (!padded) {
        count_cause(proxy->counters, CAUSE_OUT_OF_MEMORY, NULL);
        return;
    }
    arrival.text = (struct text){memcpy(padded, text.data, text.length), text.length};
    proxy_receive(proxy, &arrival, 1);
    free(padded);
}

static void receive_all_deferred(struct proxy *proxy)
{
    const struct handover_item *item;
    STAILQ_FOREACH (item, &proxy->handover, in_list)
        receive_deferred(proxy, item);
    handover_items_free(&proxy->handover);
}

void handover_follow_call_off(struct proxy *proxy)
{
    if (!has_successor(proxy))
        receive_all_deferred(proxy);
}

void handover_resume(struct proxy *proxy)
{
    if (!proxy->has_taken_over)
        return;
    proxy->has_taken_over = false;
    receive_all_deferred(proxy);

    for (uint32_t index = 1; index <= proxy->transactions.pool.highest; index++) {
        struct transaction *invite = transaction_at(&proxy->transactions, index);
        if (invite->state != TRANSACTION_CALLING || invite->timer.link)
            continue;
        proxy->shares.payer = invite->payer;
        client_restart(proxy, invite);
    }
    proxy->shares.payer = PAYER_NOBODY;
}

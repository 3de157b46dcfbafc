#include "media/handover.h"

#include "media/anchoring.h"

enum handover_fitness media_judge_handover(const struct media_calls *calls,
                                           const struct dialogs *dialogs,
                                           struct transaction *invite)
{
    if (!dialogs_simply_ring(dialogs, invite))
        return HANDOVER_UNFIT;
    return media_is_blocked(media_call_of(calls, invite)) ? HANDOVER_BUSY : HANDOVER_READY;
}

static void transfer_facts(struct transfer *transfer, struct call_facts *facts)
{
    struct serializer *serializer = &transfer->serializer;
    serialize_bytes(serializer, facts->phone.bytes, sizeof facts->phone.bytes);
    serialize_8(serializer, &facts->backend, QOS_BACKEND_COUNT - 1);
    serialize_8(serializer, &facts->priority, PRIORITY_RANKS);
    serialize_flag(serializer, &facts->phone_is_caller);
    serialize_flag(serializer, &facts->is_emergency);
    serialize_flag(serializer, &facts->may_send_early_media);
    serialize_flag(serializer, &facts->is_behind_nat);
    serialize_flag(serializer, &facts->wants_srtp);
    for (unsigned side = 0; side < MEDIA_SIDES; side++)
        transfer_realm(transfer, &facts->realms[side]);
    serialize_string(serializer, facts->icid, sizeof facts->icid);
    serialize_string(serializer, facts->service, sizeof facts->service);
    serialize_64(serializer, &facts->key);
}

/* Its phone may have another kind of policy server now, or none. */
static void settle_facts(struct call_facts *facts, const struct proxy *proxy,
                         const struct transaction *invite)
{
    const struct flow *flow = flow_find(proxy->flows, invite->flow);
    facts->flow = invite->flow;
    facts->shard = invite->shard;
    facts->at_border = !flow;
    if (!flow || flow->state.qos != facts->backend)
        facts->backend = QOS_NONE;
}

void transfer_media(struct transfer *transfer, struct media_calls *calls,
                    struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    struct media_transaction *link = media_transaction_of(invite);
    struct media_call *call = media_call_of(calls, invite);
    if (!serialize_number(serializer, call != NULL, 1))
        return;
    if (!call)
        call = media_call_create(calls, invite);
    if (!serializer_require(serializer, call))
        return;
    bool is_anchored = call->facts.is_anchored, is_known = call->is_known;
    serialize_flag(serializer, &is_anchored);
    serialize_flag(serializer, &is_known);
    serialize_flag(serializer, &link->was_asked_about);
    serialize_flag(serializer, &link->had_early_sdp);
    serialize_flag(serializer, &call->has_fresh_charging);
    transfer_stored(transfer, &call->charging, CHARGING_INFO_SIZE);
    transfer_facts(transfer, &call->facts);
    transfer->media = is_known ? &call->facts : NULL;
    if (!serializer_has_read(serializer))
        return;
    settle_facts(&call->facts, transfer->proxy, invite);
    call->is_known = is_known;
    if (is_anchored)
        media_call_anchor(calls, call);
}

void media_forget_call(struct media_calls *calls, struct dialogs *dialogs,
                       struct transaction *invite)
{
    dialog_withdraw_attempt(dialogs, invite);
    if (media_call_of(calls, invite))
        anchoring_let_go(calls, invite, 0);
}

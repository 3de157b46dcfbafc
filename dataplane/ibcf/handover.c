/* What the IBCF keeps for a ringing call, as it goes to the next run. That writes its one record.
 */
#include "media/handover.h"

#include "ibcf/calls.h"

static bool is_retired(const struct ibcf *ibcf, unsigned realm)
{
    const struct border_peer *peer = peer_of(ibcf_policy_of(ibcf), realm);
    return peer && peer->is_retired;
}

/* The next run does not know a peer that a reload has removed. */
static enum handover_fitness judge(struct role *role, struct transaction *invite)
{
    const struct ibcf *ibcf = ibcf_of(role);
    const struct border_branch *border = border_branch_of(&invite->branch);
    if (is_retired(ibcf, border->near) || is_retired(ibcf, border->far) ||
        is_retired(ibcf, border_transaction_of(invite)->chosen_peer))
        return HANDOVER_UNFIT;
    return media_judge_handover(ibcf->media, &ibcf->dialogs, invite);
}

static void transfer_record(struct transfer *transfer, struct call_record *record)
{
    struct serializer *serializer = &transfer->serializer;
    transfer_realm(transfer, &record->from);
    transfer_realm(transfer, &record->to);
    serialize_8(serializer, &record->caller_proof, CALLER_ASSERTED);
    serialize_8(serializer, &record->caller_side, MEDIA_SIDES - 1);
    serialize_flag(serializer, &record->is_emergency);
    serialize_flag(serializer, &record->is_anchored);
    for (enum record_text which = 0; which < RECORD_TEXTS; which++) {
        struct text text = record_text(record, which);
        serialize_text(serializer, &text);
        record_set_text(record, which, text);
    }
}

static void transfer_border_call(struct transfer *transfer, struct role *role,
                                 struct dialog *dialog)
{
    struct serializer *serializer = &transfer->serializer;
    struct ibcf *ibcf = ibcf_of(role);
    struct border_call *call = border_call_of(dialog);
    bool is_counted = call->is_counted, has_record = call->has_record;
    serialize_flag(serializer, &is_counted);
    serialize_flag(serializer, &has_record);
    serialize_64(serializer, &call->media_key);
    serialize_8(serializer, &call->secret, UINT8_MAX);
    serialize_8(serializer, &call->ordinal, ROUTE_TOKEN_LAST_ORDINAL);
    SERIALIZE_BIT(serializer, call->knows_far_id);
    SERIALIZE_BIT(serializer, call->has_peers_icid);
    transfer_record(transfer, &call->record);
    if (!serializer_has_read(serializer))
        return;
    call->record.started = dialog->started;
    call->record.shard = dialog->shard;
    call->has_record = has_record;
    ibcf->open_records += has_record;
    if ((call->is_counted = is_counted))
        limits_inherit(ibcf, &call->record);
    ibcf->unlisted = ibcf->dialogs.pool.highest;
}

static void transfer_branch(struct transfer *transfer, struct branch *branch)
{
    struct serializer *serializer = &transfer->serializer;
    struct border_branch *border = border_branch_of(branch);
    transfer_realm(transfer, &border->near);
    transfer_realm(transfer, &border->far);
    serialize_8(serializer, &border->flags, UINT8_MAX);
    serialize_8(serializer, &border->secret, UINT8_MAX);
    serialize_32(serializer, &border->own_entry);
    serialize_32(serializer, &border->restored_vias);
    serialize_8(serializer, &border->hidden, UINT8_MAX);
    serialize_8(serializer, &border->ordinal, ROUTE_TOKEN_LAST_ORDINAL);
    serialize_flag(serializer, &border->is_outward);
    transfer_stored_fields(transfer, &branch->note, ECHO_FIELDS, SIP_SIZE_LIMIT);
    serializer_require(serializer, border->far >= REALM_FIRST_PEER && !branch->downstream.is_flow);
}

static void transfer_call(struct transfer *transfer, struct role *role, struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    struct ibcf *ibcf = ibcf_of(role);
    struct border_transaction *own = border_transaction_of(invite);
    transfer_stored(transfer, &own->icid, SIP_SIZE_LIMIT);
    transfer_realm(transfer, &own->chosen_peer);
    serialize_16(serializer, &own->tried);
    serializer_require(serializer, !invite->flow.index && !invite->upstream.is_flow);
    serializer_require(serializer, !invite->may_fork || own->chosen_peer >= REALM_FIRST_PEER);
    transfer_branch(transfer, &invite->branch);
    transfer_dialogs(transfer, &ibcf->dialogs, invite, transfer_border_call);
    transfer_media(transfer, ibcf->media, invite);
}

static void forget(struct role *role, struct transaction *invite)
{
    struct ibcf *ibcf = ibcf_of(role);
    store_drop(&role->proxy->store, &border_transaction_of(invite)->icid);
    media_forget_call(ibcf->media, &ibcf->dialogs, invite);
}

const struct role_handover border_handover = {"ibcf", judge, transfer_call, forget};

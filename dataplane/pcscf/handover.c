/* What the P-CSCF keeps for a ringing call, as it goes to the next run. */
#include "media/handover.h"

#include "pcscf/pcscf.h"

static enum handover_fitness judge(struct role *role, struct transaction *invite)
{
    const struct pcscf *pcscf = pcscf_of(role);
    return media_judge_handover(pcscf->media, &pcscf->dialogs, invite);
}

static void transfer_phone_dialog(struct transfer *transfer, struct role *role,
                                  struct dialog *dialog)
{
    (void)role;
    serialize_flag(&transfer->serializer, &phone_dialog_of(dialog)->has_early_answer);
}

static void transfer_branch(struct transfer *transfer, struct branch *branch)
{
    struct serializer *serializer = &transfer->serializer;
    struct phone_branch *own = phone_branch_of(branch);
    serialize_64(serializer, &own->vias);
    serialize_64(serializer, &own->record_routes);
    serialize_64(serializer, &own->identity);
    serialize_8(serializer, &own->route_transport, TRANSPORT_COUNT - 1);
    serialize_flag(serializer, &own->came_with_ob);
    serialize_flag(serializer, &own->notes_withheld);
    if (own->notes_withheld)
        transfer_stored_fields(transfer, &branch->note, NOTE_FIELDS, SIP_SIZE_LIMIT);
    else
        transfer_stored(transfer, &branch->note, SIP_SIZE_LIMIT);
}

static void transfer_call(struct transfer *transfer, struct role *role, struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    struct pcscf *pcscf = pcscf_of(role);
    struct phone_transaction *own = phone_transaction_of(invite);
    serializer_require(serializer, invite->flow.index && !invite->may_fork &&
                                       (phone_sent(invite) || !invite->upstream.is_flow));
    serialize_flag(serializer, &own->lacks_offer);
    serialize_flag(serializer, &own->is_redirectable);
    transfer_branch(transfer, &invite->branch);
    transfer_dialogs(transfer, &pcscf->dialogs, invite, transfer_phone_dialog);
    transfer_media(transfer, pcscf->media, invite);
}

static void forget(struct role *role, struct transaction *invite)
{
    struct pcscf *pcscf = pcscf_of(role);
    media_forget_call(pcscf->media, &pcscf->dialogs, invite);
}

const struct role_handover phone_handover = {"pcscf", judge, transfer_call, forget};

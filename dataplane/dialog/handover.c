#include "dialog/handover.h"

#include "dialog/internal.h"

static bool simply_rings(const struct dialog *dialog)
{
    bool is_ending = dialog->end || dialog->due || dialog->had_early_bye || dialog->timer.link;
    bool is_subscribed = dialog->subscribed_until || dialog->awaits_notify;
    return dialog->session == SESSION_EARLY && !is_ending && !is_subscribed;
}

bool dialogs_simply_ring(const struct dialogs *dialogs, struct transaction *invite)
{
    const struct dialog_transaction *link = dialog_transaction_of(invite);
    const struct dialog *first = dialog_of_transaction(dialogs, invite);
    if (!first || !first->is_first || first->attempt != invite || link->answer_count)
        return false;
    for (const struct dialog *dialog = dialog_at(dialogs, link->first_early); dialog;
         dialog = dialog_at(dialogs, dialog->next_early))
        if (!simply_rings(dialog))
            return false;
    return true;
}

static void transfer_party(struct transfer *transfer, struct dialog_party *party)
{
    struct text route = transfer_stored(transfer, &party->route, PARTY_SIZE_LIMIT);
    transfer_stored_fields(transfer, &party->texts,
                           sizeof(struct party_texts) / sizeof(struct text),
                           PARTY_SIZE_LIMIT - route.length);
    transfer_destination(transfer, &party->neighbour);
    serialize_flag(&transfer->serializer, &party->lacks_route);
    serialize_32(&transfer->serializer, &party->cseq);
}

static void transfer_dialog(struct transfer *transfer, struct dialogs *dialogs,
                            struct dialog *dialog, dialog_transfer *transfer_own)
{
    struct serializer *serializer = &transfer->serializer;
    uint64_t key = dialog->key, attempt_key = dialog->attempt_key;
    serialize_64(serializer, &key);
    serialize_64(serializer, &attempt_key);
    serialize_64(serializer, &dialog->started);
    serialize_32(serializer, &dialog->session_interval);
    transfer_marks(transfer, &dialog->marks);
    for (enum dialog_side side = 0; side < DIALOG_SIDES; side++)
        transfer_party(transfer, &dialog->parties[side]);
    if (dialog->started > transfer->proxy->now)
        dialog->started = transfer->proxy->now;
    if (serializer_has_read(serializer) && key)
        dialog_set_key(dialogs, dialog, key);
    if (serializer_has_read(serializer) && attempt_key &&
        !dialog_find_attempt(dialogs, attempt_key))
        dialog_list_attempt(dialogs, dialog, attempt_key);
    transfer_own(transfer, dialogs->role, dialog);
}

/* NULL if the table is full. */
static struct dialog *add_dialog(struct dialogs *dialogs, struct transaction *invite)
{
    struct dialog_transaction *link = dialog_transaction_of(invite);
    struct dialog *dialog =
        dialog_create(dialogs, flow_find(proxy_of(dialogs)->flows, invite->flow), invite->shard);
    if (!dialog)
        return NULL;
    dialog->session = SESSION_EARLY;
    dialog->caller = link->sender;
    dialog->is_first = !link->first_early;
    dialog->origin = dialog->is_first ? dialog->serial : link->origin;
    if (dialog->is_first)
        dialog_attach(dialog, invite, link->key);
    else
        dialog_join_attempt(dialog, invite);
    return dialog;
}

/* The one that stands for the attempt comes first. */
void transfer_dialogs(struct transfer *transfer, struct dialogs *dialogs,
                      struct transaction *invite, dialog_transfer *transfer_own)
{
    struct serializer *serializer = &transfer->serializer;
    struct dialog_transaction *link = dialog_transaction_of(invite);
    serialize_64(serializer, &link->key);
    serialize_32(serializer, &link->session_interval);
    serialize_8(serializer, &link->sender, DIALOG_SIDES - 1);
    uint64_t count = serialize_number(serializer, link->early_count, EARLY_DIALOG_LIMIT);
    if (serializer->out) {
        transfer_dialog(transfer, dialogs, dialog_of_transaction(dialogs, invite), transfer_own);
        for (struct dialog *dialog = dialog_at(dialogs, link->first_early); dialog;
             dialog = dialog_at(dialogs, dialog->next_early))
            if (!dialog->is_first)
                transfer_dialog(transfer, dialogs, dialog, transfer_own);
        return;
    }
    serializer_require(serializer, count > 0);
    for (; count && !serializer->is_malformed; count--) {
        struct dialog *dialog = add_dialog(dialogs, invite);
        if (serializer_require(serializer, dialog))
            transfer_dialog(transfer, dialogs, dialog, transfer_own);
    }
}

/* Which secret has hidden the Call-ID of another dialog than the one in hand. See old_calls.h. */
#include <imsedge/base/shard.h>

#include "ibcf/calls.h"

enum { CALLS_PER_TURN = 64 };

static uint64_t key_of(const struct ibcf *ibcf, struct text call_id)
{
    return fingerprint_text(&ibcf->proxy->lasting_key, 0, call_id);
}

void secrets_take_keys(struct ibcf *ibcf, const struct hiding_keys *keys)
{
    if (ibcf->sealer.keys.count && keys->current.secret != ibcf->sealer.keys.current.secret) {
        old_calls_begin(&ibcf->commons->old_calls[ibcf->proxy->worker]);
        ibcf->unlisted = ibcf->dialogs.pool.highest;
    }
    sealer_take_keys(&ibcf->sealer, keys);
}

void secrets_list_old_calls(struct ibcf *ibcf)
{
    struct old_calls *list = &ibcf->commons->old_calls[ibcf->proxy->worker];
    for (unsigned count = 0; ibcf->unlisted && ibcf->sealer.keys.count && count < CALLS_PER_TURN;
         count++) {
        struct dialog *dialog = dialog_at(&ibcf->dialogs, ibcf->unlisted--);
        const struct border_call *call = border_call_of(dialog);
        if (!dialog->serial || call->record.from != REALM_INSIDE ||
            call->secret == ibcf->sealer.keys.current.secret)
            continue;
        if (!list->generation) /* the secret has changed before this run */
            old_calls_begin(list);
        struct text call_id = dialog_party_of(&ibcf->dialogs, dialog, dialog->caller).texts.call_id;
        old_calls_add(list, key_of(ibcf, call_id), call->secret);
    }
}

/* A dialog that we have no call for may be from before a restart, as are then most that it names.
 */
uint8_t secret_of_call(struct border_message *context, struct text call_id)
{
    const struct ibcf *ibcf = context->ibcf;
    unsigned owner = shard_owner(border_shard_of(call_id), ibcf->proxy->settings->workers);
    uint8_t secret = context->border.secret;
    if (text_equal(call_id, context->call_id) ||
        old_calls_find(&ibcf->commons->old_calls[owner], key_of(ibcf, call_id), &secret) ||
        !border_call_find(context))
        return secret;
    return ibcf->sealer.keys.current.secret;
}

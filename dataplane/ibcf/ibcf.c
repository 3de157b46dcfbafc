#include "dialog/session_timer.h"
#include "ibcf/calls.h"
#include "ibcf/precedence.h"

/* A hidden Call-ID has two forms, so a dialog's shard is in its route token. */
static uint8_t shard_of_request(struct ibcf *ibcf, const struct request *request)
{
    struct text call_id = request->message->call_id;
    uint8_t shard;
    if (request->own_route && route_token_shard(request->own_route->user, &shard))
        return shard;
    if (request->origin.side == SIDE_PEER && request->message->to.tag.length)
        call_id = identifiers_open_call_id(&ibcf->sealer, call_id);
    return border_shard_of(call_id);
}

static enum role_claim claim(struct role *role, const struct request *request, int *shard)
{
    const struct origin *origin = &request->origin;
    bool is_inside =
        origin->side == SIDE_CORE && origin->interface == role->proxy->policy->ibcf.inside;
    if (origin->side != SIDE_PEER && !is_inside)
        return CLAIM_NONE;
    *shard = shard_of_request(ibcf_of(role), request);
    return CLAIM_BY_SIDE;
}

/* 5.10.2.1 and 5.10.3.1. */
static enum cause on_failure(struct role *role, const struct transaction *client, enum cause cause)
{
    (void)role;
    return client->method == METHOD_REGISTER ? CAUSE_BORDER_TIMEOUT : cause;
}

static void explain(struct role *role, const struct refusal *refusal, struct builder *out)
{
    if (refusal->cause != CAUSE_SESSION_INTERVAL_TOO_SMALL)
        return;
    session_timer_put_minimum(out, &ibcf_policy_of(ibcf_of(role))->session_timer);
    PUT(out, SIP_NO_BODY);
}

bool ibcf_init(struct ibcf *ibcf, struct proxy *proxy, struct media_calls *media,
               struct border_commons *commons)
{
    ibcf->role = (struct role){.claim = claim,
                               .request = ibcf_request,
                               .response = ibcf_response,
                               .unavailability = drain_judge_origin,
                               .precedence = border_precedence,
                               .save = context_save,
                               .failure = on_failure,
                               .wants_branch = backup_is_wanted,
                               .explain = explain,
                               .restore = ibcf_restore,
                               .unwanted_answer = ibcf_refuse_answer,
                               .finished = border_call_finished,
                               .handover = &border_handover,
                               .hides_reason_text = true};
    proxy_add_role(proxy, &ibcf->role);
    ibcf->proxy = proxy;
    ibcf->media = media;
    ibcf->commons = commons;
    return sealer_init(&ibcf->sealer) &&
           dialogs_init(&ibcf->dialogs, &ibcf->role, &border_dialogs) &&
           old_calls_init(&commons->old_calls[proxy->worker], ibcf->dialogs.pool.capacity);
}

void ibcf_destroy(struct ibcf *ibcf)
{
    if (ibcf->proxy)
        old_calls_destroy(&ibcf->commons->old_calls[ibcf->proxy->worker]);
    dialogs_destroy(&ibcf->dialogs);
    sealer_destroy(&ibcf->sealer);
}

void ibcf_turn(struct ibcf *ibcf)
{
    dialogs_expire(&ibcf->dialogs);
    secrets_list_old_calls(ibcf);
    cdr_flush(ibcf);
}

void ibcf_stop(struct ibcf *ibcf)
{
    struct dialogs *dialogs = &ibcf->dialogs;
    for (uint32_t index = 1; index <= dialogs->pool.highest; index++) {
        struct dialog *dialog = dialog_at(dialogs, index);
        if (dialog->holders && border_call_of(dialog)->awaits_quality)
            cdr_stop_waiting(ibcf, border_call_of(dialog));
        if (dialog->serial)
            dialog_discard(dialogs, dialog);
    }
}

#include "ibcf/calls.h"
#include "proxy/session_timer.h"

static struct ibcf *ibcf_of(struct role *role)
{
    return CONTAINER_OF(role, struct ibcf, role);
}

/* A hidden Call-ID has two forms, so a dialog's shard is in its pass. */
static uint8_t shard_of_request(const struct request *request)
{
    struct text call_id = request->message->call_id;
    uint8_t shard;
    if (request->own_route && route_token_shard(request->own_route->user, &shard))
        return shard;
    if (request->origin.side == SIDE_PEER && request->message->to.tag.length)
        call_id = identifiers_open_call_id(&ibcf_of(request->proxy->border)->sealer, call_id);
    return border_shard_of(call_id);
}

static struct verdict on_request(struct role *role, struct request *request)
{
    return ibcf_request(ibcf_of(role), request);
}

static struct verdict on_response(struct role *role, struct response *response)
{
    return ibcf_response(ibcf_of(role), response);
}

/* 5.10.2.1 and 5.10.3.1. */
static enum cause on_failure(struct role *role, struct transaction *transaction, enum cause cause)
{
    (void)role;
    return transaction->method == METHOD_REGISTER ? CAUSE_BORDER_TIMEOUT : cause;
}

static void explain(struct role *role, const struct refusal *refusal, struct builder *out)
{
    if (refusal->cause != CAUSE_SESSION_INTERVAL_TOO_SMALL)
        return;
    session_timer_put_minimum(out, &ibcf_policy_of(ibcf_of(role))->session_timer);
    PUT(out, SIP_NO_BODY);
}

bool ibcf_init(struct ibcf *ibcf, struct proxy *proxy, struct border_commons *commons)
{
    if (!proxy->policy->ibcf.outside)
        return true;
    ibcf->role = (struct role){.request = on_request,
                               .response = on_response,
                               .failure = on_failure,
                               .explain = explain,
                               .media_stopped = alg_take_stop,
                               .shard_of = shard_of_request,
                               .finished = border_call_finished};
    ibcf->proxy = proxy;
    ibcf->commons = commons;
    proxy->border = &ibcf->role;
    return sealer_init(&ibcf->sealer) &&
           old_calls_init(&commons->old_calls[proxy->worker], proxy->dialogs.pool.capacity) &&
           border_calls_init(&ibcf->calls, proxy->dialogs.pool.capacity, proxy->now);
}

void ibcf_destroy(struct ibcf *ibcf)
{
    if (ibcf->proxy)
        old_calls_destroy(&ibcf->commons->old_calls[ibcf->proxy->worker]);
    border_calls_destroy(&ibcf->calls);
    sealer_destroy(&ibcf->sealer);
}

void ibcf_apply(struct ibcf *ibcf, const struct command *command)
{
    if (command->kind == COMMAND_HIDING_KEYS)
        secrets_take_keys(ibcf, command->keys);
    else if (command->kind == COMMAND_BORDER_MEDIA_ANSWER)
        alg_take_answer(ibcf, command->media);
    else if (command->kind == COMMAND_QUALITY)
        border_call_take_quality(ibcf, command->quality.record, &command->quality.figures);
}

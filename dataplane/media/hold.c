#include "media/hold.h"

#include "sip/sdp_body.h"

static enum cause check_room(const struct media_calls *calls, const struct media_call *call)
{
    if (call->parked.count >= PARKED_PER_CALL)
        return CAUSE_CALL_BACKLOG_FULL;
    return calls->parked >= MEDIA_PARKED_LIMIT ? CAUSE_CONTROL_BUSY : CAUSE_NONE;
}

/* `count` is that of the call's parked messages before this one, which may have been a copy. */
static struct verdict conclude(struct media_calls *calls, struct media_call *call, uint32_t count,
                               struct media_query *query, enum cause cause)
{
    if (call->parked.count > count) {
        calls->parked++;
        media_call_hold(call);
    }
    if (query && call->parked.count == count) {
        ledger_give(&calls->query_ledger, &calls->queries, query->index);
    } else if (query) {
        call->is_known = call->is_asking = true;
        query->asked_at = calls->proxy->now;
        query->next = calls->unsent;
        calls->unsent = query;
    }
    return verdict_unless(cause, ACTION_TAKEN);
}

struct verdict media_hold(struct media_calls *calls, struct media_call *call,
                          struct request *request, struct response *response,
                          struct media_query *query)
{
    uint32_t count = call->parked.count;
    enum cause cause = check_room(calls, call);
    if (!cause)
        cause =
            request ? park_request(request, &call->parked) : park_response(response, &call->parked);
    if (!cause && request && request->transaction) {
        media_transaction_of(request->transaction)->was_asked_about |= query != NULL;
        answer_trying(request);
    }
    return conclude(calls, call, count, query, cause);
}

enum cause media_take_answer(const struct media_query *answer, struct sip_edit *edit,
                             struct text sdp)
{
    if (answer->refuses_offer && answer->verdict.cause)
        return answer->verdict.cause;
    if (answer->replaces_sdp)
        sip_edit_replace_sdp(edit, sdp);
    return CAUSE_NONE;
}

static void resume_first(struct media_calls *calls, struct media_call *call,
                         const struct media_query *answer)
{
    calls->parked--;
    parking_resume(calls->proxy, &call->parked, answer);
    media_call_let_go(calls, call);
}

void media_resume_asked(struct media_calls *calls, struct media_call *call,
                        const struct media_query *answer)
{
    assert(call->is_asking);
    call->is_asking = false;
    bool has_media = call->facts.is_anchored ? answer->has_ports : answer->has_bearer;
    if (call->facts.is_adopted && has_media && !call->holds_itself) {
        call->holds_itself = true;
        media_call_hold(call);
    }
    resume_first(calls, call, answer);
}

void media_resume_rest(struct media_calls *calls, struct media_call *call,
                       struct media_query *answer)
{
    ledger_give(&calls->query_ledger, &calls->queries, answer->index);
    while (call->parked.count && !call->is_asking)
        resume_first(calls, call, NULL);
}

/* TS 24.229 5.2.4, the worker's half: a NOTIFY for our own subscription goes to the control thread.
 * Its Request-URI is our Contact, which has the phone's flow token. */
#include "pcscf/pcscf.h"

static struct verdict ask(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    uint8_t shard;
    struct flow_id id;
    struct flow *flow =
        token_read(request->uri.user, &shard, &id) ? flow_find(request->proxy->flows, id) : NULL;
    if (!flow || !token_matches(&flow->state.token, request->uri.user))
        return verdict_reject(CAUSE_UNKNOWN_SUBSCRIPTION);
    request->flow = flow;
    return query_request_of(request, QUERY_NOTIFY);
}

static struct verdict take_answer(void *argument)
{
    struct request *request = ((struct phone_message *)argument)->request;
    const struct query *query = request->run.answer;
    request->refusal_headers = (struct text){query->headers, query->headers_length};
    return verdict_unless(query->cause, ACTION_ACCEPT);
}

struct verdict notify_request(struct phone_message *context)
{
    static const struct rule rules[] = {{ask, NULL}, {take_answer, NULL}, {0}};
    return RULES_RUN(&context->request->run, context, rules);
}

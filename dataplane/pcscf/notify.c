/* TS 24.229 5.2.4, the worker's half: a NOTIFY for our own subscription goes to the control thread.
 * Its Request-URI is our Contact, which has the phone's flow token. */
#include "pcscf/pcscf.h"

struct verdict notify_request(struct request *request)
{
    uint8_t shard;
    struct flow_id id;
    struct flow *flow =
        token_read(request->uri.user, &shard, &id) ? flow_find(request->proxy->flows, id) : NULL;
    if (!flow || !token_matches(&flow->state.token, request->uri.user))
        return verdict_reject(CAUSE_UNKNOWN_SUBSCRIPTION);
    request->flow = flow;
    return query_request_of(request, QUERY_NOTIFY);
}

struct verdict notify_resume(struct request *request, const struct query *query)
{
    request->refusal_headers = (struct text){query->headers, query->headers_length};
    return verdict_unless(query->cause, ACTION_ACCEPT);
}

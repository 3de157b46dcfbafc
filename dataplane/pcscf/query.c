/* Parks a message, asks the control thread about it, and hands the answer to its procedure.
 * Meanwhile the transaction's note is its origin, and then the request as it came. */
#include "pcscf/pcscf.h"

static struct text kept_request(struct proxy *proxy, const struct transaction *transaction,
                                struct origin *origin)
{
    struct text note = store_get(&proxy->store, transaction->note, &proxy->scratch);
    memcpy(origin, note.data, sizeof *origin);
    return text_skip(note, sizeof *origin);
}

/* About the request where `response` is empty. */
static enum cause ask(struct proxy *proxy, struct transaction *transaction, enum query_kind kind,
                      struct text response)
{
    struct pool *queries = &pcscf_of(proxy->role)->queries;
    uint32_t index = pool_take(queries);
    if (!index)
        return CAUSE_CONTROL_BUSY;
    struct origin origin;
    struct text request = kept_request(proxy, transaction, &origin);
    struct query *query = pool_at(queries, index);
    memset(query, 0, offsetof(struct query, headers));
    query->kind = kind;
    query->source = origin.source;
    query->interface = origin.interface;
    query->shard = transaction->shard;
    query->sa_set = origin.sa_set;
    query->transport = origin.transport;
    query->connection = origin.connection;
    query->holder = origin.flow;
    query->flow = transaction->flow;
    query->hop_entry = transaction->hop_entry;
    query->neighbour = transaction_destination(transaction);
    query->index = index;
    query->transaction = transaction->index;
    query->request_length = (uint32_t)request.length;
    query->response_length = (uint32_t)response.length;
    struct builder messages = BUILDER_OVER(query->messages);
    put_text(&messages, request);
    put_text(&messages, response);
    if (!channel_send_event(proxy->channel,
                            &(struct worker_event){.kind = EVENT_QUERY, .query = query})) {
        pool_give(queries, index);
        return CAUSE_CONTROL_BUSY;
    }
    proxy->admission.parked++;
    proxy_park(transaction);
    return CAUSE_NONE;
}

struct verdict query_request_of(struct request *request, enum query_kind kind)
{
    struct proxy *proxy = request->proxy;
    if (request->message->text.length >
        (kind == QUERY_REGISTER ? REGISTER_SIZE_LIMIT : NOTIFY_SIZE_LIMIT))
        return verdict_reject(kind == QUERY_NOTIFY ? CAUSE_REGINFO_TOO_LARGE
                                                   : CAUSE_MESSAGE_TOO_LARGE);
    struct transaction *transaction = request_transaction(request);
    if (!transaction)
        return verdict_reject(CAUSE_TRANSACTIONS_FULL);
    if (request->flow) {
        transaction->flow = request->flow->id;
        transaction->shard = request->flow->shard;
    }
    struct builder note = BUILDER_OVER(proxy->scratch.data);
    put_text(&note, (struct text){(const char *)&request->origin, sizeof request->origin});
    put_text(&note, request->message->text);
    if (!store_put(&proxy->store, &transaction->note, builder_text(&note)))
        return verdict_reject(CAUSE_MESSAGE_MEMORY_FULL);
    return verdict_unless(ask(proxy, transaction, kind, (struct text){0}), ACTION_TAKEN);
}

struct verdict query_response_of(struct response *response)
{
    return verdict_unless(
        ask(response->proxy, response->transaction, QUERY_REGISTER, response->message->text),
        ACTION_TAKEN);
}

static void resume_request(struct proxy *proxy, struct transaction *transaction,
                           const struct query *query)
{
    static struct verdict (*const procedures[])(struct request *, const struct query *) = {
        [QUERY_REGISTER] = register_request_resume,
        [QUERY_NOTIFY] = notify_resume,
        [QUERY_EMERGENCY] = emergency_resume};
    struct origin origin;
    struct sip_message message;
    struct request request;
    kept_request(proxy, transaction, &origin);
    if (query->kind != QUERY_REGISTER)
        store_drop(&proxy->store, &transaction->note);
    sip_parse(proxy->scanner, query_request(query), &message);
    proxy_resume_request(proxy, transaction, &message, &origin, &request);
    proxy_conclude_request(&request, procedures[query->kind](&request, query));
}

static void resume_response(struct proxy *proxy, struct transaction *transaction,
                            const struct query *query)
{
    struct sip_message message;
    struct response response;
    sip_parse(proxy->scanner, query_response(query), &message);
    proxy_resume_response(proxy, transaction, &message, &response);
    proxy_conclude_response(&response, register_response_resume(&response, query));
}

void query_answered(struct pcscf *pcscf, struct query *query)
{
    struct transaction *transaction = pool_at(&pcscf->proxy->transactions.pool, query->transaction);
    if (query->response_length)
        resume_response(pcscf->proxy, transaction, query);
    else
        resume_request(pcscf->proxy, transaction, query);
    explicit_bzero(query->messages + query->request_length, query->response_length); /* keys */
    pool_give(&pcscf->queries, query->index);
    pcscf->proxy->admission.parked--;
}

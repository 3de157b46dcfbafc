/* Parks a message, and asks the control thread about it. */
#include "pcscf/pcscf.h"

struct open_query {
    struct parking_queue parked;
    struct sip_message parsed;
    struct query query;
};

static uint32_t level_of(const struct ledger *ledger)
{
    return pool_used(&CONTAINER_OF(ledger, struct pcscf, query_ledger)->queries);
}

bool queries_init(struct pcscf *pcscf)
{
    if (!pool_init(&pcscf->queries, QUERY_LIMIT, sizeof(struct open_query)))
        return false;
    pool_poison_from(&pcscf->queries, 0);
    /* The responses to what is under way need queries too, so the marks leave more than usual. */
    enum { LEAST_QUERIES = 8 };
    return ledger_open(&pcscf->query_ledger, &pcscf->role.proxy->shares,
                       (struct ledger_terms){.level = level_of,
                                             .capacity = QUERY_LIMIT,
                                             .least = LEAST_QUERIES,
                                             .methods = 1U << METHOD_REGISTER,
                                             .when_full = CAUSE_CONTROL_BUSY,
                                             .ordinary_mark = QUERY_LIMIT / 4 * 3,
                                             .strangers_mark = QUERY_LIMIT / 2,
                                             .uncharged = QUERY_LIMIT / 4});
}

/* NULL unless it can be sent too. */
static struct open_query *start(struct pcscf *pcscf, enum query_kind kind,
                                const struct transaction *transaction, const struct origin *origin)
{
    if (channel_event_backlog(pcscf->role.proxy->channel) >= CHANNEL_CAPACITY)
        return NULL;
    uint32_t index = ledger_take(&pcscf->query_ledger, &pcscf->queries);
    if (!index)
        return NULL;
    struct open_query *open = pool_at(&pcscf->queries, index);
    struct query *query = &open->query;
    open->parked = (struct parking_queue){0};
    memset(query, 0, offsetof(struct query, headers));
    query->parsed = &open->parsed;
    query->kind = kind;
    query->source = origin->source;
    query->interface = origin->interface;
    query->shard = transaction->shard;
    query->sa_set = origin->sa_set;
    query->transport = origin->transport;
    query->connection = origin->connection;
    query->holder = origin->flow;
    query->flow = transaction->flow;
    query->hop_entry = transaction->branch.hop_entry;
    query->neighbour = branch_destination(&transaction->branch);
    query->index = index;
    return open;
}

static void give_back(struct pcscf *pcscf, struct query *query)
{
    explicit_bzero(query->messages + query->request_length, query->response_length); /* keys */
    ledger_give(&pcscf->query_ledger, &pcscf->queries, query->index);
}

/* `cause` is that of the parking. */
static struct verdict ask(struct pcscf *pcscf, struct query *query, enum cause cause)
{
    struct proxy *proxy = pcscf->role.proxy;
    if (cause) {
        give_back(pcscf, query);
        return verdict_reject(cause);
    }
    channel_send_event(proxy->channel, &(struct worker_event){.kind = EVENT_QUERY, .query = query});
    proxy->admission.parked++;
    return verdict_of(ACTION_TAKEN);
}

struct verdict query_request_of(struct request *request, enum query_kind kind)
{
    struct pcscf *pcscf = pcscf_of(request->role);
    struct text text = request->message->text;
    if (text.length > (kind == QUERY_REGISTER ? REGISTER_SIZE_LIMIT : NOTIFY_SIZE_LIMIT))
        return verdict_reject(kind == QUERY_NOTIFY ? CAUSE_REGINFO_TOO_LARGE
                                                   : CAUSE_MESSAGE_TOO_LARGE);
    struct transaction *transaction = request_transaction(request);
    if (!transaction)
        return verdict_reject(CAUSE_TRANSACTIONS_FULL);
    if (request->flow) {
        transaction->flow = request->flow->id;
        transaction->shard = request->flow->shard;
    }
    struct open_query *open = start(pcscf, kind, transaction, &request->origin);
    if (!open)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    open->query.request_length = (uint32_t)text.length;
    sip_message_copy(&open->parsed, open->query.messages, request->message);
    return ask(pcscf, &open->query, park_copied_request(request, &open->parked, &open->parsed));
}

struct verdict query_response_of(struct response *response)
{
    struct pcscf *pcscf = pcscf_of(response->role);
    struct proxy *proxy = response->proxy;
    struct origin origin;
    struct text request =
        transaction_received(proxy, response->transaction, &origin, &pcscf->noted);
    struct open_query *open = start(pcscf, QUERY_REGISTER, response->transaction, &origin);
    if (!open)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    struct query *query = &open->query;
    query->request_length = (uint32_t)request.length;
    query->response_length = (uint32_t)response->message->text.length;
    assert(query->request_length + query->response_length <= NOTIFY_SIZE_LIMIT);
    memcpy(query->messages, request.data, request.length);
    sip_message_copy(&open->parsed, query->messages + request.length, response->message);
    return ask(pcscf, query, park_final_response(response, &open->parked, &open->parsed));
}

void query_answered(struct pcscf *pcscf, struct query *query)
{
    struct proxy *proxy = pcscf->role.proxy;
    parking_resume(proxy, &CONTAINER_OF(query, struct open_query, query)->parked, query);
    give_back(pcscf, query);
    proxy->admission.parked--;
}

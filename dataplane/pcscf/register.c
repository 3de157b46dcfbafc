/* TS 24.229 5.2.2.1 and 5.2.2.2, the worker's half: it parks a REGISTER and its final response,
 * asks the control thread about each, and edits them as the answer says. */
#include "pcscf/pcscf.h"

#include "sip/authentication.h"

/* A transaction's note is its origin, then the REGISTER as it came. */
static bool keep_request(struct request *request, struct transaction *transaction)
{
    struct proxy *proxy = request->proxy;
    struct builder note = BUILDER_OVER(proxy->scratch.data);
    put_text(&note, (struct text){(const char *)&request->origin, sizeof request->origin});
    put_text(&note, request->message->text);
    return store_put(&proxy->store, &transaction->note, builder_text(&note));
}

static struct text kept_request(struct proxy *proxy, const struct transaction *transaction,
                                struct origin *origin)
{
    struct text note = store_get(&proxy->store, transaction->note, &proxy->scratch);
    memcpy(origin, note.data, sizeof *origin);
    return text_skip(note, sizeof *origin);
}

static unsigned current_hop(const struct proxy *proxy, const struct transaction *transaction)
{
    return (unsigned)(transaction->first_hop + transaction->attempt) %
           proxy->policy->pcscf.next_hop_count;
}

/* About the request where `response` is empty. */
static enum cause ask(struct pcscf *pcscf, struct transaction *transaction, struct text response)
{
    uint32_t index = pool_take(&pcscf->queries);
    if (!index)
        return CAUSE_CONTROL_BUSY;
    struct origin origin;
    struct text request = kept_request(pcscf->proxy, transaction, &origin);
    struct register_query *query = pool_at(&pcscf->queries, index);
    memset(query, 0, offsetof(struct register_query, headers));
    query->source = origin.source;
    query->interface = origin.interface;
    query->shard = origin.shard;
    query->sa_set = origin.sa_set;
    query->transport = origin.transport;
    query->connection = origin.connection;
    query->holder = origin.flow;
    query->flow = transaction->flow;
    query->next_hop = (uint8_t)current_hop(pcscf->proxy, transaction);
    query->index = index;
    query->transaction = transaction->index;
    query->request_length = (uint32_t)request.length;
    query->response_length = (uint32_t)response.length;
    struct builder messages = BUILDER_OVER(query->messages);
    put_text(&messages, request);
    put_text(&messages, response);

    if (!channel_send_event(pcscf->channel,
                            &(struct worker_event){.kind = EVENT_REGISTER, .query = query})) {
        pool_give(&pcscf->queries, index);
        return CAUSE_CONTROL_BUSY;
    }
    proxy_park(transaction);
    return CAUSE_NONE;
}

static struct verdict verdict_after_asking(enum cause cause)
{
    return cause ? verdict_reject(cause) : verdict_of(ACTION_TAKEN);
}

struct verdict register_request(struct pcscf *pcscf, struct request *request)
{
    if (request->message->text.length > REGISTER_SIZE_LIMIT)
        return verdict_reject(CAUSE_MESSAGE_TOO_LARGE);
    struct transaction *transaction = request_transaction(request);
    if (!transaction)
        return verdict_reject(CAUSE_TRANSACTIONS_FULL);
    if (!keep_request(request, transaction))
        return verdict_reject(CAUSE_MESSAGE_MEMORY_FULL);
    return verdict_after_asking(ask(pcscf, transaction, (struct text){0}));
}

/* 5.2.2.1 step 7: another I-CSCF is tried after silence, a 3xx or a 480. */
static enum cause try_next_hop(struct pcscf *pcscf, struct transaction *transaction)
{
    if (transaction->attempt + 1U >= pcscf->proxy->policy->pcscf.next_hop_count)
        return CAUSE_CORE_TIMEOUT;
    transaction->attempt++;
    return ask(pcscf, transaction, (struct text){0});
}

enum cause register_failure(struct pcscf *pcscf, struct transaction *transaction)
{
    return try_next_hop(pcscf, transaction);
}

/* Writes a header's scheme and parameters again, without the ones named. */
static struct builder *rewrite_without(struct sip_edit *edit, struct text value,
                                       const struct sip_auth *auth, struct text one,
                                       struct text other)
{
    struct builder *out = sip_edit_replace(edit, value);
    const char *separator = " ";
    put_text(out, auth->scheme);
    for (const struct sip_parameter *parameter = auth->parameters;
         parameter < auth->parameters + auth->count; parameter++) {
        if (text_equal_nocase(parameter->name, one) || text_equal_nocase(parameter->name, other))
            continue;
        put_string(out, separator);
        put_text(out, sip_parameter_text(parameter));
        separator = ", ";
    }
    return out;
}

/* 5.2.2.2, 401 step 2: a challenge goes to the phone only without its keys. Whatever the status,
 * one that we cannot read is removed whole, as it may hold them. */
static void screen_response(struct sip_edit *edit)
{
    SIP_FOR_EACH_HEADER (header, edit->message, HEADER_WWW_AUTHENTICATE) {
        struct text value = sip_header_value(edit->message, header);
        struct sip_auth challenge;
        if (sip_auth_parse(value, &challenge))
            rewrite_without(edit, value, &challenge, TEXT("ck"), TEXT("ik"));
        else
            sip_edit_replace(edit, sip_header_line(edit->message, header));
    }
    sip_edit_remove(edit, HEADERS(SECURITY_SERVER));
    trust_screen_to_phone(edit);
}

struct verdict register_response(struct pcscf *pcscf, struct response *response)
{
    const struct sip_message *message = response->message;
    struct transaction *transaction = response->transaction;
    if (message->status < 200) {
        screen_response(response->edit);
        return verdict_forward();
    }
    if (message->status / 100 == 3 || message->status == 480) {
        proxy_park(transaction);
        return verdict_after_asking(try_next_hop(pcscf, transaction));
    }
    if (message->text.length > REGISTER_RESPONSE_SIZE_LIMIT) {
        proxy_park(transaction);
        return verdict_reject(CAUSE_BAD_REGISTER_RESPONSE);
    }
    return verdict_after_asking(ask(pcscf, transaction, message->text));
}

/* 5.2.2.1 step 4B, and step 1 or 2 of each mechanism. The control thread has checked that each
 * header parses. */
static void mark_integrity(struct sip_edit *edit, enum protection protection)
{
    static const char *const values[] = {[PROTECTION_NO] = "no",
                                         [PROTECTION_YES] = "yes",
                                         [PROTECTION_ADDRESS_PENDING] = "ip-assoc-pending",
                                         [PROTECTION_ADDRESS_YES] = "ip-assoc-yes",
                                         [PROTECTION_TLS_PENDING] = "tls-pending",
                                         [PROTECTION_TLS_YES] = "tls-yes"};
    SIP_FOR_EACH_HEADER (header, edit->message, HEADER_AUTHORIZATION) {
        struct text value = sip_header_value(edit->message, header);
        struct sip_auth credentials;
        sip_auth_parse(value, &credentials);
        struct builder *out = rewrite_without(edit, value, &credentials,
                                              TEXT("integrity-protected"), (struct text){0});
        if (protection == PROTECTION_UNMARKED)
            continue;
        PUT(out, ", integrity-protected=\"");
        put_string(out, values[protection]);
        PUT(out, "\"");
    }
}

/* 5.2.2.1 steps 1 to 4. */
static void add_path(struct request *request, const struct token *token)
{
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "Path: ");
    put_own_route(out, token, request->self, true);
    PUT(out, "\r\n");
    if (!sip_lists_token(request->message, HEADER_REQUIRE, TEXT("path")))
        PUT(out, "Require: path\r\n");
    PUT(out, "P-Visited-Network-ID: ");
    put_string(out, request->proxy->policy->network);
    PUT(out, "\r\n");
    charging_add_vector(request);
}

static struct verdict forward_register(struct request *request, const struct register_query *query)
{
    struct proxy *proxy = request->proxy;
    struct transaction *transaction = request->transaction;
    if (query->cause) {
        request->refusal_headers = (struct text){query->headers, query->headers_length};
        return verdict_reject(query->cause);
    }
    if (!transaction->attempt)
        transaction->first_hop = query->first_hop;
    transaction->flow = query->flow;
    transaction->upstream.leg = (uint8_t)query->leg;
    aim_at_core(request, &proxy->policy->pcscf.next_hops[current_hop(proxy, transaction)]);
    route_replace(request, (struct text){0}); /* the phone has no say in where a REGISTER goes */
    trust_screen_from_phone(request->edit);
    mark_integrity(request->edit, query->protection);
    if (query->behind_nat)
        nat_keep_one_contact(request->edit);
    put_text(sip_edit_append(request->edit), (struct text){query->headers, query->headers_length});
    add_path(request, &query->token);
    return verdict_forward();
}

static void resume_request(struct proxy *proxy, struct transaction *transaction,
                           const struct register_query *query)
{
    struct origin origin;
    struct sip_message message;
    struct request request;
    kept_request(proxy, transaction, &origin);
    sip_parse(proxy->scanner, query_request(query), &message);
    proxy_resume_request(proxy, transaction, &message, &origin, &request);
    proxy_conclude_request(&request, forward_register(&request, query));
}

static void resume_response(struct proxy *proxy, struct transaction *transaction,
                            const struct register_query *query)
{
    struct sip_message message;
    struct response response;
    sip_parse(proxy->scanner, query_response(query), &message);
    proxy_resume_response(proxy, transaction, &message, &response);
    screen_response(response.edit);
    if (query->behind_nat)
        nat_accept_keep_alives(&response);
    put_text(sip_edit_append(response.edit), (struct text){query->headers, query->headers_length});
    proxy_conclude_response(&response,
                            query->cause ? verdict_reject(query->cause) : verdict_forward());
}

void register_answered(struct pcscf *pcscf, struct register_query *query)
{
    struct transaction *transaction = pool_at(&pcscf->proxy->transactions.pool, query->transaction);
    if (query->response_length)
        resume_response(pcscf->proxy, transaction, query);
    else
        resume_request(pcscf->proxy, transaction, query);
    explicit_bzero(query->messages + query->request_length, query->response_length); /* keys */
    pool_give(&pcscf->queries, query->index);
}

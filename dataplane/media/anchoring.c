#include "media/anchoring.h"

#include "sip/body.h"

enum { USUAL_QUERY_SIZE = 1792 };

bool message_has_sdp(const struct sip_message *message)
{
    struct text sdp;
    return sip_find_sdp(message, &sdp) != SDP_ABSENT;
}

/* As proxy_recall_request, with its headers and body found but nothing decoded. */
static const struct sip_message *recall_outline(struct proxy *proxy, const struct branch *branch)
{
    struct text text = store_get(&proxy->store, branch->request, &proxy->recall_buffer);
    if (!text.length || !sip_parse_outline(proxy->scanner, text, &proxy->recalled))
        return NULL;
    return &proxy->recalled;
}

struct text offer_sent_in(struct proxy *proxy, const struct branch *branch)
{
    const struct sip_message *request = recall_outline(proxy, branch);
    struct text sdp;
    return request && sip_find_sdp(request, &sdp) == SDP_PRESENT ? sdp : TEXT("");
}

/* `edit` is the message's, or NULL. Returns the length. */
static uint32_t copy_sdp(struct media_query *query, const struct sip_message *message,
                         struct sip_edit *edit)
{
    struct text sdp;
    struct builder out = {.data = query->texts + query->sdp_length, .capacity = SDP_SIZE_LIMIT};
    enum sdp_presence presence = sip_find_sdp(message, &sdp);
    if (presence == SDP_PRESENT && edit)
        sip_edit_put_range(edit, sdp, &out);
    else if (presence == SDP_PRESENT)
        put_text(&out, sdp);
    query->is_unreadable |= presence == SDP_HIDDEN || out.overflowed ||
                            (presence == SDP_PRESENT && !out.length && query->call.is_anchored);
    return out.overflowed ? 0 : (uint32_t)out.length;
}

static struct media_query *query_about(struct media_calls *calls, const struct media_call *call,
                                       struct sip_edit *edit, enum media_side sender)
{
    const struct sip_message *message = edit->message;
    uint32_t index = ledger_take(&calls->query_ledger, &calls->queries);
    if (!index)
        return NULL;
    struct media_query *query = pool_at(&calls->queries, index);
    prefetch_range_for_writing(query, USUAL_QUERY_SIZE); /* the control thread had it last */
    memset(query, 0, offsetof(struct media_query, texts));
    query->index = index;
    query->call = call->facts;
    query->cseq = message->cseq;
    query->method = (uint8_t)message->method;
    query->sender = (uint8_t)sender;
    if (message->is_request || message->status < 300)
        query->sdp_length = copy_sdp(query, message, call->facts.is_anchored ? edit : NULL);
    return query;
}

static bool is_first(const struct request *request)
{
    const struct transaction *transaction = request->transaction;
    return transaction && transaction->is_initial && transaction->method == METHOD_INVITE;
}

struct media_query *query_about_request(struct media_calls *calls, const struct media_call *call,
                                        struct request *request, enum media_side sender)
{
    struct media_query *query = query_about(calls, call, request->edit, sender);
    if (query)
        query->is_initial = is_first(request);
    return query;
}

void media_note_offer(struct request *request)
{
    const struct sip_message *message = request->message;
    const struct sip_edit *edit = request->edit;
    struct text sdp;
    if (!request->transaction || !message->body.length)
        return;
    /* The splices are in order, and a header's ends before the body. */
    bool is_edited =
        edit->removed & HEADERS(CONTENT_TYPE) ||
        (edit->count && splice_end(edit->splices[edit->count - 1]) > message->head.headers_end);
    bool is_whole_body = !is_edited && sip_find_sdp(message, &sdp) == SDP_PRESENT &&
                         sdp.length == message->body.length && sdp.length <= SDP_SIZE_LIMIT;
    media_transaction_of(request->transaction)->offer_length =
        is_whole_body ? (uint16_t)sdp.length : 0;
}

static uint32_t copy_offer(struct media_query *query, struct response *response)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    uint32_t length = media_transaction_of(transaction)->offer_length;
    char *offer = query->texts + query->sdp_length;
    if (!length || response->branch != &transaction->branch ||
        !transaction_is_pending(transaction)) {
        const struct sip_message *request = recall_outline(proxy, response->branch);
        return request ? copy_sdp(query, request, NULL) : 0;
    }
    store_copy_end(&proxy->store, response->branch->request, length, offer);
    assert(text_equal((struct text){offer, length}, offer_sent_in(proxy, response->branch)));
    return length;
}

struct media_query *query_about_response(struct media_calls *calls, const struct media_call *call,
                                         struct response *response, enum media_side sender)
{
    struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    struct media_query *query = query_about(calls, call, response->edit, sender);
    if (!query)
        return NULL;
    query->status = message->status;
    query->is_initial = transaction->is_initial;
    query->is_late = transaction_is_final(transaction);
    query->is_reliable =
        message->status < 200 && sip_lists_token(message, HEADER_REQUIRE, TEXT("100rel"));
    if (query->sdp_length && message->status < 200 &&
        !media_transaction_of(transaction)->had_early_sdp)
        media_transaction_of(transaction)->had_early_sdp = query->is_first_early_sdp = true;
    /* For an anchored call the control thread has seen the offer. */
    if (query->sdp_length && !call->facts.is_anchored)
        query->offer_length = copy_offer(query, response);
    return query;
}

bool anchoring_concerns_request(const struct request *request, const struct media_call *call)
{
    enum sip_method method = request->message->method;
    return call->facts.is_anchored &&
           (is_first(request) || ((method_may_negotiate(method) || method == METHOD_ACK) &&
                                  message_has_sdp(request->message)));
}

/* The first 2xx settles which fork the gateway serves. */
bool anchoring_concerns_response(const struct response *response, const struct media_call *call)
{
    const struct transaction *transaction = response->transaction;
    unsigned status = response->message->status;
    if (!call->facts.is_anchored || !method_may_negotiate(transaction->method) || status >= 300)
        return false;
    bool is_first_answer =
        transaction->is_initial && status >= 200 && !transaction_is_final(transaction);
    return is_first_answer || message_has_sdp(response->message);
}

void anchoring_attach(struct request *request, struct media_call *call)
{
    struct transaction *transaction = request->transaction;
    if (!media_call_is_listed(call) || !transaction || media_transaction_of(transaction)->call ||
        !method_may_negotiate(transaction->method))
        return;
    media_call_hold(call);
    media_transaction_of(transaction)->call = call->facts.handle.index;
}

/* If the ring is full, the gateway stays as the offer has left it until the next. */
static void report_failure(struct proxy *proxy, const struct media_transaction *link,
                           const struct media_call *call)
{
    struct worker_event event = {.kind = EVENT_OFFER_FAILED,
                                 .call = {.index = link->call,
                                          .shard = call->facts.shard,
                                          .had_early_sdp = link->had_early_sdp}};
    if (!channel_send_event(proxy->channel, &event))
        count_cause(proxy->counters, CAUSE_CONTROL_BUSY, NULL);
}

/* A call that was adopted for a request which had crossed its BYE would get no other end. */
void anchoring_let_go(struct media_calls *calls, struct transaction *transaction, unsigned status)
{
    struct media_transaction *link = media_transaction_of(transaction);
    struct media_call *call = media_call_at(calls, link->call);
    if (status / 100 != 2 && call->facts.is_anchored && call->is_known && !transaction->is_initial)
        report_failure(calls->proxy, link, call);
    if (status == 481 && transaction->method != METHOD_PRACK)
        media_call_disown(calls, call);
    if (call->invite == transaction)
        call->invite = NULL;
    link->call = 0;
    media_call_let_go(calls, call);
}

/* If the ring is full, what is left lasts until the gateway's timers, or sip.dialog_timeout. */
void anchoring_end_old_call(struct media_calls *calls, uint64_t key)
{
    channel_send_event(calls->proxy->channel,
                       &(struct worker_event){.kind = EVENT_OLD_CALL_ENDED, .old_call = key});
    media_call_disown(calls, media_call_find_anchored(calls, key));
}

/* Which messages of a call the control thread is asked about, for its bearers: those that complete
 * an offer and answer, or may open a gate (TS 29.213 annex B). */
#include "pcscf/pcscf.h"
#include "sip/body.h"

static void copy_whole(char *to, size_t size, struct text text)
{
    if (text.length < size)
        memcpy(to, text.data, text.length);
}

/* NULL if the table is full. */
static struct call *start_call(struct request *request, struct transaction *invite)
{
    const struct flow *flow = request->flow;
    struct call *call = call_create(&request->proxy->calls, &invite->call);
    if (!call)
        return NULL;
    struct call_facts *facts = &call->facts;
    call->invite = invite->index;
    facts->flow = flow->id;
    facts->key = resumption_call_key(request->proxy, flow, request->message->call_id);
    facts->phone = flow->state.phone.address;
    facts->shard = flow->shard;
    facts->backend = flow->state.qos;
    facts->priority = invite->marks.priority_rank;
    facts->phone_is_caller = request->origin.side == SIDE_ACCESS;
    facts->is_emergency = invite->marks.is_emergency;
    facts->may_send_early_media = trust_may_send_early_media(flow);
    if (facts->is_emergency)
        copy_whole(facts->service, sizeof facts->service, request->uri.text);
    if (facts->phone_is_caller)
        charging_put_icid(&BUILDER_OVER(facts->icid), request->proxy);
    else
        copy_whole(facts->icid, sizeof facts->icid, sip_icid_of(request->message));
    return call;
}

/* RFC 5009 8: a value for each m-line, and the last for all further ones. Only the called side can
 * authorise early media, and a phone only if its policy says so (5.2.7.3). */
static bool read_early_media(const struct call *call, const struct sip_message *message,
                             bool from_phone, uint8_t directions[MEDIA_LINE_LIMIT])
{
    if (!sip_has(message, HEADER_P_EARLY_MEDIA) || from_phone == call->facts.phone_is_caller ||
        (from_phone && !call->facts.may_send_early_media))
        return false;
    size_t count = 0;
    struct sip_values values = sip_values_of(message, HEADER_P_EARLY_MEDIA);
    for (struct text value; count < MEDIA_LINE_LIMIT && sip_values_next(&values, &value);)
        count += direction_parse(value, &directions[count]);
    for (size_t i = count; count && i < MEDIA_LINE_LIMIT; i++)
        directions[i] = directions[count - 1];
    return count;
}

static bool states_early_media(const struct call *call, const struct sip_message *message,
                               bool from_phone)
{
    uint8_t directions[MEDIA_LINE_LIMIT];
    return read_early_media(call, message, from_phone, directions);
}

static bool has_sdp(const struct sip_message *message)
{
    struct text sdp;
    return sip_find_sdp(message, &sdp) != SDP_ABSENT;
}

/* `message` may be NULL. Returns the length. */
static uint32_t copy_sdp(struct media_query *query, size_t at, const struct sip_message *message)
{
    struct text sdp;
    enum sdp_presence presence = message ? sip_find_sdp(message, &sdp) : SDP_ABSENT;
    if (presence == SDP_ABSENT)
        return 0;
    if (presence == SDP_HIDDEN || sdp.length > SDP_SIZE_LIMIT) {
        query->is_unreadable = true;
        return 0;
    }
    memcpy(query->texts + at, sdp.data, sdp.length);
    return (uint32_t)sdp.length;
}

static struct media_query *query_about(struct proxy *proxy, const struct call *call,
                                       const struct sip_message *message, bool from_phone)
{
    struct media_query *query = call_start_query(&proxy->calls, call);
    if (!query)
        return NULL;
    query->cseq = message->cseq;
    query->method = (uint8_t)message->method;
    query->from_phone = from_phone;
    query->states_early_media = read_early_media(call, message, from_phone, query->early_media);
    if (message->is_request || message->status < 300)
        query->sdp_length = copy_sdp(query, 0, message);
    return query;
}

/* An offer comes with its answer, so it is asked about by itself only if it could be refused. */
static bool request_matters(const struct request *request, const struct call *call)
{
    const struct sip_message *message = request->message;
    enum sip_method method = message->method;
    if (request->transaction && request->transaction->was_asked_about)
        return false;
    if ((method == METHOD_UPDATE || method == METHOD_PRACK) &&
        states_early_media(call, message, request->origin.side == SIDE_ACCESS))
        return true;
    if (method == METHOD_ACK || method == METHOD_PRACK)
        return has_sdp(message);
    return policy_of(request->proxy)->asks_about_offers && !call->facts.is_emergency &&
           (method == METHOD_INVITE || (method == METHOD_UPDATE && has_sdp(message)));
}

struct verdict bearers_follow_request(struct request *request, const struct dialog *dialog)
{
    struct proxy *proxy = request->proxy;
    struct transaction *transaction = request->transaction;
    bool is_first = transaction && transaction->is_initial && transaction->method == METHOD_INVITE;
    if (is_first && !transaction->call && !start_call(request, transaction))
        return verdict_unless(transaction->marks.is_emergency ? CAUSE_NONE : CAUSE_DIALOGS_FULL,
                              ACTION_FORWARD);
    struct call *call = call_at(&proxy->calls, is_first ? transaction->call
                                               : dialog ? dialog->call
                                                        : 0);
    if (call && call_is_blocked(&proxy->calls, call))
        return proxy_hold_request(request, call, NULL);
    if (!call || !call_may_ask(&proxy->calls, call) || !request_matters(request, call))
        return verdict_forward();

    struct media_query *query =
        query_about(proxy, call, request->message, request->origin.side == SIDE_ACCESS);
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    query->dialog = dialog ? dialog->key : 0;
    query->is_initial = is_first;
    return proxy_hold_request(request, call, query);
}

static bool response_matters(const struct response *response, const struct call *call)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    if (!method_may_negotiate(transaction->method) || transaction->state >= TRANSACTION_COMPLETED)
        return false;
    if (message->status >= 300) /* what was granted for its offer is to be given back */
        return transaction->was_asked_about && !transaction->is_initial;
    if (transaction->is_initial && !response_makes_dialog(response))
        return false;
    return (transaction->is_initial && message->status >= 200) || has_sdp(message) ||
           states_early_media(call, message, !phone_sent(transaction));
}

struct call *bearers_call_of(const struct response *response, const struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    if (transaction->call)
        return call_at(&proxy->calls, transaction->call);
    const struct dialog *dialog =
        dialog_find(&proxy->dialogs, flow,
                    dialog_key(&proxy->dialogs, flow, response->message, phone_sent(transaction)));
    return dialog ? call_at(&proxy->calls, dialog->call) : NULL;
}

struct verdict bearers_follow_response(struct response *response, const struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    struct call *call = bearers_call_of(response, flow);
    if (call && call_is_blocked(&proxy->calls, call))
        return proxy_hold_response(response, call, NULL);
    if (!call || !call_may_ask(&proxy->calls, call) || !response_matters(response, call))
        return verdict_forward();

    struct media_query *query = query_about(proxy, call, message, !phone_sent(transaction));
    if (!query)
        return verdict_reject(CAUSE_CONTROL_BUSY);
    query->dialog = dialog_key(&proxy->dialogs, flow, message, phone_sent(transaction));
    query->status = message->status;
    query->is_initial = transaction->is_initial;
    query->is_reliable =
        message->status < 200 && sip_lists_token(message, HEADER_REQUIRE, TEXT("100rel"));
    if (query->sdp_length)
        query->offer_length =
            copy_sdp(query, query->sdp_length, proxy_recall_request(proxy, transaction));
    return proxy_hold_response(response, call, query);
}

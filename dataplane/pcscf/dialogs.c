/* The life of the dialogs that a phone's requests are checked against: TS 24.229 5.2.6.3.4,
 * 5.2.6.4.4 and 5.2.8.2, with RFC 6665 for subscriptions. */
#include "pcscf/pcscf.h"

enum { EARLY_DIALOG_LIMIT = 32, SUBSCRIPTION_SECONDS_LIMIT = 30 * 24 * 3600 };

static bool phone_sent(const struct transaction *transaction)
{
    return !transaction->downstream.is_flow;
}

/* How long a last request may take to come, and to be answered. */
static uint64_t grace(const struct proxy *proxy, const struct flow *flow)
{
    return timers_transaction(&proxy->policy->timers[flow->state.leg]);
}

bool response_makes_dialog(const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    return transaction->is_initial && method_makes_dialog(transaction->method) &&
           message->status < 300 && message->status != 199 && message->to.tag.length &&
           (message->status >= 200 || transaction->method == METHOD_INVITE);
}

/* With no router beyond us, requests go to the far party's own Contact. */
static void learn_remote_target(struct dialog *dialog, const struct sip_message *from_core)
{
    struct sip_name_addr contact;
    if (!dialog->route_set.first && from_core &&
        sip_address_first(from_core, HEADER_CONTACT, &contact))
        sip_uri_destination(&contact.uri, &dialog->next_hop);
}

/* In the core. TCP that was chosen for one request's size says nothing about the next one's. */
static struct destination neighbour_of(const struct transaction *transaction)
{
    if (!phone_sent(transaction))
        return (struct destination){transaction->upstream.endpoint, transaction->route_transport};
    return (struct destination){transaction->downstream.endpoint,
                                transaction->may_fall_back ? TRANSPORT_UDP
                                                           : transaction->downstream.transport};
}

/* The route set is what lies beyond our entry, nearest first. A hop that is given by name is
 * reached through the neighbour that this transaction used. */
static bool learn_route(struct response *response, struct dialog *dialog,
                        const struct sip_addresses *record_route, int own)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    bool is_caller = phone_sent(transaction);
    int count = (int)record_route->count, step = is_caller ? -1 : 1;
    int nearest = (own < 0 ? count : own) + step;

    struct builder list = BUILDER_OVER(proxy->scratch.data);
    for (int i = nearest; i >= 0 && i < count; i += step) {
        if (list.length)
            PUT(&list, ",");
        put_text(&list, record_route->items[i].text);
    }
    if (!store_put(&proxy->store, &dialog->route_set, builder_text(&list)))
        return false;
    dialog->next_hop = neighbour_of(transaction);
    if (list.length)
        sip_uri_destination(&record_route->items[nearest].uri, &dialog->next_hop);
    else
        learn_remote_target(dialog, is_caller ? response->message
                                              : proxy_recall_request(proxy, transaction));
    return true;
}

/* A session lasts while requests pass through it; a subscription, as long as its 2xx says. */
static uint64_t lifetime_after(const struct response *response, const struct flow *flow)
{
    const struct proxy *proxy = response->proxy;
    uint32_t seconds;
    if (response->transaction->method == METHOD_SUBSCRIBE &&
        text_to_number(sip_value(response->message, HEADER_EXPIRES), UINT32_MAX, &seconds))
        return (seconds < SUBSCRIPTION_SECONDS_LIMIT ? seconds : SUBSCRIPTION_SECONDS_LIMIT) *
                   UINT64_C(1000) +
               grace(proxy, flow);
    return proxy->policy->dialog_timeout;
}

static void confirm(struct response *response, const struct flow *flow, struct dialog *dialog)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    if (dialog->early_in == transaction->index)
        transaction->early_dialogs--;
    dialog->early_in = 0;
    dialog->is_confirmed = true;
    transaction->confirmed_dialog = (uint32_t)dialog->key | 1;
    dialog_keep_until(&proxy->dialogs, dialog, proxy->now + lifetime_after(response, flow));
    /* RFC 3261 13.2.2.4: the other forks have 64*T1 left in which to answer. */
    dialogs_end_early(&proxy->dialogs, transaction, proxy->now + grace(proxy, flow));
    if (dialog->is_session)
        count(proxy->counters, COUNTER_CALLS_ANSWERED);
}

static enum cause establish(struct response *response, struct flow *flow, uint64_t key,
                            const struct sip_addresses *record_route, int own)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    bool is_early = response->message->status < 200;
    struct dialog *dialog = dialog_find(&proxy->dialogs, flow, key);
    /* A copy of a 2xx changes nothing, even when it comes after the BYE. */
    if (dialog ? dialog->is_confirmed : transaction->confirmed_dialog == ((uint32_t)key | 1))
        return CAUSE_NONE;
    if (!dialog) {
        if (!dialogs_have_room(&proxy->dialogs, flow) ||
            (is_early && transaction->early_dialogs == EARLY_DIALOG_LIMIT))
            return CAUSE_DIALOGS_FULL;
        dialog = dialog_create(&proxy->dialogs, flow, key);
        dialog->is_session = transaction->method == METHOD_INVITE;
        dialog->early_in = transaction->index;
        transaction->early_dialogs++;
    } else if (is_early) {
        record_route = NULL; /* RFC 3261 12.1.2: only the 2xx may change an early route set */
    }
    if (record_route && !learn_route(response, dialog, record_route, own)) {
        dialog_end(&proxy->dialogs, dialog);
        return CAUSE_MESSAGE_MEMORY_FULL;
    }
    /* Its transaction ends an early dialog. The timer is for when that record has been lost. */
    if (is_early)
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + proxy->policy->dialog_timeout);
    else
        confirm(response, flow, dialog);
    return CAUSE_NONE;
}

static void follow_subsequent(struct response *response, const struct flow *flow,
                              struct dialog *dialog)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    unsigned status = response->message->status;
    bool succeeded = status / 100 == 2;
    if (transaction->method == METHOD_BYE && (succeeded || status == 481 || status == 408)) {
        dialog_end(&proxy->dialogs, dialog);
        return;
    }
    if (succeeded && transaction->method == METHOD_SUBSCRIBE && !dialog->is_session)
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + lifetime_after(response, flow));
    if (succeeded && phone_sent(transaction) && method_refreshes_target(transaction->method))
        learn_remote_target(dialog, response->message);
}

enum cause dialogs_follow_response(struct response *response, struct flow *flow,
                                   const struct sip_addresses *record_route, int own)
{
    struct dialogs *dialogs = &response->proxy->dialogs;
    struct transaction *transaction = response->transaction;
    if (transaction->is_initial && !response_makes_dialog(response)) {
        if (response->message->status >= 200)
            dialogs_end_early(dialogs, transaction, 0);
        return CAUSE_NONE;
    }
    uint64_t key = dialog_key(dialogs, flow, response->message, phone_sent(transaction));
    if (transaction->is_initial)
        return establish(response, flow, key, record_route, own);
    struct dialog *dialog = dialog_find(dialogs, flow, key);
    if (dialog)
        follow_subsequent(response, flow, dialog);
    return CAUSE_NONE;
}

static bool ends_subscription(const struct sip_message *message)
{
    struct text state = sip_value(message, HEADER_SUBSCRIPTION_STATE);
    return message->method == METHOD_NOTIFY &&
           text_equal_nocase(text_trim(text_split(&state, ';')), TEXT("terminated"));
}

void dialogs_follow_request(struct request *request, struct dialog *dialog)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    if (request->origin.side != SIDE_ACCESS && method_refreshes_target(message->method))
        learn_remote_target(dialog, message);

    /* A BYE ends the dialog even if its answer never comes. */
    if (message->method == METHOD_BYE || (!dialog->is_session && ends_subscription(message))) {
        dialog->is_ending = true;
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + grace(proxy, request->flow));
    } else if (dialog->is_session && dialog->is_confirmed && !dialog->is_ending &&
               message->method != METHOD_ACK) {
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + proxy->policy->dialog_timeout);
    }
}

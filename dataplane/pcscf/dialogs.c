/* The life of the dialogs that a phone's requests are checked against: TS 24.229 5.2.6.3.4,
 * 5.2.6.4.4, 5.2.8.2 and 5.2.8.3. What is special to subscriptions is in subscriptions.c. */
#include "pcscf/pcscf.h"

enum { EARLY_DIALOG_LIMIT = 32 };

/* The Contact URIs of a request and of its response, by party. Either may be empty. */
struct contacts {
    struct text phone;
    struct text far;
};

bool response_makes_dialog(const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    return transaction->is_initial && method_makes_dialog(transaction->method) &&
           message->status < 300 && message->status != 199 && message->to.tag.length &&
           (message->status >= 200 || transaction->method == METHOD_INVITE);
}

static struct contacts contacts_of(const struct response *response)
{
    struct proxy *proxy = response->proxy;
    struct sip_uri uri;
    struct text asker = store_get(&proxy->store, response->transaction->contact, &proxy->spare);
    struct text answerer = sip_contact_uri(response->message, &uri) ? uri.text : TEXT("");
    return phone_sent(response->transaction) ? (struct contacts){asker, answerer}
                                             : (struct contacts){answerer, asker};
}

/* A hop that we cannot place is reached through the neighbour that the dialog came through. */
static void learn_next_hop(struct proxy *proxy, struct dialog *dialog, const struct sip_uri *uri)
{
    bool is_named = !sip_uri_destination(uri, &dialog->next_hop) && sip_uri_is_sip(uri);
    store_put(&proxy->store, &dialog->named_hop, is_named ? uri->text : TEXT(""));
}

/* With no router beyond us, requests go to the far party's own Contact. */
static void learn_remote_target(struct proxy *proxy, struct dialog *dialog, struct text far_contact)
{
    struct sip_uri uri;
    if (!dialog->route_set.first && sip_uri_parse(far_contact, &uri))
        learn_next_hop(proxy, dialog, &uri);
}

bool dialog_learn_route(struct proxy *proxy, struct dialog *dialog,
                        const struct sip_addresses *record_route, int own, bool phone_is_caller,
                        struct text far_contact)
{
    int count = (int)record_route->count, step = phone_is_caller ? -1 : 1;
    int nearest = (own < 0 && phone_is_caller ? count : own) + step;
    struct builder list = BUILDER_OVER(proxy->scratch.data);
    for (int i = nearest; i >= 0 && i < count; i += step) {
        if (list.length)
            PUT(&list, ",");
        put_text(&list, record_route->items[i].text);
    }
    if (!store_put(&proxy->store, &dialog->route_set, builder_text(&list)))
        return false;
    if (list.length)
        learn_next_hop(proxy, dialog, &record_route->items[nearest].uri);
    else
        learn_remote_target(proxy, dialog, far_contact);
    return true;
}

static void note_cseq(struct dialog *dialog, bool is_phones, uint32_t cseq)
{
    uint32_t *latest = is_phones ? &dialog->phone_cseq : &dialog->far_cseq;
    if (cseq > *latest)
        *latest = cseq;
}

/* After a 2xx to INVITE or UPDATE. Without a session timer it lasts while requests pass. */
static void refresh_session(struct response *response, const struct flow *flow,
                            struct dialog *dialog)
{
    struct proxy *proxy = response->proxy;
    const struct sdp_policy *policy = &policy_of(proxy)->sdp;
    uint32_t seconds = session_timer_of(response);
    dialog->has_session_timer = seconds;
    if (!dialog->has_refused_offer)
        dialog_keep_until(&proxy->dialogs, dialog,
                          proxy->now + (seconds ? seconds * UINT64_C(1000) + grace_for(proxy, flow)
                                                : proxy->policy->dialog_timeout));
    if (response->transaction->method != METHOD_INVITE)
        return;
    /* 6.2: an offer in a 2xx cannot be refused, so it goes on and the call is ended afterwards. */
    if (response->transaction->lacks_offer && !dialog->has_early_answer &&
        !dialog->marks.is_emergency) {
        enum cause cause = sdp_policy_check(policy, response->message);
        if (cause) {
            count_cause(proxy->counters, cause, &flow->state.phone.address);
            dialog->has_refused_offer = true; /* and an ACK that never comes saves nobody */
            dialog_keep_until(&proxy->dialogs, dialog, proxy->now + grace_for(proxy, flow));
        }
    }
    dialog->has_early_answer = false;
}

static enum cause save_parties(struct response *response, struct dialog *dialog,
                               struct contacts contacts)
{
    const struct sip_message *message = response->message;
    bool is_caller = phone_sent(response->transaction);
    return parties_save(response->proxy, dialog,
                        &(struct parties){message->call_id,
                                          sip_value(message, is_caller ? HEADER_FROM : HEADER_TO),
                                          sip_value(message, is_caller ? HEADER_TO : HEADER_FROM),
                                          contacts.phone, contacts.far});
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
    /* RFC 3261 13.2.2.4: the other forks have 64*T1 left in which to answer. */
    dialogs_end_early(&proxy->dialogs, transaction, proxy->now + grace_for(proxy, flow));
    if (dialog->is_session) {
        refresh_session(response, flow, dialog);
        count(proxy->counters, COUNTER_CALLS_ANSWERED);
    } else {
        subscription_follow_acceptance(response, flow, dialog);
    }
}

static enum cause learn(struct response *response, struct dialog *dialog,
                        const struct sip_addresses *record_route, int own)
{
    const struct transaction *transaction = response->transaction;
    bool is_caller = phone_sent(transaction), is_final = response->message->status >= 200;
    struct contacts contacts = contacts_of(response);
    unsigned privacy =
        dialog->marks.privacy; /* which a request in the early dialog has asked for */
    dialog->marks = transaction->marks;
    dialog->marks.privacy |= privacy & PRIVACY_LASTING;
    dialog->next_hop = is_caller ? transaction_destination(transaction)
                                 : (struct destination){transaction->upstream.endpoint,
                                                        transaction->route_transport, REALM_CORE};
    note_cseq(dialog, is_caller, response->message->cseq);
    if (!dialog_learn_route(response->proxy, dialog, record_route, own, is_caller, contacts.far))
        return CAUSE_MESSAGE_MEMORY_FULL;
    return dialog->is_session && is_final ? save_parties(response, dialog, contacts) : CAUSE_NONE;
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
    bool is_new = !dialog;
    if (is_new) {
        if (!priority_admits_dialog(proxy, flow, transaction->marks) ||
            (is_early && transaction->early_dialogs == EARLY_DIALOG_LIMIT))
            return CAUSE_DIALOGS_FULL;
        dialog = dialog_create(&proxy->dialogs, flow, key);
        dialog->is_session = transaction->method == METHOD_INVITE;
        dialog->started = transaction->started;
        dialog->early_in = transaction->index;
        transaction->early_dialogs++;
    }
    if (!dialog->call && !transaction->call && proxy->calls.anchored.count && dialog->is_session) {
        const struct call *call = call_of_response(response, flow); /* a further fork's */
        dialog->call = call_share(&proxy->calls, call ? call->facts.handle.index : 0);
    } else if (!dialog->call) {
        dialog->call = call_share(&proxy->calls, transaction->call);
    }
    /* RFC 3261 12.1.2: only the 2xx may change an early route set. */
    enum cause cause =
        is_new || !is_early ? learn(response, dialog, record_route, own) : CAUSE_NONE;
    if (cause)
        dialog_end(&proxy->dialogs, dialog);
    else if (is_early) /* its transaction ends it; the timer is for when that record has been lost
                        */
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + proxy->policy->dialog_timeout);
    else
        confirm(response, flow, dialog);
    return cause;
}

struct dialog *dialogs_take_unwanted(struct response *response, struct flow *flow)
{
    struct dialogs *dialogs = &response->proxy->dialogs;
    struct transaction *transaction = response->transaction;
    uint64_t key = dialog_key(dialogs, flow, response->message, phone_sent(transaction));
    struct dialog *dialog = dialog_find(dialogs, flow, key);
    struct sip_addresses record_route;
    if (dialog || transaction->confirmed_dialog == ((uint32_t)key | 1) ||
        !dialogs_have_room(dialogs, flow) ||
        !sip_addresses_read(response->message, HEADER_RECORD_ROUTE, &record_route))
        return dialog;
    privacy_restore_record_route(response, &record_route);
    dialog = dialog_create(dialogs, flow, key);
    dialog->is_session = dialog->is_confirmed = true;
    dialog->started = transaction->started;
    transaction->confirmed_dialog = (uint32_t)key | 1;
    if (!learn(response, dialog, &record_route,
               record_route_find(&record_route, flow, !phone_sent(transaction))))
        return dialog;
    dialog_end(dialogs, dialog);
    return NULL;
}

/* 5.2.6.3.5, 5.2.6.3.6, 5.2.6.4.5 and 5.2.6.4.6: new contacts count once they are accepted. */
static void refresh_targets(struct response *response, struct dialog *dialog)
{
    struct proxy *proxy = response->proxy;
    struct contacts contacts = contacts_of(response);
    learn_remote_target(proxy, dialog, contacts.far);
    if (!dialog->parties.first)
        return;
    struct parties parties = parties_of(proxy, dialog);
    if (contacts.phone.length)
        parties.phone_contact = contacts.phone;
    if (contacts.far.length)
        parties.far_contact = contacts.far;
    enum cause cause = parties_save(proxy, dialog, &parties);
    if (cause)
        count_cause(proxy->counters, cause, NULL);
}

static void start_ending(struct proxy *proxy, const struct flow *flow, struct dialog *dialog)
{
    dialog->is_ending = true;
    call_let_go(&proxy->calls, &dialog->call);
    dialog_keep_until(&proxy->dialogs, dialog, proxy->now + grace_for(proxy, flow));
}

/* RFC 5057 3: a transfer's last NOTIFY often follows the BYE. */
static void end_session(struct proxy *proxy, const struct flow *flow, struct dialog *dialog)
{
    if (!dialog->has_subscription) {
        dialog_end(&proxy->dialogs, dialog);
        return;
    }
    dialog->is_session = dialog->is_ending = dialog->has_subscription = false;
    store_drop(&proxy->store, &dialog->parties);
    call_let_go(&proxy->calls, &dialog->call);
    dialog_keep_until(&proxy->dialogs, dialog,
                      proxy->now + proxy->policy->timer_c + grace_for(proxy, flow));
}

static void follow_subsequent(struct response *response, const struct flow *flow,
                              struct dialog *dialog)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    enum sip_method method = transaction->method;
    unsigned status = response->message->status;
    bool is_of_session = method == METHOD_INVITE || method == METHOD_UPDATE;
    if (method == METHOD_BYE && (status / 100 == 2 || status == 481 || status == 408)) {
        end_session(proxy, flow, dialog);
    } else if (status == 481 && is_of_session == dialog->is_session &&
               method_refreshes_target(method)) {
        start_ending(proxy, flow, dialog); /* RFC 3261 12.2.1.2: at most a BYE will follow */
    } else if (status / 100 == 2 && method_refreshes_target(method) &&
               transaction->state != TRANSACTION_ACCEPTED) {
        refresh_targets(response, dialog);
        if (is_of_session && dialog->is_session && dialog->is_confirmed && !dialog->is_ending)
            refresh_session(response, flow, dialog);
        else if (method == METHOD_SUBSCRIBE || method == METHOD_REFER)
            subscription_follow_acceptance(response, flow, dialog);
    }
}

enum cause dialogs_follow_response(struct response *response, struct flow *flow,
                                   const struct sip_addresses *record_route, int own)
{
    struct dialogs *dialogs = &response->proxy->dialogs;
    struct transaction *transaction = response->transaction;
    unsigned status = response->message->status;
    if (transaction->is_initial && transaction->method != METHOD_INVITE &&
        !phone_sent(transaction) && status >= 200)
        subscription_stop_expecting(response, flow);
    if (transaction->is_initial && !response_makes_dialog(response)) {
        if (status >= 200)
            dialogs_end_early(dialogs, transaction, 0);
        return CAUSE_NONE;
    }
    uint64_t key = dialog_key(dialogs, flow, response->message, phone_sent(transaction));
    if (transaction->is_initial)
        return establish(response, flow, key, record_route, own);
    struct dialog *dialog = dialog_find(dialogs, flow, key);
    if (dialog && !dialog->is_released)
        follow_subsequent(response, flow, dialog);
    else if (!dialog && transaction->method == METHOD_NOTIFY && !phone_sent(transaction) &&
             status / 100 == 2)
        subscription_make_by_notify(response, flow, key);
    return CAUSE_NONE;
}

void dialogs_follow_request(struct request *request, struct dialog *dialog)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    note_cseq(dialog, request->origin.side == SIDE_ACCESS, message->cseq);
    if (message->method == METHOD_NOTIFY)
        subscription_follow_notify(request, dialog);
    dialog->has_early_answer |= message->method == METHOD_PRACK && message->body.length;

    if (message->method == METHOD_BYE) { /* it ends the dialog even if its answer never comes */
        start_ending(proxy, request->flow, dialog);
    } else if (message->method == METHOD_ACK) {
        if (dialog->has_refused_offer && !dialog->is_ending) /* so that the BYE follows the ACK */
            dialog_keep_until(&proxy->dialogs, dialog, proxy->now);
    } else if (dialog->is_session && dialog->is_confirmed && !dialog->is_ending &&
               !dialog->has_session_timer && !dialog->has_refused_offer) {
        dialog_keep_until(&proxy->dialogs, dialog, proxy->now + proxy->policy->dialog_timeout);
    }
}

/* 5.2.8.3, and RFC 4028 8.3: a proxy forgets an expired session, and sends no BYE. */
void dialogs_due(struct role *role, struct dialog *dialog)
{
    struct proxy *proxy = pcscf_of(role)->proxy;
    struct flow *flow = flow_find(proxy->flows, dialog->flow);
    bool is_live = dialog->is_session && dialog->is_confirmed && !dialog->is_ending;
    if (is_live && dialog->has_refused_offer) {
        release_session(proxy, flow, dialog, 488);
        return;
    }
    if (is_live)
        count_cause(proxy->counters,
                    dialog->has_session_timer ? CAUSE_SESSION_EXPIRED : CAUSE_DIALOG_TIMEOUT,
                    &flow->state.phone.address);
    dialog_end(&proxy->dialogs, dialog);
}

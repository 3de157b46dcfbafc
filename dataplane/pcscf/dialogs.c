/* A phone's dialogs, which its requests are checked against: TS 24.229 5.2.6.3.4, 5.2.6.4.4 and
 * 5.2.8, on the dialog machine. */
#include "pcscf/pcscf.h"

static enum dialog_side side_of_sender(bool is_phone)
{
    return is_phone ? DIALOG_NEAR : DIALOG_FAR;
}

static uint64_t half_key_of(const struct proxy *proxy, const struct flow *flow, struct text call_id,
                            enum dialog_side side, struct text tag)
{
    return dialog_key_join(resumption_call_key(proxy, flow, call_id),
                           dialog_key_part(proxy, side, tag));
}

uint64_t dialogs_key_of(const struct proxy *proxy, const struct flow *flow,
                        const struct sip_message *message, bool phone_sent_request)
{
    enum dialog_side sender = side_of_sender(phone_sent_request);
    return dialog_key_join(half_key_of(proxy, flow, message->call_id, sender, message->from.tag),
                           dialog_key_part(proxy, dialog_other(sender), message->to.tag));
}

/* A phone's newest dialog is nearly always the one, and finding it so spares a cache miss. */
struct dialog *dialogs_find(struct pcscf *pcscf, const struct flow *flow, uint64_t key)
{
    struct dialog *dialog = dialog_at(&pcscf->dialogs, flow->first_dialog);
    if (dialog && dialog->key != key)
        dialog = dialog_find(&pcscf->dialogs, key);
    return dialog && dialog->flow == flow ? dialog : NULL;
}

struct dialog *dialogs_find_for_early_notify(const struct request *notify)
{
    const struct sip_message *message = notify->message;
    return dialog_find_attempt(
        &pcscf_of(notify->role)->dialogs,
        half_key_of(notify->proxy, notify->flow, message->call_id, DIALOG_FAR, message->to.tag));
}

static struct builder route_storage(struct pcscf *pcscf)
{
    return (struct builder){.data = pcscf->route.data, .capacity = SIP_SIZE_LIMIT};
}

enum cause dialogs_open(struct request *request, const struct destination *neighbour)
{
    struct pcscf *pcscf = pcscf_of(request->role);
    const struct sip_message *message = request->message;
    enum dialog_side caller = side_of_sender(!neighbour);
    struct dialog *dialog = dialog_create(&pcscf->dialogs, request->flow, request->flow->shard);
    if (!dialog)
        return CAUSE_DIALOGS_FULL;
    uint64_t half =
        half_key_of(request->proxy, request->flow, message->call_id, caller, message->from.tag);
    dialog_open(dialog, caller, message);
    dialog_attach(dialog, request->transaction, half);
    if (neighbour && message->method != METHOD_INVITE &&
        !dialog_find_attempt(&pcscf->dialogs, half))
        dialog_list_attempt(&pcscf->dialogs, dialog, half);

    struct builder storage = route_storage(pcscf);
    struct party_view view = dialog_view_caller(request, &storage);
    if (neighbour)
        view.neighbour = *neighbour;
    else
        view.route = TEXT("");            /* a phone records none */
    if (message->method != METHOD_INVITE) /* only a session is sent our BYE */
        view.texts = (struct party_texts){.target = view.texts.target};
    return dialog_save_party(&pcscf->dialogs, dialog, caller, &view);
}

/* The entries above ours, nearest first. Without ours, all of them. */
static struct text route_to_callee(struct phone_message *context)
{
    const struct sip_addresses *list = &context->record_route;
    unsigned above = context->own < 0 ? list->count : (unsigned)context->own;
    if (above == 1)
        return list->items[0].text;
    struct builder route = route_storage(context->pcscf);
    while (above--) {
        put_text(&route, list->items[above].text);
        if (above)
            PUT(&route, ",");
    }
    return builder_text(&route);
}

static void describe_callee(const struct response *response, struct party_view *view)
{
    struct phone_message *context = response->run.context;
    const struct sip_message *message = response->message;
    bool is_far = phone_sent(response->transaction);
    bool is_session = message->method == METHOD_INVITE && message->status >= 200;
    struct sip_uri contact;
    if (is_far && record_route_read(context))
        view->route = route_to_callee(context);
    if (is_session)
        view->texts =
            (struct party_texts){message->call_id, sip_value(message, HEADER_TO),
                                 sip_value(message, HEADER_FROM), .sent_tag = message->to.tag};
    if ((is_session || (is_far && !view->route.length)) && sip_contact_uri(message, &contact))
        view->texts.target = contact.text;
}

static bool admits_fork(const struct response *response)
{
    const struct phone_message *context = response->run.context;
    return priority_admits_dialog(context->pcscf, context->flow, response->transaction->marks);
}

/* A phone gets no request for a GRUU, which only its registrar could have translated. */
static enum cause route_own_request(struct request *request, enum dialog_side side,
                                    const struct party_view *party)
{
    const struct sip_addresses *routes = &request->routes.list;
    if (side == DIALOG_FAR) {
        const struct sip_uri *target = party->texts.target.length ? &request->uri : NULL;
        return next_hop_in_core(request, routes->count ? &routes->items[0].uri : target,
                                &party->neighbour);
    }
    if (!request->flow)
        return CAUSE_FLOW_GONE;
    if (!party->texts.target.length || sip_uri_parameter(&request->uri, TEXT("gr"), NULL))
        next_hop_name_phone(request);
    next_hop_at_phone(request);
    return CAUSE_NONE;
}

static uint32_t grace_for(const struct proxy *proxy, const struct flow *flow)
{
    return timers_transaction(&proxy->policy->timers[flow->state.leg]);
}

/* The bearer and the gateway's ports go with the first BYE (5.2.7.2), so a call whose BYE is
 * refused has only the time in which to send it again. */
static void follow_with_media(struct role *role, const struct dialog_event *event)
{
    struct pcscf *pcscf = pcscf_of(role);
    struct dialog *dialog = event->dialog;
    struct phone_dialog *own = phone_dialog_of(dialog);
    if (event->kind == DIALOG_ANSWERED) {
        const struct phone_message *context = event->response->run.context;
        if (context->call)
            media_join_session(context->call, dialog);
    } else if (event->kind == DIALOG_RESUMED && own->has_lost_media) {
        dialog_release_after(&pcscf->dialogs, dialog, CAUSE_CALL_RELEASED,
                             grace_for(role->proxy, dialog->flow));
    } else if (own->media.call && (event->kind == DIALOG_ENDING || event->kind == DIALOG_ENDED)) {
        own->has_lost_media = true;
        media_leave_session(pcscf->media, dialog);
    } else if (event->kind == DIALOG_ENDED && dialog->is_adopted && dialog->end != ENDED_BY_BYE &&
               dialog->end != ENDED_BY_DISCARD) {
        resumption_end_call(pcscf, dialog->flow,
                            dialog_party_of(&pcscf->dialogs, dialog, DIALOG_NEAR).texts.call_id);
    }
}

const struct dialog_owner phone_dialogs = {.size = sizeof(struct phone_dialog),
                                           .zeroed_size = sizeof(struct phone_dialog),
                                           .when_full = CAUSE_DIALOGS_FULL,
                                           .admits_fork = admits_fork,
                                           .describe_callee = describe_callee,
                                           .route = route_own_request,
                                           .listeners = {follow_with_media}};

struct verdict dialogs_follow_request(void *argument)
{
    struct phone_message *context = argument;
    const struct request *request = context->request;
    const struct sip_message *message = request->message;
    struct dialog *dialog = context->dialog;
    if (message->method == METHOD_BYE && (!dialog || dialog->is_adopted))
        resumption_end_call(context->pcscf, request->flow, message->call_id);
    if (!dialog)
        return verdict_forward();
    if (message->method == METHOD_PRACK && message->body.length)
        phone_dialog_of(dialog)->has_early_answer = true;
    enum dialog_side sender = side_of_sender(request->origin.side == SIDE_ACCESS);
    return verdict_unless(dialog_follow_request(&context->pcscf->dialogs, dialog, request, sender),
                          ACTION_FORWARD);
}

/* 6.2: an offer in a 2xx cannot be refused, so it goes on and the call is ended after the ACK. An
 * ACK that never comes saves nobody. */
static void judge_late_offer(struct phone_message *context, struct dialog *dialog)
{
    struct response *response = context->response;
    struct proxy *proxy = response->proxy;
    struct phone_dialog *own = phone_dialog_of(dialog);
    bool has_offer =
        phone_transaction_of(response->transaction)->lacks_offer && !own->has_early_answer;
    own->has_early_answer = false;
    if (!has_offer || dialog->marks.is_emergency || dialog->session != SESSION_CONFIRMED)
        return;
    enum cause cause = sdp_policy_check(&policy_of(proxy)->sdp, response->message);
    if (!cause)
        return;
    count_cause(proxy->counters, cause, &context->flow->state.phone.address);
    dialog_release_after(&context->pcscf->dialogs, dialog, cause, grace_for(proxy, context->flow));
}

/* The route of a NOTIFY that we have sent on, without our own entry. */
static struct text route_to_notifier(struct phone_message *context,
                                     const struct sip_message *notify)
{
    struct builder route = route_storage(context->pcscf);
    struct sip_values values = sip_values_of(notify, HEADER_RECORD_ROUTE);
    struct text value;
    sip_values_next(&values, &value);
    while (sip_values_next(&values, &value)) {
        if (route.length)
            PUT(&route, ",");
        put_text(&route, value);
    }
    return route.length ? builder_text(&route) : privacy_withheld_route(context->response);
}

/* RFC 6665 4.1.2.4: a NOTIFY may come before the 2xx, or from a fork whose 2xx never does. */
static void make_by_notify(struct phone_message *context)
{
    struct response *response = context->response;
    struct proxy *proxy = response->proxy;
    struct dialogs *dialogs = &context->pcscf->dialogs;
    struct transaction *transaction = response->transaction;
    struct flow *flow = context->flow;
    uint64_t key = dialogs_key_of(proxy, flow, response->message, false);
    const struct sip_message *notify = proxy_recall_request(proxy, response->branch);
    if (!notify || !sip_has(notify, HEADER_SUBSCRIPTION_STATE) ||
        sip_value_is(notify, HEADER_SUBSCRIPTION_STATE, TEXT("terminated")) ||
        dialogs_find(context->pcscf, flow, key) ||
        !priority_admits_dialog(context->pcscf, flow, (struct marks){0}))
        return;
    struct party_view notifier = {
        .texts.target =
            store_get(&proxy->store, dialog_transaction_of(transaction)->target, &proxy->spare),
        .route = route_to_notifier(context, notify),
        .neighbour = {transaction->upstream.endpoint,
                      phone_branch_of(response->branch)->route_transport, REALM_CORE}};
    struct dialog *dialog = dialog_create(dialogs, flow, flow->shard);
    dialog_adopt(dialogs, dialog, key, false);
    dialog->is_adopted = false; /* we have seen all that it has asked for */
    dialog->marks.privacy = transaction->marks.privacy;
    phone_dialog_of(dialog)->was_made_by_notify = true;
    dialog_follow_notify(dialogs, dialog, notify, DIALOG_FAR);
    enum cause cause = dialog_save_party(dialogs, dialog, DIALOG_FAR, &notifier);
    if (cause) {
        count_cause(proxy->counters, cause, NULL);
        dialog_discard(dialogs, dialog);
    }
}

struct verdict dialogs_follow_response(void *argument)
{
    struct phone_message *context = argument;
    struct response *response = context->response;
    struct transaction *transaction = response->transaction;
    struct dialogs *dialogs = &context->pcscf->dialogs;
    bool is_success = response->message->status / 100 == 2;
    struct dialog *dialog = NULL;
    if (response_makes_dialog(response)) {
        enum cause cause = dialog_establish(dialogs, response, response->message->to.tag, &dialog);
        if (cause)
            return verdict_reject(cause);
    } else if (is_success && !transaction->is_initial &&
               method_refreshes_target(transaction->method)) {
        dialog =
            transaction_is_final(transaction) ? NULL : dialog_of_transaction(dialogs, transaction);
        dialog_follow_response(dialogs, response);
        if (!dialog && transaction->method == METHOD_NOTIFY && !phone_sent(transaction))
            make_by_notify(context);
    }
    if (dialog && is_success && transaction->method == METHOD_INVITE)
        judge_late_offer(context, dialog);
    return verdict_forward();
}

void dialogs_refuse_answer(struct response *response)
{
    struct phone_message context = {
        .pcscf = pcscf_of(response->role),
        .response = response,
        .flow = flow_find(response->proxy->flows, response->transaction->flow)};
    if (!context.flow)
        return;
    response->run.context = &context;
    dialog_refuse_answer(&context.pcscf->dialogs, response,
                         side_of_sender(!phone_sent(response->transaction)));
}

/* 5.2.8.1. Failing an INVITE ends its other early dialogs too, so the search then starts again. */
void dialogs_release_all(struct pcscf *pcscf, struct flow *flow, enum cause cause)
{
    for (uint32_t index = flow ? flow->first_dialog : 0; index;) {
        struct dialog *dialog = dialog_at(&pcscf->dialogs, index);
        bool is_open = dialog->attempt && !dialog->attempt->is_cancelled;
        bool is_spared = dialog->marks.is_emergency && cause != CAUSE_CALL_RELEASED;
        index = dialog->older;
        if (is_spared || !(dialog->session == SESSION_CONFIRMED ||
                           (dialog->session == SESSION_EARLY && is_open)))
            continue;
        dialog_release(&pcscf->dialogs, dialog, cause);
        if (is_open)
            index = flow->first_dialog;
    }
}

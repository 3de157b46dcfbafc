/* The border's dialogs, on the dialog machine. Their keys are made of what the near side sees. */
#include "ibcf/calls.h"

static uint32_t id_of(const struct ibcf_policy *policy, unsigned realm)
{
    return realm >= REALM_FIRST_PEER ? policy->peer_ids[realm - REALM_FIRST_PEER] : 0;
}

/* Realms are numbered anew in each run, and the peers' identifiers are not. */
static uint64_t half_key_of(const struct border_message *context, enum dialog_side side)
{
    const struct proxy *proxy = context->ibcf->proxy;
    uint64_t border = (uint64_t)id_of(context->policy, context->border.near) << PEER_ID_BITS |
                      id_of(context->policy, context->border.far);
    struct text tag = side == context_sender(context) ? context->from_tag : context->to_tag;
    return dialog_key_join(fingerprint_text(&proxy->lasting_key, border, context->call_id),
                           dialog_key_part(proxy, side, tag));
}

uint64_t border_key_of(const struct border_message *context)
{
    enum dialog_side sender = context_sender(context);
    return dialog_key_join(
        half_key_of(context, sender),
        dialog_key_part(context->ibcf->proxy, dialog_other(sender), context->to_tag));
}

static uint64_t attempt_key_of(uint64_t half_key, unsigned ordinal)
{
    return fingerprint_mix(half_key, ordinal) | 1;
}

/* An INVITE may cross again, in another branch or after a forwarding. The ordinal in our
 * Record-Route tells which crossing a later request is of. Past the last, they share that. */
static void take_ordinal(struct border_message *context, struct border_call *call)
{
    struct dialogs *dialogs = &context->ibcf->dialogs;
    for (unsigned ordinal = 0; ordinal <= ROUTE_TOKEN_LAST_ORDINAL; ordinal++) {
        uint64_t key = attempt_key_of(context->half_key, ordinal);
        call->ordinal = context->border.ordinal = (uint8_t)ordinal;
        if (!dialog_find_attempt(dialogs, key)) {
            dialog_list_attempt(dialogs, dialog_of_call(call), key);
            return;
        }
    }
}

/* A subscription needs no dialog of ours, so it leaves half of the table to the calls. */
void border_call_open(struct border_message *context)
{
    struct dialogs *dialogs = &context->ibcf->dialogs;
    bool is_session = context->message->method == METHOD_INVITE;
    if (!is_session && (context->cause || pool_used(&dialogs->pool) >= dialogs->pool.capacity / 2))
        return;
    struct dialog *dialog = dialog_create(dialogs, NULL, context->shard);
    if (!dialog) {
        context_fail(context, CAUSE_BORDER_CALLS_FULL);
        return;
    }
    struct border_call *call = context->call = border_call_of(dialog);
    context->has_sought_call = context->opens_call = true;
    dialog_open(dialog, context_sender(context), context->message);
    call->secret = context->border.secret;
    call->ordinal = context->border.ordinal;
    call->may_adopt = dialog->is_adopted = !context->is_initial;
    if (!context->cause)
        context->half_key = half_key_of(context, dialog->caller);
    if (!context->cause && context->is_initial)
        take_ordinal(context, call);
    if (is_session)
        cdr_open(context);
    else if (context->hidden & HIDE_CHARGING) /* its NOTIFYs may repeat the peer's own */
        record_note_icid(context, call, context->from);
}

void border_call_attach(struct border_message *context)
{
    dialog_attach(dialog_of_call(context->call), context->request->transaction, context->half_key);
}

static unsigned realm_of(const struct border_message *context, enum dialog_side side)
{
    return side == DIALOG_NEAR ? context->border.near : context->border.far;
}

/* An INVITE inside a dialog that we do not know shows the route to its receiver, and seldom that to
 * its sender. */
static enum cause save_receiver(struct border_message *context, struct dialog *dialog)
{
    enum dialog_side side = dialog_other(dialog->caller);
    size_t start = context->scratch.length;
    route_put_remaining(&context->scratch, &context->request->routes);
    dialog->parties[side].cseq = DIALOG_UNKNOWN_CSEQ;
    return dialog_save_party(&context->ibcf->dialogs, dialog, side,
                             &(struct party_view){.route = context_text(context, start)});
}

void border_call_save_parties(struct border_message *context)
{
    struct dialog *dialog = dialog_of_call(context->call);
    struct party_view caller = dialog_view_caller(context->request, &context->scratch);
    caller.neighbour.realm = (uint8_t)realm_of(context, dialog->caller);
    caller.lacks_route = dialog->is_adopted && !caller.route.length;
    context_fail(context,
                 dialog_save_party(&context->ibcf->dialogs, dialog, dialog->caller, &caller));
    if (dialog->is_adopted)
        context_fail(context, save_receiver(context, dialog));
    if (dialog->session == SESSION_EARLY)
        record_note_party(&context->call->record, RECORD_SENT_TO, &context->request->uri);
}

static enum dialog_side caller_by_token(const struct border_message *context)
{
    return context->border.flags & ROUTE_TOKEN_BEGAN_FAR ? DIALOG_FAR : DIALOG_NEAR;
}

/* Higher is better. Any twin will do, so that no BYE ends a dialog and not its record. */
static unsigned fit_of(const struct border_message *context, struct dialog *dialog)
{
    bool is_this_crossing = border_call_of(dialog)->ordinal == context->border.ordinal &&
                            dialog->caller == caller_by_token(context);
    return (is_this_crossing ? 2U : 0U) + dialog_is_live(dialog);
}

static struct dialog *best_twin(const struct border_message *context, struct dialog *newest)
{
    struct dialog *best = newest, *twin = newest;
    for (unsigned seen = 1; twin->older_twin && seen < TWIN_SEARCH_LIMIT; seen++) {
        twin = dialog_at(&context->ibcf->dialogs, twin->older_twin);
        if (fit_of(context, twin) > fit_of(context, best))
            best = twin;
    }
    return best;
}

/* An open attempt stands for those of its early dialogs that we have not seen. */
static struct dialog *find(struct border_message *context)
{
    const struct dialogs *dialogs = &context->ibcf->dialogs;
    struct dialog *dialog = dialog_find(dialogs, border_key_of(context));
    if (dialog)
        return dialog->older_twin ? best_twin(context, dialog) : dialog;
    uint64_t half_key = half_key_of(context, caller_by_token(context));
    dialog = dialog_find_attempt(dialogs, attempt_key_of(half_key, context->border.ordinal));
    context->is_in_early_fork = dialog;
    return dialog;
}

struct border_call *border_call_find(struct border_message *context)
{
    if (!context->has_sought_call && !context->is_initial) {
        context->has_sought_call = true;
        context->call = border_call_of(find(context));
    }
    if (context->call && context->request)
        context->border.flags |= dialog_of_call(context->call)->marks.privacy;
    return context->call;
}

struct text border_call_far_id(struct border_message *context)
{
    const struct border_call *call = border_call_find(context);
    if (!call || !call->knows_far_id || call->secret != context->border.secret)
        return TEXT("");
    return record_text(&call->record, RECORD_PEER_CALL_ID);
}

bool border_call_is_followed(struct border_message *context)
{
    const struct request *request = context->request;
    const struct routes *routes = &request->routes;
    struct party_view party =
        dialog_party_of(&context->ibcf->dialogs, dialog_of_call(context->call),
                        dialog_other(context_sender(context)));
    struct sip_name_addr recorded;
    struct sip_uri target;
    for (unsigned i = routes->first; i < routes->list.count; i++)
        if (!party.route.length || !sip_name_addr_next(&party.route, &recorded) ||
            !sip_host_equal(recorded.uri.host, routes->list.items[i].uri.host))
            return false;
    return !party.route.length && sip_uri_parse(party.texts.target, &target) &&
           sip_host_equal(target.host, request->uri.host) &&
           text_equal(target.user, request->uri.user);
}

/* What our side asks for once holds for the rest of the dialog. Returns whether that is news. */
static bool keep_privacy(const struct border_message *context, struct dialog *dialog)
{
    unsigned privacy = dialog->marks.privacy | (context->border.flags & ROUTE_TOKEN_PRIVACY);
    bool is_news = privacy != dialog->marks.privacy;
    dialog->marks.privacy = privacy & ROUTE_TOKEN_PRIVACY;
    return is_news;
}

/* A peer may send to our side's new Contact whatever it has answered (RFC 3261 12.2.2). */
static bool refresh_target(const struct border_message *context, struct dialog *dialog)
{
    struct sip_uri contact;
    return method_refreshes_target(context->message->method) && !context->from &&
           sip_contact_uri(context->message, &contact) &&
           dialog_refresh_target(&context->ibcf->dialogs, dialog, context_sender(context),
                                 contact.text);
}

static void follow_unknown_bye(struct border_message *context)
{
    struct dialog_transaction *link = dialog_transaction_of(context->request->transaction);
    if (context->policy->keeps_records)
        link->key = cdr_name_of(context);
}

/* The ACK has to pass before our BYEs, and so has the response that confirms the dialog. */
static void end_for_sdp(struct border_message *context, struct dialog *dialog)
{
    bool awaits_ack = context->message->method == METHOD_INVITE && context->message->status >= 200;
    if (dialog->release_cause)
        return;
    if (dialog_is_answered(dialog)) /* or else our 488 counts it */
        count_cause(context->ibcf->proxy->counters, CAUSE_SDP_SCREENED, NULL);
    dialog_release_after(&context->ibcf->dialogs, dialog, CAUSE_SDP_SCREENED,
                         awaits_ack ? DIALOG_ACK_TIME : 0);
}

struct verdict border_call_follow_request(void *argument)
{
    struct border_message *context = argument;
    struct border_call *call = context->call;
    bool is_bye = context->message->method == METHOD_BYE && !context->is_initial;
    if (is_bye && (!call || call->may_adopt) && alg_is_in_use(context->ibcf))
        alg_end_old_call(context);
    if (!call) {
        if (is_bye)
            follow_unknown_bye(context);
        return verdict_forward();
    }
    struct dialog *dialog = dialog_of_call(call);
    bool has_changed = keep_privacy(context, dialog);
    if (context->opens_call || context->is_in_early_fork)
        return verdict_forward();
    enum cause cause = dialog_follow_request(&context->ibcf->dialogs, dialog, context->request,
                                             context_sender(context));
    if (cause)
        return verdict_reject(cause);
    has_changed |= refresh_target(context, dialog);
    if (has_changed && dialog_is_answered(dialog))
        cdr_update(context->ibcf, call);
    if (context->ends_call)
        end_for_sdp(context, dialog);
    return verdict_forward();
}

/* Of an early dialog we need only its neighbour. */
static void describe_callee(const struct response *response, struct party_view *view)
{
    struct border_message *context = response->run.context;
    const struct sip_message *message = response->message;
    struct sip_uri contact;
    if (message->status < 200)
        return;
    view->texts = (struct party_texts){message->call_id, sip_value(message, HEADER_TO),
                                       sip_value(message, HEADER_FROM), .target = TEXT("")};
    if (sip_contact_uri(message, &contact))
        view->texts.target = contact.text;
    view->route = context->callee_route;
    if (context->is_initial) {
        view->texts.sent_tag = context->sent_tag;
    } else if (context->call) {
        size_t start = context->scratch.length;
        put_text(&context->scratch,
                 dialog_route_to(&context->ibcf->dialogs, dialog_of_call(context->call),
                                 dialog_other(context_sender(context))));
        view->route = context_text(context, start);
    }
}

/* Nobody is billed for an answer that the caller will not get, or would not know. */
static enum cause check_answer(const struct border_message *context)
{
    struct transaction *transaction = context->response->transaction;
    if (half_key_of(context, context_sender(context)) != dialog_transaction_of(transaction)->key)
        return CAUSE_STRAY_RESPONSE;
    size_t size = sip_edit_size(context->edit);
    return size && size <= TRANSPORT_SIZE_LIMIT ? CAUSE_NONE : CAUSE_MESSAGE_TOO_LARGE;
}

/* An answer that cannot have a record does not pass. Any other response does, dialog or not. */
static enum cause establish(struct border_message *context)
{
    struct response *response = context->response;
    bool is_answer = response->message->status >= 200 && response->message->method == METHOD_INVITE;
    struct dialog *dialog = NULL;
    enum cause cause = is_answer ? check_answer(context) : CAUSE_NONE;
    struct marks *marks = &response->transaction->marks;
    marks->privacy = (marks->privacy | (unsigned)context->border.flags) & 15U;
    if (!cause)
        cause = dialog_establish(&context->ibcf->dialogs, response, context->to_tag, &dialog);
    context->call = border_call_of(dialog);
    if (!is_answer)
        return CAUSE_NONE;
    return cause == CAUSE_DIALOGS_FULL ? CAUSE_BORDER_CALLS_FULL : cause;
}

struct verdict border_call_follow_response(void *argument)
{
    struct border_message *context = argument;
    struct response *response = context->response;
    struct transaction *transaction = response->transaction;
    unsigned status = response->message->status;
    struct border_call *call = context->call;
    bool is_attempt = dialog_transaction_of(transaction)->origin;
    border_branch_of(response->branch)->flags = context->border.flags;
    if (call && call->has_record && !call->is_over)
        record_note_icid(context, call, context->from);
    if (is_attempt && (status / 100 == 2 || response_makes_dialog(response))) {
        context_fail(context, establish(context));
    } else if (call) {
        if (keep_privacy(context, dialog_of_call(call)) && dialog_is_answered(dialog_of_call(call)))
            cdr_update(context->ibcf, call);
        dialog_follow_response(&context->ibcf->dialogs, response);
    }
    if (context->ends_call && context->call && !context->cause)
        end_for_sdp(context, dialog_of_call(context->call));
    return context_verdict(context);
}

void border_call_finished(struct role *role, struct transaction *transaction, unsigned status)
{
    struct ibcf *ibcf = ibcf_of(role);
    struct border_transaction *own = border_transaction_of(transaction);
    const struct dialog_transaction *link = &own->media.dialog;
    store_drop(&ibcf->proxy->store, &own->icid);
    if (transaction->method == METHOD_BYE && !link->dialog && link->key &&
        dialog_bye_has_ended(transaction, status))
        cdr_end_unknown(ibcf, transaction);
    dialog_finish_transaction(&ibcf->dialogs, transaction, status);
    if (own->media.call)
        anchoring_let_go(ibcf->media, transaction, status);
}

static enum cause route_own_request(struct request *request, enum dialog_side side,
                                    const struct party_view *party)
{
    const struct sip_addresses *routes = &request->routes.list;
    const struct sip_uri *next = routes->count ? &routes->items[0].uri : &request->uri;
    (void)side;
    if (party->lacks_route || (!routes->count && !party->texts.target.length))
        next = NULL;
    enum cause cause = routing_into_realm(request->proxy, party->neighbour.realm, next,
                                          &party->neighbour, &request->routing);
    return cause ? cause : routing_apply(request);
}

const struct dialog_owner border_dialogs = {
    .size = sizeof(struct border_call),
    .zeroed_size = offsetof(struct border_call, record.texts),
    .when_full = CAUSE_BORDER_CALLS_FULL,
    .releases_expired = true, /* so that no call outlives its record */
    .describe_callee = describe_callee,
    .route = route_own_request,
    .listeners = {cdr_follow_dialog, alg_follow_dialog}};

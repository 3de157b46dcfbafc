#include "pcscf/pcscf.h"

#include "pcscf/flow_secret.h"
#include "pcscf/precedence.h"

/* Table 5.2.2-1: a message on the newly established set takes it into use. */
static enum cause take_into_use(struct pcscf *pcscf, struct flow *flow)
{
    struct worker_event event = {.kind = EVENT_SA_USED, .used = {flow->id, flow->state.set_new}};
    if (!flow->use_reported && !channel_send_event(pcscf->role.proxy->channel, &event))
        return CAUSE_CONTROL_BUSY;
    flow->use_reported = true;
    flow->state.set_in_use = flow->state.set_new;
    return CAUSE_NONE;
}

/* 5.2.2.3: a phone may open another connection, as it must for a large request. If it has its
 * address to itself, its Via's sent-by then finds it. Otherwise only its secret does. */
static struct flow *flow_of(const struct pcscf *pcscf, const struct sip_message *message,
                            struct origin *origin)
{
    struct flows *flows = pcscf->role.proxy->flows;
    struct flow *flow = flow_find(flows, origin->flow);
    if (flow || origin->sa_set || origin->transport == TRANSPORT_TLS || !message->is_request)
        return flow;
    bool is_tcp = origin->transport == TRANSPORT_TCP;
    flow = flow_secret_owner(pcscf->role.proxy, message, origin);
    if (flow && is_tcp)
        flow_take_connection(flows, flow, origin);
    else if (is_tcp && sip_via_is_from(&message->via, &origin->source.address))
        flow = flow_associated_by_port(flows, origin, sip_via_port(&message->via));
    if (flow)
        origin_set_flow(origin, flow);
    return flow;
}

/* A phone may register from the port that its unregistered emergency call is using. */
static void prefer_emergency_call(struct pcscf *pcscf, const struct sip_message *message,
                                  struct origin *origin)
{
    const struct proxy *proxy = pcscf->role.proxy;
    const struct flow *flow = flow_of_unregistered(proxy->flows, origin, origin->source.port);
    struct sip_name_addr route;
    if (!flow)
        return;
    bool has_its_token = message->is_request && message->to.tag.length &&
                         sip_address_first(message, HEADER_ROUTE, &route) &&
                         token_matches(&flow->state.token, route.uri.user);
    if (has_its_token ||
        dialogs_find(pcscf, flow, dialogs_key_of(proxy, flow, message, message->is_request)))
        origin_set_flow(origin, flow);
}

/* 5.2.1 note 9: outside registration, nothing is taken from a phone without protection. */
static enum cause admit(struct role *role, const struct sip_message *message, struct origin *origin)
{
    struct pcscf *pcscf = pcscf_of(role);
    if (origin->side != SIDE_ACCESS)
        return CAUSE_NONE;
    bool is_register = message->is_request && message->method == METHOD_REGISTER;
    struct flow *flow = flow_of(pcscf, message, origin);
    if (!flow)
        return is_register || (!origin->sa_set && emergency_admits(pcscf->role.proxy, message))
                   ? CAUSE_NONE
                   : CAUSE_UNPROTECTED;
    if (!origin->sa_set) {
        prefer_emergency_call(pcscf, message, origin);
        return CAUSE_NONE;
    }
    if (origin->sa_set == flow->state.set_pending)
        return is_register ? CAUSE_NONE : CAUSE_TEMPORARY_SA_MISUSED;
    return origin->sa_set == flow->state.set_new ? take_into_use(pcscf, flow) : CAUSE_NONE;
}

/* A request from the core that has a flow token belongs to the shard which that names. */
static enum role_claim claim(struct role *role, const struct request *request, int *shard)
{
    const struct proxy *proxy = role->proxy;
    const struct sip_uri *ours = request->own_route ? request->own_route : &request->uri;
    uint8_t named;
    struct flow_id flow;
    if (request->origin.side == SIDE_ACCESS)
        return CLAIM_BY_SIDE;
    if (request->origin.side != SIDE_CORE)
        return CLAIM_NONE;
    bool has_choice = proxy->settings->workers > 1 || proxy->role_count > 1;
    if (!has_choice || !token_read(ours->user, &named, &flow))
        return CLAIM_IF_UNWANTED;
    *shard = named;
    return route_is_ours(proxy, ours) ? CLAIM_BY_ROUTE : CLAIM_IF_UNWANTED;
}

/* What the rules after a parking need. */
struct saved_message {
    uint32_t dialog;
    uint32_t dialog_serial;
    uint32_t call;
    struct marks marks;
};

static void save(const void *argument, struct builder *out)
{
    const struct phone_message *context = argument;
    struct saved_message saved = {.marks = context->marks};
    if (context->dialog) {
        saved.dialog = context->dialog->index;
        saved.dialog_serial = context->dialog->serial;
    }
    if (context->call)
        saved.call = context->call->facts.handle.index;
    put_text(out, BYTES_OF(saved));
}

static void restore(struct phone_message *context, const struct rule_run *run)
{
    struct saved_message saved;
    memcpy(&saved, run->saved.data, sizeof saved);
    context->dialog = dialog_by_serial(&context->pcscf->dialogs, saved.dialog, saved.dialog_serial);
    context->call = media_call_at(context->pcscf->media, saved.call);
    context->marks = saved.marks;
}

static void start(struct phone_message *context, struct role *role)
{
    context->pcscf = pcscf_of(role);
    context->request = NULL;
    context->response = NULL;
    context->dialog = NULL;
    context->call = NULL;
    context->marks = (struct marks){0};
    context->has_record_route = false;
}

/* 5.2.6.2: the side that a request came in on says which case it is. */
static struct verdict on_request(struct request *request)
{
    enum sip_method method = request->message->method;
    struct phone_message context;
    start(&context, request->role);
    context.request = request;
    if (request->run.next) {
        restore(&context, &request->run);
        if (context.call && !request->flow)
            return verdict_reject(CAUSE_FLOW_GONE);
        return rules_resume(&request->run, &context);
    }
    if (request->origin.side == SIDE_ACCESS)
        return method == METHOD_REGISTER ? register_request(&context)
                                         : originating_request(&context);
    if (method == METHOD_NOTIFY && route_ends_here(request))
        return notify_request(&context);
    return terminating_request(&context);
}

static struct verdict on_response(struct response *response)
{
    const struct transaction *transaction = response->transaction;
    struct phone_message context;
    start(&context, response->role);
    context.response = response;
    context.flow = flow_find(response->proxy->flows, transaction->flow);
    if (response->run.next) {
        restore(&context, &response->run);
        if (context.call && !context.flow)
            return calls_take_answer(&context);
        return rules_resume(&response->run, &context);
    }
    if (phone_sent(transaction) && transaction->method == METHOD_REGISTER)
        return register_response(&context);
    if (context.flow)
        return phone_sent(transaction) ? originating_response(&context)
                                       : terminating_response(&context);
    /* Nothing can reach the phone, but the transaction still ends as it should. */
    trust_screen_to_phone(response->edit, response->proxy);
    return verdict_forward();
}

static enum cause on_failure(struct role *role, const struct transaction *client, enum cause cause)
{
    bool is_silence = cause == CAUSE_REQUEST_TIMEOUT;
    if (!phone_sent(client)) /* RFC 5626 5.3 */
        return is_silence ? cause : CAUSE_FLOW_GONE;
    if (client->method == METHOD_REGISTER)
        return client->state == TRANSACTION_RESOLVING ? cause : CAUSE_CORE_TIMEOUT;
    if (client->is_initial && client->marks.is_emergency)
        return CAUSE_EMERGENCY_FAILED;
    /* Congestion must not have every phone register again. */
    if (client->is_initial && client->state == TRANSACTION_CALLING &&
        !client->branch.met_our_limit && policy_of(role->proxy)->restoration)
        return CAUSE_SERVICE_ROUTE_DEAD; /* 5.2.6.3.2A */
    return is_silence && client->method != METHOD_INVITE ? CAUSE_CORE_TIMEOUT : cause;
}

static bool restore_withheld(struct response *response)
{
    if (phone_branch_of(response->branch)->notes_withheld)
        privacy_restore_response(response);
    return true;
}

static void on_finished(struct role *role, struct transaction *transaction, unsigned status)
{
    struct pcscf *pcscf = pcscf_of(role);
    dialog_finish_transaction(&pcscf->dialogs, transaction, status);
    if (media_transaction_of(transaction)->call)
        anchoring_let_go(pcscf->media, transaction, status);
}

/* If the ring is full, the control thread asks again. */
void pcscf_report_if_idle(struct pcscf *pcscf, struct flow_id id)
{
    struct proxy *proxy = pcscf->role.proxy;
    const struct flow *flow = flow_find(proxy->flows, id);
    if (!flow || !flow->dialog_count)
        channel_send_event(proxy->channel,
                           &(struct worker_event){.kind = EVENT_FLOW_IDLE, .idle = id});
}

/* 5.2.8.1.4. */
void pcscf_remove_flow(struct pcscf *pcscf, struct flow_id id)
{
    struct flows *flows = pcscf->role.proxy->flows;
    struct flow *flow = flow_find(flows, id);
    if (!flow)
        return;
    for (struct dialog *dialog; (dialog = dialog_at(&pcscf->dialogs, flow->first_dialog));) {
        if (media_call_of(pcscf->media, dialog->attempt))
            anchoring_let_go(pcscf->media, dialog->attempt, 0);
        dialog_discard(&pcscf->dialogs, dialog);
    }
    flow_remove(flows, flow);
}

bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy, struct media_calls *media)
{
    pcscf->role = (struct role){.claim = claim,
                                .request = on_request,
                                .response = on_response,
                                .admit = admit,
                                .precedence = priority_of_request,
                                .save = save,
                                .failure = on_failure,
                                .explain = explain_refusal,
                                .restore = restore_withheld,
                                .unwanted_answer = dialogs_refuse_answer,
                                .finished = on_finished,
                                .handover = &phone_handover};
    proxy_add_role(proxy, &pcscf->role);
    pcscf->media = media;
    pcscf->matcher = wildcard_matcher_create();
    return pcscf->matcher && sealer_init(&pcscf->sealer) && queries_init(pcscf) &&
           dialogs_init(&pcscf->dialogs, &pcscf->role, &phone_dialogs);
}

void pcscf_destroy(struct pcscf *pcscf)
{
    dialogs_destroy(&pcscf->dialogs);
    wildcard_matcher_free(pcscf->matcher);
    sealer_destroy(&pcscf->sealer);
    ledger_close(&pcscf->query_ledger);
    pool_destroy(&pcscf->queries);
}

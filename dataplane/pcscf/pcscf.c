#include "pcscf/pcscf.h"

#include "pcscf/flow_secret.h"
#include "pcscf/precedence.h"

/* Table 5.2.2-1: a message on the newly established set takes it into use. */
static enum cause take_into_use(struct pcscf *pcscf, struct flow *flow)
{
    struct worker_event event = {.kind = EVENT_SA_USED, .used = {flow->id, flow->state.set_new}};
    if (!flow->use_reported && !channel_send_event(pcscf->proxy->channel, &event))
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
    struct flows *flows = pcscf->proxy->flows;
    struct flow *flow = flow_find(flows, origin->flow);
    if (flow || origin->sa_set || origin->transport == TRANSPORT_TLS || !message->is_request)
        return flow;
    bool is_tcp = origin->transport == TRANSPORT_TCP;
    flow = flow_secret_owner(pcscf->proxy, message, origin);
    if (flow && is_tcp)
        flow_take_connection(flows, flow, origin);
    else if (is_tcp && sip_via_is_from(&message->via, &origin->source.address))
        flow = flow_associated_by_port(flows, origin, sip_via_port(&message->via));
    if (flow)
        origin_set_flow(origin, flow);
    return flow;
}

/* A phone may register from the port that its unregistered emergency call is using. */
static void prefer_emergency_call(const struct proxy *proxy, const struct sip_message *message,
                                  struct origin *origin)
{
    const struct flow *flow = flow_of_unregistered(proxy->flows, origin, origin->source.port);
    struct sip_name_addr route;
    if (flow && (dialog_find(&proxy->dialogs, flow,
                             dialog_key(&proxy->dialogs, flow, message, message->is_request)) ||
                 (message->is_request && message->to.tag.length &&
                  sip_address_first(message, HEADER_ROUTE, &route) &&
                  token_matches(&flow->state.token, route.uri.user))))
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
        return is_register || (!origin->sa_set && emergency_admits(pcscf->proxy, message))
                   ? CAUSE_NONE
                   : CAUSE_UNPROTECTED;
    if (!origin->sa_set) {
        prefer_emergency_call(pcscf->proxy, message, origin);
        return CAUSE_NONE;
    }
    if (origin->sa_set == flow->state.set_pending)
        return is_register ? CAUSE_NONE : CAUSE_TEMPORARY_SA_MISUSED;
    return origin->sa_set == flow->state.set_new ? take_into_use(pcscf, flow) : CAUSE_NONE;
}

/* 5.2.6.2: the side that a request came in on says which case it is. */
static struct verdict on_request(struct role *role, struct request *request)
{
    enum sip_method method = request->message->method;
    (void)role;
    if (request->origin.side == SIDE_ACCESS)
        return method == METHOD_REGISTER ? register_request(request) : originating_request(request);
    return method == METHOD_NOTIFY && route_ends_here(request) ? notify_request(request)
                                                               : terminating_request(request);
}

static struct verdict on_response(struct role *role, struct response *response)
{
    const struct transaction *transaction = response->transaction;
    (void)role;
    if (phone_sent(transaction) && transaction->method == METHOD_REGISTER)
        return register_response(response);
    struct flow *flow = flow_find(response->proxy->flows, transaction->flow);
    if (flow)
        return phone_sent(transaction) ? originating_response(response, flow)
                                       : terminating_response(response, flow);
    /* Nothing can reach the phone, but the transaction still ends as it should. */
    trust_screen_to_phone(response->edit, response->proxy);
    return verdict_forward();
}

static enum cause on_failure(struct role *role, struct transaction *transaction, enum cause cause)
{
    bool is_silence = cause == CAUSE_REQUEST_TIMEOUT;
    if (!phone_sent(transaction)) /* RFC 5626 5.3 */
        return is_silence ? cause : CAUSE_FLOW_GONE;
    if (transaction->method == METHOD_REGISTER)
        return transaction->state == TRANSACTION_RESOLVING ? cause : CAUSE_CORE_TIMEOUT;
    if (transaction->is_initial && transaction->marks.is_emergency)
        return CAUSE_EMERGENCY_FAILED;
    /* Congestion must not have every phone register again. */
    if (transaction->is_initial && transaction->state == TRANSACTION_CALLING &&
        !transaction->met_our_limit && policy_of(pcscf_of(role)->proxy)->restoration)
        return CAUSE_SERVICE_ROUTE_DEAD; /* 5.2.6.3.2A */
    return is_silence && transaction->method != METHOD_INVITE ? CAUSE_CORE_TIMEOUT : cause;
}

/* If the ring is full, the control thread asks again. */
static void report_if_idle(struct proxy *proxy, struct flow_id id)
{
    const struct flow *flow = flow_find(proxy->flows, id);
    if (!flow || (!flow->dialog_count && !release_open_invite(proxy, flow)))
        channel_send_event(proxy->channel,
                           &(struct worker_event){.kind = EVENT_FLOW_IDLE, .idle = id});
}

static void remove_flow(struct proxy *proxy, struct flow_id id)
{
    struct flow *flow = flow_find(proxy->flows, id);
    if (!flow)
        return;
    struct transaction *invite = release_open_invite(proxy, flow);
    if (invite)
        call_let_go(&proxy->calls, &invite->call);
    dialogs_end_all(&proxy->dialogs, flow); /* 5.2.8.1.4 */
    flow_remove(proxy->flows, flow);
}

void pcscf_apply(struct pcscf *pcscf, struct esp_engine *engine, struct command *command)
{
    struct flows *flows = pcscf->proxy->flows;
    switch (command->kind) {
    case COMMAND_FLOW_UPDATE:
        flow_update(flows, command);
        break;
    case COMMAND_FLOW_REMOVE:
        remove_flow(pcscf->proxy, command->flow);
        break;
    case COMMAND_SA_INSTALL:
        sa_install(flows, engine, command);
        explicit_bzero(&command->install.keys, sizeof command->install.keys);
        break;
    case COMMAND_SA_REMOVE:
        sa_remove(flows, command->sa_set);
        break;
    case COMMAND_ANSWER:
        query_answered(pcscf, command->query);
        break;
    case COMMAND_FLOW_CHECK:
        report_if_idle(pcscf->proxy, command->flow);
        break;
    case COMMAND_RELEASE:
        release_calls(pcscf->proxy, flow_find(flows, command->flow), command->reason);
        break;
    case COMMAND_RESOLVED:
        proxy_take_name(pcscf->proxy, command->name);
        break;
    case COMMAND_HOP_HEALTH:
        names_take_health(&pcscf->proxy->hops, &command->health);
        break;
    case COMMAND_LOCAL_REQUEST:
        proxy_run_local_request(pcscf->proxy, command->local_request);
        break;
    case COMMAND_MEDIA_ANSWER:
        calls_take_answer(pcscf, command->media);
        break;
    case COMMAND_CALL_NEWS:
        calls_take_news(pcscf, command->news);
        break;
    default: /* the IBCF's, or the operator's */
        break;
    }
}

bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy)
{
    pcscf->role = (struct role){.admit = admit,
                                .request = on_request,
                                .response = on_response,
                                .failure = on_failure,
                                .explain = explain_refusal,
                                .concluded = release_concluded,
                                .restore = privacy_restore_response,
                                .dialog_due = dialogs_due,
                                .precedence = priority_of_request,
                                .media_stopped = calls_take_stop,
                                .unwanted_answer = release_unwanted_answer};
    pcscf->proxy = proxy;
    pcscf->matcher = wildcard_matcher_create();
    proxy->role = &pcscf->role;
    return pcscf->matcher && sealer_init(&pcscf->sealer) &&
           pool_init(&pcscf->queries, QUERY_LIMIT, sizeof(struct query));
}

void pcscf_destroy(struct pcscf *pcscf)
{
    wildcard_matcher_free(pcscf->matcher);
    sealer_destroy(&pcscf->sealer);
    pool_destroy(&pcscf->queries);
}

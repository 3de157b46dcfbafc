#include "pcscf/pcscf.h"

/* Half the event ring, so that a question always finds room unless other events crowd it. */
enum { QUERY_LIMIT = CHANNEL_CAPACITY / 2 };

static struct pcscf *pcscf_of(struct role *role)
{
    return CONTAINER_OF(role, struct pcscf, role);
}

/* Table 5.2.2-1: a message on the newly established set takes it into use. */
static enum cause take_into_use(struct pcscf *pcscf, struct flow *flow)
{
    struct worker_event event = {.kind = EVENT_SA_USED, .used = {flow->id, flow->state.set_new}};
    if (!flow->use_reported && !channel_send_event(pcscf->channel, &event))
        return CAUSE_CONTROL_BUSY;
    flow->use_reported = true;
    flow->state.set_in_use = flow->state.set_new;
    return CAUSE_NONE;
}

/* 5.2.2.3: an IP association holds the Via's sent-by, which finds a phone that has opened another
 * connection, as it must for a large request. */
static struct flow *flow_of(const struct pcscf *pcscf, const struct sip_message *message,
                            struct origin *origin)
{
    struct flows *flows = pcscf->proxy->flows;
    struct flow *flow = flow_find(flows, origin->flow);
    if (flow || origin->sa_set || origin->transport != TRANSPORT_TCP || !message->is_request ||
        !sip_via_is_from(&message->via, &origin->source.address))
        return flow;
    if ((flow = flow_associated_by_port(flows, origin, sip_via_port(&message->via))))
        origin_set_flow(origin, flow);
    return flow;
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
        return is_register ? CAUSE_NONE : CAUSE_UNPROTECTED;
    if (!origin->sa_set)
        return CAUSE_NONE;
    if (origin->sa_set == flow->state.set_pending)
        return is_register ? CAUSE_NONE : CAUSE_TEMPORARY_SA_MISUSED;
    return origin->sa_set == flow->state.set_new ? take_into_use(pcscf, flow) : CAUSE_NONE;
}

/* 5.2.6.2: the side that a request came in on says which case it is. */
static struct verdict on_request(struct role *role, struct request *request)
{
    if (request->origin.side != SIDE_ACCESS)
        return terminating_request(request);
    if (request->message->method == METHOD_REGISTER)
        return register_request(pcscf_of(role), request);
    return originating_request(request);
}

static struct verdict on_response(struct role *role, struct response *response)
{
    const struct transaction *transaction = response->transaction;
    bool from_phone = transaction->downstream.is_flow;
    if (!from_phone && transaction->method == METHOD_REGISTER)
        return register_response(pcscf_of(role), response);
    struct flow *flow = flow_find(response->proxy->flows, transaction->flow);
    if (flow)
        return from_phone ? terminating_response(response, flow)
                          : originating_response(response, flow);
    /* Nothing can reach the phone, but the transaction still ends as it should. */
    trust_screen_to_phone(response->edit);
    return verdict_forward();
}

static enum cause on_failure(struct role *role, struct transaction *transaction, enum cause cause)
{
    bool is_silence = cause == CAUSE_REQUEST_TIMEOUT;
    if (transaction->downstream.is_flow) /* RFC 5626 5.3 */
        return is_silence ? cause : CAUSE_FLOW_GONE;
    if (transaction->method == METHOD_REGISTER)
        return register_failure(pcscf_of(role), transaction);
    return is_silence && transaction->method != METHOD_INVITE ? CAUSE_CORE_TIMEOUT : cause;
}

static void remove_flow(struct proxy *proxy, struct flow_id id)
{
    struct flow *flow = flow_find(proxy->flows, id);
    if (!flow)
        return;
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
        register_answered(pcscf, command->query);
        break;
    }
}

bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy, struct channel *channel)
{
    pcscf->role = (struct role){admit, on_request, on_response, on_failure};
    pcscf->proxy = proxy;
    pcscf->channel = channel;
    proxy->role = &pcscf->role;
    return pool_init(&pcscf->queries, QUERY_LIMIT, sizeof(struct register_query));
}

void pcscf_destroy(struct pcscf *pcscf)
{
    pool_destroy(&pcscf->queries);
}

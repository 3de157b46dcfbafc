/* Which messages are the traced user's. One that is makes its Call-ID and its flow so too. */
#include "proxy/observe/failure_log.h"

/* By its headers' own text, as it may be malformed. */
static bool is_users(const struct tracer *tracer, const struct sip_message *message)
{
    static const enum sip_header_id naming[] = {HEADER_FROM, HEADER_TO, HEADER_P_ASSERTED_IDENTITY,
                                                HEADER_P_CALLED_PARTY_ID};
    struct text call_id = sip_value(message, HEADER_CALL_ID), line = message->text;
    struct sip_name_addr party;
    if (tracer_has_learned(tracer, call_id.data, call_id.length) ||
        selector_has_call_id(&tracer->selector, call_id))
        return true;
    if (!message->is_request)
        return false;
    for (size_t i = 0; i < LENGTH_OF(naming); i++)
        if (sip_address_first(message, naming[i], &party) &&
            selector_has_name(&tracer->selector, party.uri.text))
            return true;
    text_split(&line, ' ');
    return selector_has_name(&tracer->selector, text_split(&line, ' '));
}

static bool is_users_hop(const struct tracer *tracer, const struct trace_record *record,
                         const struct flow *flow)
{
    const struct selector *selector = &tracer->selector;
    return selector_is_address(selector, &record->remote.address) ||
           selector_is_peer(selector, record->realm) ||
           (flow && (tracer_has_learned(tracer, &flow->id, sizeof flow->id) ||
                     (!flow->state.association.behind_nat &&
                      selector_has_address(selector, &record->remote.address))));
}

static void write_record(struct proxy *proxy, struct trace_record *record, unsigned interface,
                         struct text text, const struct sip_message *message)
{
    const struct interface_settings *own = &proxy->settings->interfaces[interface];
    enum side side = policy_side(proxy->policy, interface, &record->remote.address);
    record->side = side == SIDE_ACCESS ? TRACED_PHONE
                   : side == SIDE_PEER ? TRACED_PEER
                                       : TRACED_CORE;
    record->local.address = own->addresses[ip_family(&record->remote.address)].address;
    if (!record->local.port)
        record->local.port =
            (uint16_t)(record->transport == TRANSPORT_TLS ? own->tls.port : own->sip_port);
    struct text call_id = message ? sip_value(message, HEADER_CALL_ID) : TEXT("");
    if (call_id.length)
        tracer_learn(proxy->tracer, call_id.data, call_id.length);
    tracer_write(proxy->tracer, record, text);
}

void trace_arrival(struct proxy *proxy, struct text text, const struct sip_message *message,
                   const struct origin *origin)
{
    struct tracer *tracer = proxy->tracer;
    const struct flow *flow = flow_find(proxy->flows, origin->flow);
    struct trace_record record = {.transport = origin->transport,
                                  .realm = origin->realm,
                                  .is_in_esp = origin->sa_set,
                                  .local.port = origin->local_port,
                                  .remote = origin->source};
    bool is_traced = is_users_hop(tracer, &record, flow) || (message && is_users(tracer, message));
    tracer->in_hand = is_traced ? IN_HAND_TRACED : IN_HAND_OTHER;
    if (!is_traced)
        return;
    /* A phone that calls the user is not the user's. */
    if (message && message->is_request && message->method == METHOD_REGISTER &&
        origin->side == SIDE_ACCESS) {
        tracer_learn(tracer, &origin->source.address, sizeof origin->source.address);
        if (flow)
            tracer_learn(tracer, &flow->id, sizeof flow->id);
    }
    write_record(proxy, &record, origin->interface, text, message);
}

static void set_ends(struct trace_record *record, const struct proxy *proxy, const struct hop *hop,
                     const struct flow *flow)
{
    record->remote = flow ? flow->state.phone : hop->endpoint;
    record->realm = flow ? 0 : hop->realm;
    const struct sa_slot *slot =
        flow && flow->state.mechanism == MECHANISM_IMS_AKA
            ? sa_find(proxy->flows, hop->sa_set ? hop->sa_set : flow->state.set_in_use)
            : NULL;
    if (slot) {
        record->is_in_esp = true;
        record->local.port = slot->set.agreement.local.port[PORT_CLIENT];
        record->remote.port = slot->set.agreement.remote.port[PORT_SERVER];
    }
    if (hop->local_port) {
        record->local.port = hop->local_port;
        record->remote.port = hop->remote_port;
    }
}

static void trace_departure(void *context, struct text text, const struct hop *hop)
{
    struct proxy *proxy = context;
    struct tracer *tracer = proxy->tracer;
    const struct flow *flow = hop->is_flow ? flow_find(proxy->flows, hop->flow) : NULL;
    struct trace_record record = {.transport = hop->transport, .is_outgoing = true};
    struct sip_message message;
    if (hop->is_flow && !flow)
        return;
    set_ends(&record, proxy, hop, flow);
    bool is_traced = tracer->in_hand == IN_HAND_TRACED || is_users_hop(tracer, &record, flow);
    if (!is_traced && tracer->in_hand == IN_HAND_OTHER)
        return;
    bool is_parsed = sip_parse(proxy->scanner, text, &message) == CAUSE_NONE;
    if (is_traced || (is_parsed && is_users(tracer, &message)))
        write_record(proxy, &record, flow ? flow->state.interface : hop->interface, text,
                     is_parsed ? &message : NULL);
}

void proxy_set_tracer(struct proxy *proxy, struct tracer *tracer)
{
    proxy->tracer = proxy->counters->journal->tracer = tracer;
    transport_observe(proxy->transport,
                      (struct departure_observer){tracer ? trace_departure : NULL, proxy});
}

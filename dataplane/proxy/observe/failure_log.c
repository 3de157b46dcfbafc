#include "proxy/observe/failure_log.h"

#include "sip/authentication.h"

static struct text uri_in(const struct sip_message *message, enum sip_header_id id)
{
    struct sip_name_addr party;
    return sip_address_first(message, id, &party) ? party.uri.text : TEXT("");
}

/* A phone's first identity finds its incidents, whatever its message calls it. */
static void describe(struct text *texts, const struct sip_message *message, const struct flow *flow)
{
    struct sip_auth credentials;
    if (flow && flow->state.profile)
        texts[INCIDENT_IDENTITY] = flow->state.profile->identities[0].uri;
    if (!message)
        return;
    texts[INCIDENT_FROM] = uri_in(message, HEADER_FROM);
    texts[INCIDENT_TO] = uri_in(message, HEADER_TO);
    texts[INCIDENT_CALL_ID] = sip_value(message, HEADER_CALL_ID);
    if (message->method == METHOD_REGISTER && sip_has(message, HEADER_AUTHORIZATION) &&
        sip_auth_parse(sip_value(message, HEADER_AUTHORIZATION), &credentials))
        texts[INCIDENT_IDENTITY] = sip_auth_value(&credentials, TEXT("username"));
}

void failure_log_arrival(struct proxy *proxy, enum cause cause, const struct sip_message *message,
                         const struct origin *origin)
{
    struct text texts[INCIDENT_TEXTS] = {0};
    struct circumstances about = {(uint16_t)cause, 0, (uint8_t)message->method, origin->realm,
                                  .peer = origin->source.address};
    if (origin->side == SIDE_ACCESS)
        about.phone = about.peer;
    describe(texts, message, flow_find(proxy->flows, origin->flow));
    count_incident(proxy->counters, &about, texts);
}

static struct ip_address address_of(const struct proxy *proxy, const struct hop *hop)
{
    const struct flow *flow = hop->is_flow ? flow_find(proxy->flows, hop->flow) : NULL;
    return flow           ? flow->state.phone.address
           : hop->is_flow ? (struct ip_address){{0}}
                          : hop->endpoint.address;
}

void failure_log_outcome(struct proxy *proxy, enum cause cause, const struct sip_message *message,
                         const struct transaction *transaction)
{
    const struct hop *up = &transaction->upstream, *down = &transaction->branch.downstream;
    struct text texts[INCIDENT_TEXTS] = {0};
    struct circumstances about = {(uint16_t)cause, 0, transaction->method,
                                  .peer = address_of(proxy, down)};
    if (down->is_flow)
        about.phone = about.peer;
    else if (up->is_flow ||
             policy_side(proxy->policy, up->interface, &up->endpoint.address) == SIDE_ACCESS)
        about.phone = address_of(proxy, up);
    else
        about.realm = down->realm >= REALM_FIRST_PEER ? down->realm : up->realm;
    describe(texts, message, flow_find(proxy->flows, transaction->flow));
    if (cause) {
        count_incident(proxy->counters, &about, texts);
        return;
    }
    struct text line = text_skip(message->text, strlen("SIP/2.0 200"));
    about.status = message->status;
    texts[INCIDENT_DETAIL] = text_trim(text_split(&line, '\r'));
    journal_note(proxy->counters->journal, &about, texts);
}

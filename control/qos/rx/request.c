/* AAR and STR (TS 29.214 5.6.1 and 5.6.5). */
#include "qos/rx/rx.h"

enum {
    FLOW_REMOVED = 4,
    USAGE_RTCP = 1,
    USAGE_SIGNALLING = 2,
    SIGNALLING_SIP = 1,
    TERMINATION_LOGOUT = 1
};

/* TS 29.214 5.4.1: Rel8, Rel9, ProvAFsignalFlow and Rel10. */
enum { FEATURES = 0x17 };

/* RFC 6733 8.8. The optional value is the index. */
static struct text end_of_session_id(struct session *session)
{
    const struct session_name name = session->name;
    const uint32_t numbers[] = {(uint32_t)(name.serial >> 32), (uint32_t)name.serial, name.index};
    struct builder out = BUILDER_OVER(session->id_end);
    if (session->id_end_length)
        return (struct text){session->id_end, session->id_end_length};
    for (size_t i = 0; i < LENGTH_OF(numbers); i++) {
        PUT(&out, ";");
        put_number(&out, numbers[i]);
    }
    session->id_end_length = (uint8_t)out.length;
    return builder_text(&out);
}

static void put_session_id(struct builder *out, struct text host, struct session *session)
{
    size_t start = avp_start(out, AVP_SESSION_ID);
    put_text(out, host);
    put_text(out, end_of_session_id(session));
    avp_end(out, start);
}

bool rx_is_session_id(const struct session *session, struct text id)
{
    struct text host = text_of(session->backend->qos->settings->rx.origin_host);
    return text_starts_with(id, host) &&
           text_equal(text_skip(id, host.length),
                      (struct text){session->id_end, session->id_end_length});
}

bool rx_read_session_id(const struct qos *qos, struct text id, struct session_name *name)
{
    uint32_t high, low;
    if (!text_equal(text_split(&id, ';'), text_of(qos->settings->rx.origin_host)) ||
        !text_to_number(text_split(&id, ';'), UINT32_MAX, &high) ||
        !text_to_number(text_split(&id, ';'), UINT32_MAX, &low) ||
        !text_to_number(id, UINT32_MAX, &name->index))
        return false;
    name->serial = (uint64_t)high << 32 | low;
    return true;
}

static void put_bandwidth(struct builder *out, enum avp_name name, uint32_t bandwidth)
{
    if (bandwidth != BANDWIDTH_UNSTATED)
        avp_put_number(out, name, bandwidth);
}

static void put_filters(struct builder *out, const struct filters *filters, unsigned flow)
{
    for (unsigned is_uplink = 0; is_uplink < 2; is_uplink++) {
        size_t start = avp_start(out, AVP_FLOW_DESCRIPTION);
        service_put_filter(out, filters, flow, is_uplink);
        avp_end(out, start);
    }
}

static void put_flow(struct builder *out, const struct component *component,
                     const struct filters *filters, unsigned flow)
{
    size_t group = avp_start(out, AVP_MEDIA_SUB_COMPONENT);
    avp_put_number(out, AVP_FLOW_NUMBER, flow + 1);
    if (flow < component->flow_count)
        put_filters(out, filters, flow);
    if (flow >= component->flow_count) {
        avp_put_number(out, AVP_FLOW_STATUS, FLOW_REMOVED);
    } else if (component->number == SIGNALLING_COMPONENT) {
        avp_put_number(out, AVP_FLOW_USAGE, USAGE_SIGNALLING);
        avp_put_number(out, AVP_AF_SIGNALLING_PROTOCOL, SIGNALLING_SIP);
    } else if (flow) {
        avp_put_number(out, AVP_FLOW_USAGE, USAGE_RTCP);
    }
    avp_end(out, group);
}

static void put_component(struct builder *out, const struct session *session,
                          const struct component *component)
{
    static const uint8_t statuses[] = {
        [GATE_UPLINK] = 0, [GATE_DOWNLINK] = 1, [GATE_OPEN] = 2, [GATE_CLOSED] = 3};
    size_t group = avp_start(out, AVP_MEDIA_COMPONENT);
    avp_put_number(out, AVP_MEDIA_COMPONENT_NUMBER, component->number);
    struct filters filters;
    service_prepare_filters(&filters, component);
    unsigned flows = session_flows_to_state(session, component);
    for (unsigned flow = 0; flow < flows; flow++)
        put_flow(out, component, &filters, flow);
    avp_put_number(out, AVP_MEDIA_TYPE, component->kind);
    put_bandwidth(out, AVP_MAX_BANDWIDTH_UL, component->uplink);
    put_bandwidth(out, AVP_MAX_BANDWIDTH_DL, component->downlink);
    avp_put_number(out, AVP_FLOW_STATUS, statuses[component->gate]);
    put_bandwidth(out, AVP_RS_BANDWIDTH, component->rtcp_senders);
    put_bandwidth(out, AVP_RR_BANDWIDTH, component->rtcp_receivers);
    for (unsigned party = 0; party < 2; party++)
        if (component->codec_length[party])
            avp_put(out, AVP_CODEC_DATA, service_codec(session->sent, component, party));
    avp_end(out, group);
}

static void put_components(struct builder *out, const struct session *session)
{
    for (unsigned i = 0; i < session->sent->count; i++)
        put_component(out, session, &session->sent->components[i]);
    for (uint32_t removed = session_removals(session); removed; removed &= removed - 1) {
        unsigned number = (unsigned)__builtin_ctz(removed);
        size_t group = avp_start(out, AVP_MEDIA_COMPONENT);
        avp_put_number(out, AVP_MEDIA_COMPONENT_NUMBER, number);
        avp_put_number(out, AVP_MEDIA_TYPE, session->held[number].kind);
        avp_put_number(out, AVP_FLOW_STATUS, FLOW_REMOVED);
        avp_end(out, group);
    }
}

/* RFC 7155 4.4.10.5: a reserved byte and the prefix length come first. */
static void put_phone(struct builder *out, const struct ip_address *phone)
{
    bool is_ipv4 = ip_family(phone) == FAMILY_IPV4;
    size_t start = avp_start(out, is_ipv4 ? AVP_FRAMED_IP_ADDRESS : AVP_FRAMED_IPV6_PREFIX);
    if (!is_ipv4)
        PUT(out, "\0\x80");
    put_text(out, text_skip((struct text){(const char *)phone->bytes, 16}, is_ipv4 ? 12 : 0));
    avp_end(out, start);
}

/* These hold for the session's life. */
static void put_subscriptions(struct builder *out, const struct session *session)
{
    static const uint8_t actions[] = {ACTION_LOSS_OF_BEARER,       ACTION_RECOVERY_OF_BEARER,
                                      ACTION_RELEASE_OF_BEARER,    ACTION_IP_CAN_CHANGE,
                                      ACTION_CHARGING_CORRELATION, ACTION_FAILED_ALLOCATION};
    for (size_t i = 0; i < LENGTH_OF(actions) - (session->call ? 0 : 2); i++)
        avp_put_number(out, AVP_SPECIFIC_ACTION, actions[i]);
    size_t group = avp_start(out, AVP_SUPPORTED_FEATURES);
    avp_put_number(out, AVP_VENDOR_ID, VENDOR_3GPP);
    avp_put_number(out, AVP_FEATURE_LIST_ID, 1);
    avp_put_number(out, AVP_FEATURE_LIST, FEATURES);
    avp_end(out, group);
}

static void put_service(struct builder *out, const struct qos *qos, const struct session *session)
{
    const struct call_facts *call = session->call;
    avp_put(out, AVP_AF_APPLICATION_IDENTIFIER, TEXT(AF_APPLICATION));
    put_components(out, session);
    if (call)
        avp_put_number(out, AVP_SERVICE_INFO_STATUS, session->sent->is_preliminary);
    if (call && call->icid[0])
        avp_put(out, AVP_AF_CHARGING_IDENTIFIER, session_charging_id(session));
    if (session->sent->is_forked && session->is_update)
        avp_put_number(out, AVP_SIP_FORKING_INDICATION, 1);
    if (!session->is_update)
        put_subscriptions(out, session);
    if (call && call->priority) {
        avp_put_number(out, AVP_RESERVATION_PRIORITY, call->priority);
        avp_put(out, AVP_MPS_IDENTIFIER, text_of(qos->settings->mps_identifier));
    }
    put_phone(out, &session->phone);
    if (session->is_emergency)
        avp_put(out, AVP_SERVICE_URN, session_emergency_service(session));
    avp_put_number(out, AVP_RX_REQUEST_TYPE, session->is_update);
}

static struct request_template *template_of(const struct server *server)
{
    return &((struct rx_peer *)server->own)->template;
}

void rx_make_template(struct server *server)
{
    const struct diameter_peer *peer = rx_peer_of(server);
    const char *realm = server->qos->settings->rx.destination_realm;
    struct request_template *template = template_of(server);
    struct builder out = BUILDER_OVER(template->storage);
    /* Sessions are the node's, whichever identity the connection has. */
    memcpy(template->host, server->qos->settings->rx.origin_host, sizeof template->host);
    template->session_host = text_of(template->host);
    avp_put_number(&out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
    avp_put(&out, AVP_ORIGIN_HOST, template->session_host);
    avp_put(&out, AVP_ORIGIN_REALM, text_of(peer->origin_realm));
    avp_put(&out, AVP_DESTINATION_REALM, text_of(realm[0] ? realm : peer->realm));
    template->routing = builder_text(&out);
    avp_put(&out, AVP_DESTINATION_HOST, text_of(peer->host));
    template->to_peer = text_skip(builder_text(&out), template->routing.length);
    assert(!out.overflowed);
}

/* Flattened, so that each AVP's header is a constant, and `out` stays in registers. */
__attribute__((flatten)) void rx_request(struct server *server, struct session *session)
{
    const struct request_template *template = template_of(server);
    struct builder output = server->link.output, *out = &output;
    uint8_t flags = FLAG_REQUEST | FLAG_PROXIABLE |
                    (session->first_ticket != session->ticket ? FLAG_REPEATED : 0);
    size_t start = diameter_start(
        out, (struct diameter_header){0, flags,
                                      session->sent ? DIAMETER_AA : DIAMETER_SESSION_TERMINATION,
                                      APPLICATION_RX, session->ticket, session->first_ticket});
    put_session_id(out, template->session_host, session);
    put_text(out, template->routing);
    if (session->location && session->home == server->number)
        avp_put(out, AVP_DESTINATION_HOST, text_of(session->location));
    else if (session->is_update)
        put_text(out, template->to_peer);
    if (session->sent)
        put_service(out, server->qos, session);
    else
        avp_put_number(out, AVP_TERMINATION_CAUSE, TERMINATION_LOGOUT);
    diameter_end(out, start);
    server->link.output = output;
    if (server_traces(server, &session->phone))
        server_trace(server, true, text_skip(builder_text(out), start));
}

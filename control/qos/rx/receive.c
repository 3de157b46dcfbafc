/* AAA, STA, RAR and ASR (TS 29.214 5.6). An AVP that we do not know is passed over. */
#include <imsedge/policy/user_policy.h>

#include "qos/rx/rx.h"

struct reading {
    bool is_malformed;
    bool is_experimental;
    bool has_flows;
    uint32_t code;
    uint32_t actions;    /* a bit per enum specific_action */
    uint32_t components; /* those that its Flows name */
    struct text session_id;
    struct text origin_host;
    struct text error_message;
    struct outcome outcome;
};

/* TS 29.212 5.3.31. */
static enum access_class access_of_rat(uint32_t rat)
{
    static const uint8_t from_1000[] = {ACCESS_UTRAN,   ACCESS_GERAN,   ACCESS_GAN, ACCESS_HSPA,
                                        ACCESS_E_UTRAN, ACCESS_E_UTRAN, ACCESS_NR,  ACCESS_E_UTRAN};
    if (rat - 1000 < LENGTH_OF(from_1000))
        return from_1000[rat - 1000];
    return rat ? ACCESS_UNKNOWN : ACCESS_WLAN;
}

/* TS 29.212 5.3.27. */
static enum packet_core core_of_ip_can(uint32_t type)
{
    static const uint8_t cores[] = {
        [0] = CORE_GPRS, [5] = CORE_EPS, [6] = CORE_EPS, [8] = CORE_5GS, [9] = CORE_5GS};
    return type < LENGTH_OF(cores) ? cores[type] : CORE_UNSTATED;
}

/* Returns the component's number, and adds to `*flows`. */
static uint32_t read_flows(struct avps group, uint32_t *flows)
{
    struct avp component = {AVP_MEDIA_COMPONENT_NUMBER,
                            avp_find(group, AVP_MEDIA_COMPONENT_NUMBER)};
    uint32_t number = avp_number(&group, &component), named = 0;
    for (struct avp avp; avp_next(&group, &avp);)
        if (avp.name == AVP_FLOW_NUMBER)
            named |= report_flow(number, avp_number(&group, &avp));
    *flows |= named ? named : report_flow(number, 0);
    return number;
}

static void read_bearer(struct avps group, struct report *report)
{
    struct text id = avp_find(group, AVP_CHARGING_IDENTIFIER_VALUE);
    if (!id.length || id.length > CHARGING_ID_SIZE || report->bearer_count == REPORTED_BEARER_LIMIT)
        return;
    struct reported_bearer *bearer = &report->bearers[report->bearer_count++];
    memcpy(bearer->id, id.data, bearer->id_length = (uint8_t)id.length);
    for (struct avp avp; avp_next(&group, &avp);)
        if (avp.name == AVP_FLOWS)
            read_flows(avp_group(&group, &avp), &bearer->flows);
}

static void read_bandwidth(const struct avps *avps, const struct avp *avp, struct outcome *outcome)
{
    if (avp->name == AVP_MAX_BANDWIDTH_DL || avp->name == AVP_MAX_BANDWIDTH_UL)
        outcome_accept_bandwidth(outcome, avp_number(avps, avp));
}

static void read_acceptable(struct avps group, struct outcome *outcome)
{
    for (struct avp avp, inner; avp_next(&group, &avp);) {
        struct avps component = avp_group(&group, &avp);
        read_bandwidth(&group, &avp, outcome);
        while (avp.name == AVP_MEDIA_COMPONENT && avp_next(&component, &inner))
            read_bandwidth(&component, &inner, outcome);
    }
}

static void read_avp(struct reading *reading, const struct avps *avps, const struct avp *avp)
{
    struct report *report = &reading->outcome.report;
    struct avps group = avp_group(avps, avp);
    switch (avp->name) {
    case AVP_SESSION_ID:
        reading->session_id = avp->data;
        break;
    case AVP_ORIGIN_HOST:
        reading->origin_host = avp->data;
        break;
    case AVP_ERROR_MESSAGE:
        reading->error_message = avp->data;
        break;
    case AVP_RESULT_CODE:
        reading->code = reading->is_experimental ? reading->code : avp_number(avps, avp);
        break;
    case AVP_EXPERIMENTAL_RESULT:
        reading->is_experimental = true;
        reading->code = avp_number(
            &group, &(struct avp){.data = avp_find(group, AVP_EXPERIMENTAL_RESULT_CODE)});
        break;
    case AVP_ACCEPTABLE_SERVICE_INFO:
        read_acceptable(group, &reading->outcome);
        break;
    case AVP_RETRY_INTERVAL:
        reading->outcome.retry_after = avp_number(avps, avp);
        break;
    case AVP_SPECIFIC_ACTION:
        reading->actions |= avp_number(avps, avp) < 32 ? 1U << avp_number(avps, avp) : 0;
        break;
    case AVP_FLOWS:
        reading->has_flows = true;
        reading->components |= report_component(read_flows(group, &(uint32_t){0}));
        break;
    case AVP_ABORT_CAUSE:
        report->has_moved_to_cs = avp_number(avps, avp) == ABORT_PS_TO_CS_HANDOVER;
        break;
    case AVP_CHARGING_ADDRESS:
        report->gateway = avp_address(avps, avp);
        break;
    case AVP_CHARGING_IDENTIFIER:
        read_bearer(group, report);
        break;
    case AVP_RAT_TYPE:
        report->access_class = (uint8_t)access_of_rat(avp_number(avps, avp));
        break;
    case AVP_IP_CAN_TYPE:
        report->core = (uint8_t)core_of_ip_can(avp_number(avps, avp));
        break;
    default:
        break;
    }
}

__attribute__((flatten)) static void read_message(struct reading *reading, struct text body)
{
    *reading = (struct reading){
        .session_id = TEXT(""), .origin_host = TEXT(""), .error_message = TEXT("")};
    struct avps avps = {body, &reading->is_malformed};
    for (struct avp avp; avp_next(&avps, &avp);)
        read_avp(reading, &avps, &avp);
}

/* A relay that cannot reach the session's PCRF may have another for a new one. */
static enum result result_of(const struct reading *reading, const struct session *session)
{
    uint32_t code = reading->code;
    if (code / 1000 == 2)
        return RESULT_SUCCESS;
    if (reading->is_experimental)
        return code == RX_IP_CAN_SESSION_NOT_AVAILABLE ? RESULT_PHONE_UNKNOWN : RESULT_REFUSED;
    if (code == DIAMETER_UNKNOWN_SESSION_ID ||
        (code == DIAMETER_UNABLE_TO_DELIVER && session->sent && session->is_relayed))
        return RESULT_SESSION_UNKNOWN;
    /* Some servers put the codes of Rx here. */
    if (code == RX_IP_CAN_SESSION_NOT_AVAILABLE)
        return RESULT_PHONE_UNKNOWN;
    if (code == DIAMETER_UNABLE_TO_COMPLY && session->sent)
        return RESULT_SERVER_ERROR;
    return code / 1000 == 5 ? RESULT_REFUSED : RESULT_SERVER_ERROR;
}

/* Only a protocol error may lack the Session-Id. */
static bool fits(const struct reading *reading, const struct diameter_header *header,
                 const struct session *session)
{
    if (reading->is_malformed || reading->code < 2000 || reading->code > 5999 ||
        header->command != (session->sent ? DIAMETER_AA : DIAMETER_SESSION_TERMINATION))
        return false;
    if (!reading->session_id.length)
        return reading->code / 1000 == 3;
    return rx_is_session_id(session, reading->session_id);
}

/* The header lies before the body, in the link's input. */
static void trace_input(const struct server *server, const struct session *session,
                        struct text body)
{
    if (session && server_traces(server, &session->phone))
        server_trace(server, false, text_between(body.data - DIAMETER_HEADER_SIZE, text_end(body)));
}

void rx_take_answer(struct server *server, const struct diameter_header *header, struct text body)
{
    struct diameter_peer *peer = rx_peer_of(server);
    struct session *session = session_awaiting(server, header->hop_by_hop);
    struct reading reading;
    struct outcome *outcome = &reading.outcome;
    char host[DOMAIN_NAME_SIZE], summary[PROBLEM_SIZE];
    trace_input(server, session, body);
    read_message(&reading, body);
    outcome->is_relayed = !text_equal_nocase(reading.origin_host, text_of(peer->host)) &&
                          domain_copy(host, reading.origin_host);
    outcome->location = outcome->is_relayed ? reading.origin_host : TEXT("");
    if (!session) {
        struct session_name name;
        count_cause(server->qos->counters, CAUSE_QOS_STRAY_MESSAGE, NULL);
        if (header->command == DIAMETER_AA && reading.code / 1000 == 2 &&
            rx_read_session_id(server->qos, reading.session_id, &name))
            session_take_stray(server, name, outcome->location);
        return;
    }
    outcome->result =
        fits(&reading, header, session) ? result_of(&reading, session) : RESULT_MALFORMED;
    struct builder description = BUILDER_OVER(summary);
    if (outcome->result == RESULT_MALFORMED) {
        PUT(&description, "a malformed answer");
    } else if (outcome->result != RESULT_SUCCESS) {
        put_string(&description, reading.is_experimental ? "experimental result " : "result ");
        put_number(&description, reading.code);
        put_string(&description, reading.error_message.length ? ": " : "");
        put_printable(&description, reading.error_message);
    }
    outcome->description = builder_text(&description);
    session_take_outcome(session, outcome);
}

static uint32_t fault_of(const struct diameter_header *header, const struct reading *reading)
{
    if (header->command != DIAMETER_RE_AUTH && header->command != DIAMETER_ABORT_SESSION)
        return DIAMETER_COMMAND_UNSUPPORTED;
    if (header->application != APPLICATION_RX)
        return DIAMETER_APPLICATION_UNSUPPORTED;
    if (header->length > DIAMETER_SIZE_LIMIT)
        return DIAMETER_INVALID_MESSAGE_LENGTH;
    if (reading->is_malformed)
        return DIAMETER_INVALID_AVP_LENGTH;
    return reading->session_id.length ? 0 : DIAMETER_MISSING_AVP;
}

/* The answer to an ASR goes ahead of the STR that follows from it. */
void rx_take_request(struct server *server, const struct diameter_header *header, struct text body)
{
    struct reading reading;
    struct session_name name;
    read_message(&reading, body);
    uint32_t fault = fault_of(header, &reading);
    struct session *session = !fault && rx_read_session_id(server->qos, reading.session_id, &name)
                                  ? session_find(server->backend, name)
                                  : NULL;
    size_t start = server->link.output.length;
    trace_input(server, session, body);
    uint32_t result = session ? DIAMETER_SUCCESS : DIAMETER_UNKNOWN_SESSION_ID;
    diameter_peer_answer(rx_peer_of(server), header, body, fault ? fault : result);
    if (!session) {
        count_cause(server->qos->counters, fault ? CAUSE_QOS_BAD_MESSAGE : CAUSE_QOS_STRAY_MESSAGE,
                    NULL);
        return;
    }
    if (server_traces(server, &session->phone))
        server_trace(server, true, text_skip(builder_text(&server->link.output), start));
    struct report *report = &reading.outcome.report;
    uint32_t components = reading.has_flows ? reading.components : ALL_COMPONENTS;
    if (reading.actions & (1 << ACTION_LOSS_OF_BEARER | 1 << ACTION_RELEASE_OF_BEARER |
                           1 << ACTION_FAILED_ALLOCATION))
        report->lost = components;
    else if (reading.actions & 1 << ACTION_RECOVERY_OF_BEARER)
        report->recovered = components;
    report->is_aborted = header->command == DIAMETER_ABORT_SESSION;
    session_take_report(session, server, report);
}

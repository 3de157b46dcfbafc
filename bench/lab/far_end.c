/* A callee inside the core. It answers at once, and checks that the P-CSCF has done
 * its work on each request: a load figure counts only if this finds no fault. */
#include "border.h"
#include "core.h"
#include "repeater.h"
#include "volte.h"

static const char *fault_in_invite(const struct sip_message *invite)
{
    struct sip_name_addr asserted;
    if (!sip_address_first(invite, HEADER_P_ASSERTED_IDENTITY, &asserted) ||
        !text_equal(asserted.uri.user, invite->from.uri.user))
        return "the caller's identity is not asserted";
    if (!text_starts_with(sip_value(invite, HEADER_P_CHARGING_VECTOR), TEXT("icid-value=")))
        return "there is no charging vector";
    if (!sip_has(invite, HEADER_RECORD_ROUTE))
        return "there is no Record-Route";
    if (!text_starts_with(invite->body, TEXT("v=0\r\n")) || text_end(invite->body)[-1] != '\n')
        return "the body is not whole";
    return NULL;
}

static const char *fault_in(const struct sip_message *request)
{
    if (request->head.present & (HEADERS(SECURITY_VERIFY) | HEADERS(P_PREFERRED_IDENTITY)) ||
        sip_lists_token(request, HEADER_REQUIRE, TEXT("sec-agree")) ||
        sip_lists_token(request, HEADER_PROXY_REQUIRE, TEXT("sec-agree")))
        return "a header for the P-CSCF alone has reached the core";
    if (!sip_has_second_via(request))
        return "the P-CSCF has added no Via";
    if (request->max_forwards != 69)
        return "Max-Forwards is not 69";
    return request->method == METHOD_INVITE && !request->to.tag.length ? fault_in_invite(request)
                                                                       : NULL;
}

static void answer_invite(const struct core_request *request, unsigned status, const char *phrase)
{
    const struct core *core = request->core;
    struct draft draft = core_start_reply(request, status, phrase, TEXT("3f9a61c7d2"));
    put_template(&draft.out,
                 TEXT("Contact: <sip:far-end@$n>;" VOLTE_ICSI ";audio\r\n"
                      "P-Asserted-Identity: <$u>\r\n"
                      "Record-Route: <sip:dialog@$n;lr>\r\n"),
                 (template_values){VALUE('n') = text_of(core->name.string),
                                   VALUE('u') = request->message->to.uri.text});
    sip_put_headers(&draft.out, request->message, HEADERS(P_CHARGING_VECTOR));
    volte_put_answer(&draft.out, request->message, status, &core->self.address);
    if (status == 200)
        repeater_keep(core->lab->repeater, request->message->call_id, &draft, NULL,
                      &request->source);
    core_send_reply(request, &draft);
}

static void answer_plainly(const struct core_request *request, unsigned status, const char *phrase)
{
    struct draft draft =
        core_start_reply(request, status, phrase, status == 100 ? TEXT("") : TEXT("3f9a61c7d2"));
    PUT(&draft.out, SIP_NO_BODY);
    core_send_reply(request, &draft);
}

void far_end_receive(const struct core_request *request)
{
    struct core *core = request->core;
    const struct sip_message *message = request->message;
    const char *fault = core->lab->options->border ? border_fault_outside(message)
                        : core->answers_every_call ? fault_in(message)
                                                   : NULL;
    if (fault)
        lab_fault(core->lab, fault, message);
    core->acks += message->method == METHOD_ACK;
    core->byes += message->method == METHOD_BYE;
    if (message->method == METHOD_ACK || message->method == METHOD_BYE)
        repeater_settle(core->lab->repeater, message->call_id);
    if (message->method == METHOD_INVITE) {
        answer_plainly(request, 100, "Trying");
        answer_invite(request, 180, "Ringing");
        answer_invite(request, 200, "OK");
    } else if (message->method != METHOD_ACK) {
        answer_plainly(request, 200, "OK");
    }
}

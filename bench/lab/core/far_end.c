/* A callee inside the core. It answers at once, after --ringing, or as soon as preconditions are
 * met, and checks that the P-CSCF has done its work on each request: a load figure counts only if
 * this finds no fault. */
#include "lab/base/border.h"
#include "lab/base/retransmitter.h"
#include "lab/base/volte.h"
#include "lab/core/core.h"

static const char *fault_in_invite(const struct lab *lab, const struct sip_message *invite)
{
    struct sip_name_addr asserted;
    if (!sip_address_first(invite, HEADER_P_ASSERTED_IDENTITY, &asserted) ||
        !text_equal(asserted.uri.user, invite->from.uri.user))
        return "the caller's identity is not asserted";
    if (!text_starts_with(sip_value(invite, HEADER_P_CHARGING_VECTOR), TEXT("icid-value=")))
        return "there is no charging vector";
    if (!sip_has(invite, HEADER_RECORD_ROUTE))
        return "there is no Record-Route";
    return volte_fault_in_sdp(lab, invite->body);
}

/* RFC 3262 7.2 and RFC 3312 11. Only the callers of the scenario `volte` send these two. */
static const char *fault_in_early_dialog(const struct lab *lab, const struct sip_message *request)
{
    if (request->method == METHOD_PRACK) {
        bool names_183 = text_equal(header_named(request, TEXT("RAck")), TEXT("1 1 INVITE"));
        return names_183 ? NULL : "the PRACK does not name the 183";
    }
    if (!sip_lists_token(request, HEADER_REQUIRE, TEXT("precondition")))
        return "the UPDATE has lost its Require";
    return volte_fault_in_sdp(lab, request->body);
}

static const char *fault_in(const struct lab *lab, const struct sip_message *request)
{
    if (request->head.present & (HEADERS(SECURITY_VERIFY) | HEADERS(P_PREFERRED_IDENTITY)) ||
        sip_lists_token(request, HEADER_REQUIRE, TEXT("sec-agree")) ||
        sip_lists_token(request, HEADER_PROXY_REQUIRE, TEXT("sec-agree")))
        return "a header for the P-CSCF alone has reached the core";
    if (request->method == METHOD_CANCEL) /* the proxy's own, RFC 3261 9.1 and 16.8 */
        return NULL;
    if (!sip_has_second_via(request))
        return "the P-CSCF has added no Via";
    if (request->max_forwards != 69)
        return "Max-Forwards is not 69";
    if (request->method == METHOD_PRACK || request->method == METHOD_UPDATE)
        return fault_in_early_dialog(lab, request);
    return request->method == METHOD_INVITE && !request->to.tag.length
               ? fault_in_invite(lab, request)
               : NULL;
}

static void answer_invite(const struct core_request *request, unsigned status, const char *phrase)
{
    const struct core *core = request->core;
    struct outgoing outgoing = core_start_reply(request, status, phrase, TEXT("3f9a61c7d2"));
    put_template(&outgoing.out,
                 TEXT("Contact: <sip:far-end@$n>;" VOLTE_ICSI ";audio\r\n"
                      "P-Asserted-Identity: <$u>\r\n"
                      "Record-Route: <sip:dialog@$n;lr>\r\n"),
                 (template_values){VALUE('n') = text_of(core->name.string),
                                   VALUE('u') = request->message->to.uri.text});
    sip_put_headers(&outgoing.out, request->message, HEADERS(P_CHARGING_VECTOR));
    if (status == 183) {
        sip_put_headers(&outgoing.out, request->message, HEADERS(RECORD_ROUTE));
        PUT(&outgoing.out, VOLTE_ALLOW "Require: 100rel,precondition\r\nRSeq: 1\r\n");
        volte_put_sdp(&outgoing.out, SDP_EARLY_ANSWER, &core->self.address);
    } else {
        volte_put_answer(&outgoing.out, request->message, status, &core->self.address);
    }
    if (status != 180)
        retransmitter_keep(core->lab->retransmitter, request->message->call_id, &outgoing, NULL,
                           &request->source);
    if (status == 200 && retransmitter_ring(core->lab->retransmitter, request->message->call_id))
        rte_pktmbuf_free(outgoing.packet);
    else
        core_send_reply(request, &outgoing);
}

static void answer_plainly(const struct core_request *request, unsigned status, const char *phrase)
{
    struct outgoing outgoing =
        core_start_reply(request, status, phrase, status == 100 ? TEXT("") : TEXT("3f9a61c7d2"));
    PUT(&outgoing.out, SIP_NO_BODY);
    core_send_reply(request, &outgoing);
}

/* The 183 that is kept for the request's call; empty if there is none. */
static struct text progress_of(const struct core_request *request)
{
    struct text kept =
        retransmitter_kept(request->core->lab->retransmitter, request->message->call_id);
    return text_starts_with(kept, TEXT("SIP/2.0 183")) ? kept : TEXT("");
}

/* A further response to the INVITE that `progress` has answered. */
static struct outgoing start_sequel(struct lab *lab, const struct sip_message *progress,
                                    unsigned status, const char *phrase)
{
    struct outgoing outgoing = lab_start_message(lab, progress->text.length);
    sip_put_status_line(&outgoing.out, status, text_of(phrase));
    sip_put_headers(&outgoing.out, progress,
                    SIP_ECHOED_HEADERS | HEADERS(CONTACT) | HEADERS(RECORD_ROUTE) |
                        HEADERS(P_ASSERTED_IDENTITY) | HEADERS(P_CHARGING_VECTOR));
    put_string(&outgoing.out,
               status == 200 ? VOLTE_ALLOW VOLTE_SESSION_TIMER SIP_NO_BODY : SIP_NO_BODY);
    return outgoing;
}

/* RFC 3312 6: the caller's bearer is there, so it rings. */
static void answer_update(const struct core_request *request)
{
    struct lab *lab = request->core->lab;
    struct outgoing outgoing = core_start_reply(request, 200, "OK", TEXT(""));
    put_template(&outgoing.out, TEXT("Contact: <sip:far-end@$n>\r\n"),
                 (template_values){VALUE('n') = text_of(request->core->name.string)});
    volte_put_sdp(&outgoing.out, SDP_SECOND_ANSWER, &request->core->self.address);
    core_send_reply(request, &outgoing);

    struct sip_message progress;
    struct text kept = progress_of(request);
    if (!kept.length || sip_parse(&lab->scanner, kept, &progress))
        return;
    struct outgoing ringing = start_sequel(lab, &progress, 180, "Ringing");
    struct outgoing ok = start_sequel(lab, &progress, 200, "OK");
    retransmitter_settle(lab->retransmitter, request->message->call_id);
    retransmitter_keep(lab->retransmitter, request->message->call_id, &ok, NULL, &request->source);
    core_send_reply(request, &ringing);
    core_send_reply(request, &ok);
}

static void take_invite(const struct core_request *request)
{
    answer_plainly(request, 100, "Trying");
    if (request->core->lab->retransmitter &&
        sip_lists_token(request->message, HEADER_REQUIRE, TEXT("precondition"))) {
        answer_invite(request, 183, "Session Progress");
    } else {
        answer_invite(request, 180, "Ringing");
        answer_invite(request, 200, "OK");
    }
}

void far_end_receive(const struct core_request *request)
{
    struct core *core = request->core;
    const struct sip_message *message = request->message;
    const char *fault = NULL;
    if (core->lab->options->border)
        fault = border_fault_outside(message);
    else if (core->answers_every_call)
        fault = fault_in(core->lab, message);
    if (fault)
        lab_fault(core->lab, fault, message);
    core->lab->acks += message->method == METHOD_ACK;
    core->lab->byes += message->method == METHOD_BYE;
    if (message->method == METHOD_ACK || message->method == METHOD_BYE)
        retransmitter_settle(core->lab->retransmitter, message->call_id);
    if (message->method == METHOD_PRACK && progress_of(request).length)
        retransmitter_pause(core->lab->retransmitter, message->call_id);
    if (message->method == METHOD_INVITE)
        take_invite(request);
    else if (message->method == METHOD_UPDATE && core->lab->retransmitter)
        answer_update(request);
    else if (message->method != METHOD_ACK)
        answer_plainly(request, 200, "OK");
}

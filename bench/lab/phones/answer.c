/* What a phone does with a request: TS 24.229 5.1.4. It answers at once, or a call after --ringing.
 */
#include "lab/base/retransmitter.h"
#include "lab/base/volte.h"
#include "lab/phones/phone.h"

static void respond(struct phones *phones, struct phone *phone, const struct sip_message *request,
                    unsigned status, struct text phrase)
{
    enum { OWN_TEXT = 1600 };
    struct phone_values values;
    struct outgoing outgoing =
        lab_start_message(phones->lab, (size_t)request->head.headers_end + OWN_TEXT);
    phone_values(phones, phone, &values);
    sip_put_status_line(&outgoing.out, status, phrase);
    sip_put_echo(&outgoing.out, request, (struct sip_stamp){0}, TEXT(PHONE_TAG));
    PUT(&outgoing.out, VOLTE_ACCESS_NETWORK);
    if (request->method == METHOD_INVITE) {
        put_template(&outgoing.out, TEXT("Contact: <sip:$i@$n>;" VOLTE_ICSI ";audio\r\n"),
                     values.values);
        volte_put_answer(&outgoing.out, request, status, &phone->plain.address);
        if (status == 200)
            retransmitter_keep(phones->lab->retransmitter, request->call_id, &outgoing, phone,
                               &(struct endpoint){phones->lab->options->pcscf, SIP_DEFAULT_PORT});
        if (status == 200 && retransmitter_ring(phones->lab->retransmitter, request->call_id)) {
            rte_pktmbuf_free(outgoing.packet);
            return;
        }
    } else {
        PUT(&outgoing.out, SIP_NO_BODY);
    }
    phone_send(phones, phone, &outgoing, phone->set_in_use);
}

static bool is_for(const struct lab *lab, const struct phone *phone,
                   const struct sip_message *request)
{
    /* An IBCF's health check is for the hop, and names no user. */
    if (!request->uri.user.length)
        return request->method == METHOD_OPTIONS;
    return text_equal(request->uri.user, text_of(lab->subscribers.list[phone->number].imsi));
}

void phone_answer(struct phones *phones, struct phone *phone, const struct sip_message *request)
{
    struct lab *lab = phones->lab;
    if (!is_for(lab, phone, request)) {
        lab_fault(lab, "a request came to the wrong phone", request);
        return;
    }
    if (sip_has(request, HEADER_P_CHARGING_VECTOR) && !lab->options->border)
        lab_fault(lab, "the charging vector has reached a phone", request);
    lab->acks += request->method == METHOD_ACK;
    lab->byes += request->method == METHOD_BYE;
    if (request->method == METHOD_ACK || request->method == METHOD_BYE)
        retransmitter_settle(lab->retransmitter, request->call_id);
    if (request->method == METHOD_INVITE && !request->to.tag.length)
        respond(phones, phone, request, 180, TEXT("Ringing"));
    if (request->method != METHOD_ACK)
        respond(phones, phone, request, 200, TEXT("OK"));
}

/* What a phone does with a request: TS 24.229 5.1.4. It answers at once. */
#include "phone.h"
#include "repeater.h"
#include "volte.h"

static void respond(struct phones *phones, struct phone *phone, const struct sip_message *request,
                    unsigned status, struct text phrase)
{
    enum { OWN_TEXT = 1600 };
    struct phone_values values;
    struct draft draft = lab_draft(phones->lab, (size_t)request->head.headers_end + OWN_TEXT);
    phone_values(phones, phone, &values);
    sip_put_status_line(&draft.out, status, phrase);
    sip_put_echo(&draft.out, request, (struct sip_stamp){0}, TEXT(PHONE_TAG));
    PUT(&draft.out, VOLTE_ACCESS_NETWORK);
    if (request->method == METHOD_INVITE) {
        put_template(&draft.out, TEXT("Contact: <sip:$i@$n>;" VOLTE_ICSI ";audio\r\n"),
                     values.values);
        volte_put_answer(&draft.out, request, status, &phone->plain.address);
        if (status == 200)
            repeater_keep(phones->lab->repeater, request->call_id, &draft, phone, NULL);
    } else {
        PUT(&draft.out, SIP_NO_BODY);
    }
    phone_send(phones, phone, &draft, phone->set_in_use);
}

void phone_answer(struct phones *phones, struct phone *phone, const struct sip_message *request)
{
    struct lab *lab = phones->lab;
    /* An IBCF's health check is for the hop, and names no user. */
    if (request->uri.user.length
            ? !text_equal(request->uri.user, text_of(lab->subscribers.list[phone->number].imsi))
            : request->method != METHOD_OPTIONS) {
        lab_fault(lab, "a request came to the wrong phone", request);
        return;
    }
    if (request->method == METHOD_ACK || request->method == METHOD_BYE)
        repeater_settle(lab->repeater, request->call_id);
    if (request->method == METHOD_INVITE && !request->to.tag.length)
        respond(phones, phone, request, 180, TEXT("Ringing"));
    if (request->method != METHOD_ACK)
        respond(phones, phone, request, 200, TEXT("OK"));
}

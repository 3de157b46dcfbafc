/* A phone's calls: TS 24.229 5.1.2A, 5.1.3 and 5.1.4. */
#include "border.h"
#include "phone.h"
#include "volte.h"

#define SECURITY "Security-Verify: $s\r\nRequire: sec-agree\r\nProxy-Require: sec-agree\r\n"

/* Header for header, bench/volte-invite.sip. */
static const char invite[] =
    "INVITE sip:$t@$d;user=phone SIP/2.0\r\n"
    "Via: SIP/2.0/$v $n;branch=z9hG4bK$k;rport\r\n"
    "Max-Forwards: 70\r\n"
    "Route: $r\r\n"
    "From: <sip:$m@$d>;tag=91d0c47be2\r\n"
    "To: <sip:$t@$d;user=phone>\r\n"
    "Call-ID: $kb2a7@$h\r\n"
    "CSeq: $q INVITE\r\n"
    "Contact: <sip:$i@$n>" VOLTE_CALLER_FEATURES "P-Preferred-Identity: <sip:$m@$d>\r\n"
    "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel\r\n" VOLTE_ACCESS_NETWORK
    "P-Early-Media: supported\r\n" SECURITY VOLTE_CAPABILITIES VOLTE_USER_AGENT;

/* Without ESP the messages stay the same, so that a proxy has the same work on them. */
static void call_values(const struct phones *phones, const struct phone *phone,
                        struct phone_values *values)
{
    phone_values(phones, phone, values);
    if (!phone->security_verify)
        values->values['s' - 'a'] =
            TEXT("ipsec-3gpp;q=0.9;prot=esp;mod=trans;spi-c=2415919361;spi-s=2415919362;"
                 "port-c=5062;port-s=5064;alg=hmac-sha-1-96;ealg=aes-cbc");
}

void phone_call(struct phones *phones, struct phone *phone, const char *msisdn)
{
    struct builder out = phone_begin(phones, phone, TASK_INVITE);
    struct phone_values values;
    phone->calls++;
    phone->cseq++;
    call_values(phones, phone, &values);
    values.values['t' - 'a'] = text_of(msisdn);
    values.values['e' - 'a'] = TEXT("INVITE");
    values.values['b' - 'a'] = text_of(phones->proxy_name.string);
    put_template(&out, text_of(phones->lab->options->border ? border_invite : invite),
                 values.values);
    volte_put_sdp(&out, SDP_OFFER, &phone->plain.address);
    phone_request(phones, phone, &out, phone->set_in_use, 0);
}

/* An ACK or a BYE for the dialog of `ok`. */
static void put_in_dialog(struct builder *out, const struct phones *phones,
                          const struct phone *phone, struct text method,
                          const struct sip_message *ok, const struct sip_uri *target,
                          const struct sip_addresses *record_route)
{
    struct phone_values values;
    call_values(phones, phone, &values);
    values.values['e' - 'a'] = method;
    values.values['u' - 'a'] = target->text;
    bool is_border = phones->lab->options->border;
    put_template(out, TEXT("$e $u SIP/2.0\r\n"), values.values);
    put_template(
        out,
        text_of(is_border ? border_vias
                          : "Via: SIP/2.0/$v $n;branch=z9hG4bK$k$e;rport\r\nMax-Forwards: 70\r\n"),
        values.values);
    PUT(out, "Route: ");
    for (unsigned i = record_route->count; i--;) {
        put_text(out, record_route->items[i].text);
        put_string(out, i ? "," : "\r\n");
    }
    sip_put_headers(out, ok, HEADERS(FROM) | HEADERS(TO) | HEADERS(CALL_ID));
    put_template(out, TEXT("CSeq: $q $e\r\n"), values.values);
    put_template(
        out, text_of(is_border ? border_trailer : VOLTE_ACCESS_NETWORK SECURITY VOLTE_USER_AGENT),
        values.values);
    PUT(out, SIP_NO_BODY);
}

static bool leads_to_pcscf(const struct phones *phones, const struct phone *phone,
                           const struct sip_uri *uri)
{
    const struct esp_set *set = phone_set(phones, phone, phone->set_in_use);
    struct endpoint hop, expected = {phones->lab->options->pcscf,
                                     set ? esp_remote_port(set, PORT_CLIENT) : SIP_DEFAULT_PORT};
    return sip_uri_endpoint(uri, &hop) && endpoint_equal(&hop, &expected);
}

/* Returns what is wrong with the 200, or NULL. */
static const char *confirm(struct phones *phones, struct phone *phone, const struct sip_message *ok)
{
    struct sip_addresses record_route;
    struct sip_name_addr contact;
    unsigned own = phones->lab->options->border ? BORDER_OWN_ROUTES : 0;
    if (!sip_addresses_read(ok, HEADER_RECORD_ROUTE, &record_route) || record_route.count <= own ||
        !leads_to_pcscf(phones, phone, &record_route.items[record_route.count - own - 1].uri))
        return "the Record-Route does not lead back through the proxy";
    record_route.count -= own;
    if (!sip_address_first(ok, HEADER_CONTACT, &contact) ||
        !text_starts_with(ok->body, TEXT("v=0\r\n")))
        return "the 200 lacks its Contact or its SDP";
    const struct activity *activity = phone_activity(phones, phone);
    if (activity->provisionals != 3 && activity->sendings == 1)
        return "the 100 or the 180 did not come";

    struct draft ack = lab_draft(phones->lab, sizeof activity->request);
    put_in_dialog(&ack.out, phones, phone, TEXT("ACK"), ok, &contact.uri, &record_route);
    phone_send(phones, phone, &ack, phone->set_in_use);
    struct builder bye = phone_begin(phones, phone, TASK_BYE);
    phone->cseq++;
    put_in_dialog(&bye, phones, phone, TEXT("BYE"), ok, &contact.uri, &record_route);
    phone_request(phones, phone, &bye, phone->set_in_use, phones->lab->options->hold);
    return NULL;
}

static void acknowledge_refusal(struct phones *phones, struct phone *phone,
                                const struct sip_message *refusal)
{
    const struct activity *activity = phone_activity(phones, phone);
    struct sip_message sent;
    sip_parse(&phones->lab->scanner, (struct text){activity->request, activity->length}, &sent);
    struct draft ack = lab_draft(phones->lab, activity->length + refusal->text.length);
    sip_put_hop_request(&ack.out, TEXT("ACK"), &sent, refusal);
    PUT(&ack.out, SIP_NO_BODY);
    phone_send(phones, phone, &ack, phone->set_in_use);
}

void phone_call_response(struct phones *phones, struct phone *phone,
                         const struct sip_message *response)
{
    const char *fault = phones->lab->options->border   ? border_fault_inside(response)
                        : sip_has_second_via(response) ? "the P-CSCF has left its Via"
                                                       : NULL;
    if (fault) {
        phone_finish(phones, phone, fault, response);
        return;
    }
    if (response->status < 200) {
        phone_activity(phones, phone)->provisionals |= response->status == 100 ? 1 : 2;
        return;
    }
    if (response->status >= 300) {
        fault = "a call was refused";
        if (phone->task == TASK_INVITE)
            acknowledge_refusal(phones, phone, response);
    } else if (phone->task == TASK_BYE) {
        phones->calls++;
    } else if (!(fault = confirm(phones, phone, response))) {
        return;
    }
    phone_finish(phones, phone, fault, response);
}

static void respond(struct phones *phones, struct phone *phone, const struct sip_message *request,
                    unsigned status, struct text phrase)
{
    enum { OWN_TEXT = 1600 };
    struct phone_values values;
    struct draft draft = lab_draft(phones->lab, (size_t)request->head.headers_end + OWN_TEXT);
    phone_values(phones, phone, &values);
    sip_put_status_line(&draft.out, status, phrase);
    sip_put_echo(&draft.out, request, (struct sip_stamp){0}, TEXT("5be20c81f4"));
    PUT(&draft.out, VOLTE_ACCESS_NETWORK);
    if (request->method == METHOD_INVITE) {
        put_template(&draft.out, TEXT("Contact: <sip:$i@$n>;" VOLTE_ICSI ";audio\r\n"),
                     values.values);
        volte_put_answer(&draft.out, request, status, &phone->plain.address);
    } else {
        PUT(&draft.out, SIP_NO_BODY);
    }
    phone_send(phones, phone, &draft, phone->set_in_use);
}

void phone_answer(struct phones *phones, struct phone *phone, const struct sip_message *request)
{
    if (request->method == METHOD_INVITE && !request->to.tag.length)
        respond(phones, phone, request, 180, TEXT("Ringing"));
    if (request->method != METHOD_ACK)
        respond(phones, phone, request, 200, TEXT("OK"));
}

/* The requests of an attempt, and the checks on its responses: TS 24.229 5.1.2A and 5.1.3 for a
 * phone, and what an S-CSCF would send on (5.4.3.3) for the core. */
#include <stdlib.h>

#include "lab/base/border.h"
#include "lab/base/volte.h"
#include "lab/core/core.h"
#include "lab/phones/attempt.h"
#include "lab/phones/phone.h"

#define SECURITY "Security-Verify: $s\r\nRequire: sec-agree\r\nProxy-Require: sec-agree\r\n"

#define FROM_PHONE(uri) \
    "$e " uri " SIP/2.0\r\n" \
    "Via: SIP/2.0/$v $n;branch=z9hG4bK$k;rport\r\n" \
    "Max-Forwards: 70\r\n" \
    "Route: $r\r\n" \
    "From: <sip:$m@$d>;tag=91d0c47be2\r\n" \
    "To: <" uri ">\r\n" \
    "Call-ID: $kb2a7@$h\r\n" \
    "CSeq: 1 $e\r\n"

/* Header for header, bench/volte-invite.sip. */
#define PHONE_INVITE(uri) \
    FROM_PHONE(uri) \
    "Contact: <sip:$i@$n>" VOLTE_CALLER_FEATURES "P-Preferred-Identity: <sip:$m@$d>\r\n" \
    "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel\r\n" VOLTE_ACCESS_NETWORK \
    "P-Early-Media: supported\r\n" SECURITY VOLTE_CAPABILITIES VOLTE_USER_AGENT

#define FROM_CORE \
    "$e $c SIP/2.0\r\n" \
    "Via: SIP/2.0/UDP $o;branch=z9hG4bK$k\r\n" \
    "Max-Forwards: 69\r\n" \
    "Route: $p\r\n" \
    "From: <sip:" FAR_END_NUMBER "@$d>;tag=3f9a61c7d2\r\n" \
    "To: <sip:$m@$d>\r\n" \
    "Call-ID: $kb2a7@$d\r\n" \
    "CSeq: 1 $e\r\n" \
    "P-Asserted-Identity: <sip:" FAR_END_NUMBER "@$d>\r\n" \
    "P-Called-Party-ID: <sip:$m@$d>\r\n" \
    "P-Charging-Vector: icid-value=$k;orig-ioi=$d\r\n"

#define PHONE_TRAILER VOLTE_ACCESS_NETWORK SECURITY VOLTE_USER_AGENT

/* RP-DATA (TS 24.011 7.3.1) that says "hello": as an SMS-SUBMIT, and as an SMS-DELIVER. */
#define SMS_HEADERS(length) \
    "Content-Type: application/vnd.3gpp.sms\r\nContent-Length: " length "\r\n\r\n"
#define SMS_NUMBER "\x91\x51\x55\x00\x90\x99\xf9"
#define SMS_TEXT "\x05\xe8\x32\x9b\xfd\x06"
#define SMS_SUBMIT "\x00\x01\x00\x07" SMS_NUMBER "\x12\x01\x00\x0b" SMS_NUMBER "\x00\x00" SMS_TEXT
#define SMS_DELIVER \
    "\x01\x01\x07" SMS_NUMBER "\x00\x18\x04\x0b" SMS_NUMBER \
    "\x00\x00\x52\x10\x10\x21\x00\x00\x00" SMS_TEXT
_Static_assert(sizeof SMS_SUBMIT == 30 + 1 && sizeof SMS_DELIVER == 36 + 1, "as Content-Length");

#define LITERAL(string) \
    { \
        (string), sizeof(string) - 1 \
    }

static const struct opening {
    enum sip_method method;
    bool is_inward;
    struct text template; /* an INVITE's lacks its body */
} openings[SCENARIO_SWEEP + 1] = {
    [SCENARIO_CALL] = {METHOD_INVITE, false, LITERAL(PHONE_INVITE("sip:$t@$d;user=phone"))},
    [SCENARIO_VOLTE] = {METHOD_INVITE, false,
                        LITERAL(PHONE_INVITE("sip:$t@$d;user=phone") "Require: precondition\r\n")},
    [SCENARIO_EMERGENCY] = {METHOD_INVITE, false, LITERAL(PHONE_INVITE("urn:service:sos"))},
    [SCENARIO_CALL_IN] =
        {METHOD_INVITE, true,
         LITERAL(FROM_CORE "Contact: <sip:far-end@$o>" VOLTE_CALLER_FEATURES VOLTE_CAPABILITIES)},
    [SCENARIO_SMS] = {METHOD_MESSAGE, false,
                      LITERAL(FROM_PHONE("sip:$t@$d;user=phone") PHONE_TRAILER SMS_HEADERS("30")
                                  SMS_SUBMIT)},
    [SCENARIO_SMS_IN] = {METHOD_MESSAGE, true, LITERAL(FROM_CORE SMS_HEADERS("36") SMS_DELIVER)},
    [SCENARIO_OPTIONS_IN] = {METHOD_OPTIONS, true, LITERAL(FROM_CORE SIP_NO_BODY)},
    [SCENARIO_SWEEP] = {METHOD_OPTIONS, true, LITERAL(FROM_CORE SIP_NO_BODY)},
};

bool attempt_is_call(const struct attempt *attempt)
{
    return openings[attempt->scenario].method == METHOD_INVITE;
}

bool attempt_is_inward(const struct attempt *attempt)
{
    return openings[attempt->scenario].is_inward;
}

enum sip_method attempt_method(const struct attempt *attempt)
{
    static const enum sip_method methods[] = {[STEP_PRACKING] = METHOD_PRACK,
                                              [STEP_UPDATING] = METHOD_UPDATE,
                                              [STEP_ENDING] = METHOD_BYE};
    return attempt->step == STEP_OPENING ? openings[attempt->scenario].method
                                         : methods[attempt->step];
}

/* Those of the phone, with the attempt's key; $e method, $o the core, $b the proxy. */
static void attempt_values(const struct lab *lab, const struct attempt *attempt, struct text method,
                           struct phone_values *filled)
{
    struct text *values = filled->values;
    phone_values(lab->phones, attempt->phone, filled);
    put_hex(&BUILDER_OVER(filled->key), &attempt->key, sizeof attempt->key);
    values['e' - 'a'] = method;
    values['o' - 'a'] = text_of(lab->core->name.string);
    values['b' - 'a'] = text_of(lab->phones->proxy_name.string);
    /* Without ESP the messages stay the same, so that a proxy has the same work on them. */
    if (!attempt->phone->security_verify)
        values['s' - 'a'] =
            TEXT("ipsec-3gpp;q=0.9;prot=esp;mod=trans;spi-c=2415919361;spi-s=2415919362;"
                 "port-c=5062;port-s=5064;alg=hmac-sha-1-96;ealg=aes-cbc");
}

void attempt_put_opening(struct builder *out, const struct lab *lab, const struct attempt *attempt)
{
    const struct opening *opening = &openings[attempt->scenario];
    const struct core_user *user = &lab->core->users[attempt->phone->number];
    struct phone_values filled;
    attempt_values(lab, attempt, text_of(sip_method_names[opening->method]), &filled);
    filled.values['t' - 'a'] = text_of(attempt->callee ? attempt->callee : "+15550100202");
    if (opening->is_inward) {
        filled.values['c' - 'a'] = text_of(user->contact ? user->contact : "");
        filled.values['p' - 'a'] = text_of(user->path ? user->path : "");
    }
    put_template(out, lab->options->border ? text_of(border_invite) : opening->template,
                 filled.values);
    if (opening->method == METHOD_INVITE)
        volte_put_sdp(out, SDP_OFFER,
                      opening->is_inward ? &lab->core->self.address
                                         : &attempt->phone->plain.address);
}

void attempt_put_in_dialog(struct builder *out, const struct lab *lab,
                           const struct attempt *attempt, enum sip_method method)
{
    const char *vias = "Via: SIP/2.0/$v $n;branch=z9hG4bK$k$e;rport\r\nMax-Forwards: 70\r\n";
    const char *trailer = PHONE_TRAILER;
    if (lab->options->border) {
        vias = border_vias;
        trailer = border_trailer;
    } else if (attempt_is_inward(attempt)) {
        vias = "Via: SIP/2.0/UDP $o;branch=z9hG4bK$k$e\r\nMax-Forwards: 69\r\n";
        trailer = "";
    }
    struct phone_values filled;
    struct text headers = text_of(attempt->dialog);
    attempt_values(lab, attempt, text_of(sip_method_names[method]), &filled);
    filled.values['u' - 'a'] = text_split(&headers, '\n');
    put_template(out, TEXT("$e $u SIP/2.0\r\n"), filled.values);
    put_template(out, text_of(vias), filled.values);
    put_text(out, headers);
    PUT(out, "CSeq: ");
    put_number(out, method == METHOD_ACK ? OPENING_CSEQ : attempt->cseq);
    put_template(out, TEXT(" $e\r\n"), filled.values);
    put_template(out, text_of(trailer), filled.values);
    if (method == METHOD_PRACK) {
        PUT(out, "RAck: ");
        put_number(out, attempt->rseq);
        PUT(out, " 1 INVITE\r\n");
    }
    if (method == METHOD_UPDATE) {
        put_template(out,
                     TEXT("Contact: <sip:$i@$n>;" VOLTE_ICSI ";audio\r\nRequire: precondition\r\n"),
                     filled.values);
        volte_put_sdp(out, SDP_RESERVED_OFFER, &attempt->phone->plain.address);
    } else {
        PUT(out, SIP_NO_BODY);
    }
}

static const char *fault_in_phones_answer(const struct lab *lab, const struct attempt *attempt,
                                          const struct sip_message *ok)
{
    struct sip_name_addr asserted;
    if (!text_equal(ok->to.tag, TEXT(PHONE_TAG)))
        return "the 200 is not the phone's";
    if (ok->method == METHOD_INVITE &&
        (!sip_address_first(ok, HEADER_P_ASSERTED_IDENTITY, &asserted) ||
         core_subscriber_of(lab->core, &asserted.uri) != (int)attempt->phone->number))
        return "the callee's identity is not asserted";
    return NULL;
}

static bool has_sdp_answer(const struct attempt *attempt, const struct sip_message *response)
{
    if (response->status != 200)
        return response->status == 183;
    if (response->method == METHOD_INVITE)
        return attempt->scenario != SCENARIO_VOLTE;
    return response->method == METHOD_UPDATE;
}

const char *attempt_check(const struct lab *lab, const struct attempt *attempt,
                          const struct sip_message *response)
{
    if (response->method != (response->cseq == OPENING_CSEQ ? openings[attempt->scenario].method
                                                            : attempt_method(attempt)))
        return "the CSeq has another method";
    const char *fault =
        has_sdp_answer(attempt, response) ? volte_fault_in_sdp(lab, response->body) : NULL;
    if (fault)
        return fault;
    if (response->status == 183 && !sip_lists_token(response, HEADER_REQUIRE, TEXT("100rel")))
        return "the 183 is not reliable";
    if (lab->options->border)
        return border_fault_inside(response);
    if (sip_has_second_via(response))
        return "the P-CSCF has left its Via";
    if (!attempt_is_inward(attempt) && sip_has(response, HEADER_P_CHARGING_VECTOR))
        return "the charging vector has reached a phone";
    return attempt_is_inward(attempt) && response->status == 200
               ? fault_in_phones_answer(lab, attempt, response)
               : NULL;
}

static bool leads_to_proxy(const struct lab *lab, const struct attempt *attempt,
                           const struct sip_uri *uri)
{
    const struct phone *phone = attempt->phone;
    const struct esp_set *set = phone_set(lab->phones, phone, phone->set_in_use);
    struct endpoint hop, expected = {lab->options->pcscf,
                                     set ? esp_remote_port(set, PORT_CLIENT) : SIP_DEFAULT_PORT};
    if (attempt_is_inward(attempt))
        expected = lab->core->users[phone->number].pcscf;
    return sip_uri_endpoint(uri, &hop) && endpoint_equal(&hop, &expected);
}

const char *attempt_learn_dialog(const struct lab *lab, struct attempt *attempt,
                                 const struct sip_message *response)
{
    struct sip_addresses record_route;
    struct sip_uri contact;
    unsigned own = lab->options->border ? BORDER_OWN_ROUTES : 0;
    if (!sip_addresses_read(response, HEADER_RECORD_ROUTE, &record_route) ||
        record_route.count <= own ||
        !leads_to_proxy(lab, attempt, &record_route.items[record_route.count - own - 1].uri))
        return "the Record-Route does not lead back through the proxy";
    if (!sip_contact_uri(response, &contact))
        return "the Contact is missing";
    if (response->status == 183 &&
        !text_to_number(header_named(response, TEXT("RSeq")), UINT32_MAX, &attempt->rseq))
        return "the 183 has no RSeq";

    char storage[2048];
    struct builder out = BUILDER_OVER(storage);
    put_text(&out, contact.text);
    PUT(&out, "\nRoute: ");
    for (unsigned i = record_route.count - own; i--;) {
        put_text(&out, record_route.items[i].text);
        put_string(&out, i ? "," : "\r\n");
    }
    sip_put_headers(&out, response, HEADERS(FROM) | HEADERS(TO) | HEADERS(CALL_ID));
    free(attempt->dialog);
    attempt->dialog = out.overflowed ? NULL : strndup(storage, out.length);
    return attempt->dialog ? NULL : "the dialog is too long to keep";
}

/* A phone's registration: TS 24.229 5.1.1.2, 5.1.1.4, 5.1.1.5.1 and 5.1.1.6. */
#include <stdlib.h>

#include "lab/base/volte.h"
#include "lab/phones/phone.h"
#include "sip/authentication.h"
#include "sip/security.h"

enum { CHALLENGE_LIMIT = 3 };

static void remember(char **place, struct text text)
{
    free(*place);
    *place = text.data ? strndup(text.data, text.length) : NULL;
}

/* New SPIs and the other client port: the set that a challenge would make. */
static struct sip_offer offer_of(const struct phones *phones, const struct phone *phone)
{
    uint32_t index = phone->offered_set * phones->count + phone->number;
    return (struct sip_offer){
        .suite = (uint8_t)phones->lab->options->suite,
        .party = {.spi = {spi_make(phone->generation, index, PORT_CLIENT),
                          spi_make(phone->generation, index, PORT_SERVER)},
                  .port = {(uint16_t)(phone->plain.port + PORT_OF_CLIENTS + phone->offered_set),
                           (uint16_t)(phone->plain.port + PORT_OF_SERVER)}}};
}

static void put_authorization(struct builder *out, const struct phone *phone,
                              const template_values values)
{
    if (phone->authorization)
        put_string(out, phone->authorization);
    else
        put_template(out,
                     TEXT("Authorization: Digest username=\"$i@$d\", realm=\"$d\", uri=\"sip:$d\", "
                          "nonce=\"\", response=\"\"\r\n"),
                     values);
}

static void put_security(struct builder *out, const struct phones *phones,
                         const struct phone *phone, int set, const template_values values)
{
    struct sip_offer offer = offer_of(phones, phone);
    PUT(out, "Require: sec-agree\r\nProxy-Require: sec-agree\r\nSecurity-Client: ");
    sip_put_offer(out, &offer);
    PUT(out, "\r\n");
    if (set >= 0)
        put_template(out, TEXT("Security-Verify: $s\r\n"), values);
}

static void put_register(struct builder *out, struct phones *phones, struct phone *phone,
                         uint32_t expires, int set)
{
    struct phone_values values;
    phone->cseq++;
    phone_values(phones, phone, &values);
    values.values['v' - 'a'] = phone_uses_tcp(phones, set) ? TEXT("TCP") : TEXT("UDP");
    put_template(
        out,
        TEXT("REGISTER sip:$d SIP/2.0\r\n"
             "Via: SIP/2.0/$v $n;branch=z9hG4bK$kr$q;rport\r\n"
             "Max-Forwards: 70\r\n"
             "From: <sip:$i@$d>;tag=$i\r\n"
             "To: <sip:$i@$d>\r\n"
             "Call-ID: registration-$i@$h\r\n"
             "CSeq: $q REGISTER\r\n"
             "Contact: <sip:$i@$n>;+sip.instance=\"<urn:gsma:imei:00000000-000101-0>\";" VOLTE_ICSI
             ";+g.3gpp.smsip;audio\r\n"
             "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101\r\n"
             "Supported: path\r\n" VOLTE_ALLOW "Expires: "),
        values.values);
    put_number(out, expires);
    PUT(out, "\r\n");
    if (!phones->lab->options->giba || phones->lab->options->digest)
        put_authorization(out, phone, values.values);
    if (!phones->lab->options->giba)
        put_security(out, phones, phone, set, values.values);
    PUT(out, SIP_NO_BODY);
}

static void send_register(struct phones *phones, struct phone *phone, int set)
{
    struct activity *activity = phone_activity(phones, phone);
    struct builder out = BUILDER_OVER(activity->request);
    put_register(&out, phones, phone, activity->expires, set);
    phone_request(phones, phone, &out, set);
}

static void renew_offer(struct phone *phone)
{
    phone->offered_set = phone->set_in_use < 0 ? !phone->offered_set : !phone->set_in_use;
    phone->generation++;
}

void phone_register(struct phones *phones, struct phone *phone, uint32_t expires, uint64_t planned)
{
    if (!phone->is_registered) {
        phone->set_in_use = -1;
        remember(&phone->authorization, (struct text){0});
    }
    phone->task = TASK_REGISTER;
    phone->has_left = !expires;
    phone->activity = pool_take(&phones->activities);
    struct activity *activity = phone_activity(phones, phone);
    activity->challenges = 0;
    activity->expires = expires;
    activity->planned = planned;
    activity->scenario = !expires               ? SCENARIO_DEREGISTER
                         : phone->is_registered ? SCENARIO_REFRESH
                                                : SCENARIO_REGISTER;
    renew_offer(phone);
    send_register(phones, phone, phone->set_in_use);
}

void phone_register_in_vain(struct phones *phones, struct phone *phone)
{
    struct outgoing outgoing =
        lab_start_message(phones->lab, sizeof((struct activity *)0)->request);
    renew_offer(phone);
    put_register(&outgoing.out, phones, phone, PHONE_EXPIRY, -1);
    phone_send(phones, phone, &outgoing, -1);
}

static void write_keys(FILE *file, const struct phone *phone, const struct sa_agreement *agreement,
                       const struct aka_keys *keys)
{
    char lines[WIRESHARK_SET_SIZE];
    struct builder out = BUILDER_OVER(lines);
    put_wireshark_sas(&out, &phone->plain.address, agreement, keys);
    fwrite(lines, 1, out.length, file);
}

static bool make_set(struct phones *phones, struct phone *phone,
                     const struct sip_message *challenge, const struct aka_keys *keys)
{
    struct lab *lab = phones->lab;
    struct sip_offer ours = offer_of(phones, phone), theirs;
    struct sip_values values = sip_values_of(challenge, HEADER_SECURITY_SERVER);
    for (struct text value; sip_values_next(&values, &value);) {
        if (sip_offer_parse(value, &theirs) != OFFER_IPSEC || theirs.suite != ours.suite)
            continue;
        struct sa_agreement agreement = {.local = ours.party,
                                         .remote = theirs.party,
                                         .peer = lab->options->pcscf,
                                         .suite = ours.suite};
        struct esp_set *set = phone_set(phones, phone, phone->offered_set);
        esp_set_init(&lab->engine, set, &phones->tables[set - phones->sets], &agreement, keys);
        remember(&phone->security_verify, sip_value(challenge, HEADER_SECURITY_SERVER));
        if (phones->key_file)
            write_keys(phones->key_file, phone, &agreement, keys);
        return true;
    }
    return false;
}

/* With `auts`, RFC 3310 3.4 makes the password empty. */
static void authorize(struct phones *phones, struct phone *phone, const struct sip_auth *challenge,
                      struct text password, const char *auts)
{
    char line[1024], names[300], response[DIGEST_LENGTH];
    struct phone_values filled;
    struct text *values = filled.values;
    phone_values(phones, phone, &filled);
    struct builder out = BUILDER_OVER(line), parts = BUILDER_OVER(names);
    put_template(&parts, TEXT("$i@$d sip:$d"), values);
    struct text uri = builder_text(&parts), username = text_split(&uri, ' ');
    struct digest_input input = {username,
                                 sip_auth_value(challenge, TEXT("realm")),
                                 password,
                                 uri,
                                 sip_auth_value(challenge, TEXT("nonce")),
                                 TEXT("00000001"),
                                 values['k' - 'a'],
                                 TEXT("auth")};
    digest_response(&input, response);
    values['a' - 'a'] = phones->lab->options->digest ? TEXT("MD5") : TEXT("AKAv1-MD5");
    values['e' - 'a'] = input.realm;
    values['o' - 'a'] = input.nonce;
    values['p' - 'a'] = (struct text){response, sizeof response};
    values['t' - 'a'] = text_of(auts);
    put_template(
        &out,
        TEXT(
            "Authorization: Digest username=\"$i@$d\", realm=\"$e\", uri=\"sip:$d\", nonce=\"$o\", "
            "response=\"$p\", algorithm=$a, qop=auth, nc=00000001, cnonce=\"$k\""),
        values);
    put_template(&out, auts[0] ? TEXT(", auts=\"$t\"\r\n") : TEXT("\r\n"), values);
    remember(&phone->authorization, builder_text(&out));
}

/* Returns what is wrong with it, or NULL. */
static const char *answer_challenge(struct phones *phones, struct phone *phone,
                                    const struct sip_message *message)
{
    struct lab *lab = phones->lab;
    struct activity *activity = phone_activity(phones, phone);
    struct sip_auth challenge;
    if (++activity->challenges > CHALLENGE_LIMIT ||
        !sip_auth_parse(sip_value(message, HEADER_WWW_AUTHENTICATE), &challenge))
        return "the challenge is malformed, or one of too many";
    if (sip_auth_value(&challenge, TEXT("ck")).length ||
        sip_auth_value(&challenge, TEXT("ik")).length)
        return "keys reached a phone";

    const struct usim_secret *secret = &lab->subscribers.list[phone->number].secret;
    if (lab->options->digest) {
        authorize(phones, phone, &challenge, digest_password(secret, &(struct digest_password){0}),
                  "");
        send_register(phones, phone, -1);
        return NULL;
    }
    struct milenage_vector vector;
    char auts[AUTS_LENGTH + 1] = "";
    enum aka_outcome outcome =
        aka_answer(&lab->milenage, secret, sip_auth_value(&challenge, TEXT("nonce")), &phone->sqn,
                   &vector, auts);
    if (outcome == AKA_NETWORK_NOT_AUTHENTIC)
        return "the network's MAC is wrong";
    if (outcome == AKA_OUT_OF_SEQUENCE) {
        authorize(phones, phone, &challenge, TEXT(""), auts);
        renew_offer(phone);
        send_register(phones, phone, phone->set_in_use);
        return NULL;
    }
    if (!make_set(phones, phone, message, &vector.keys))
        return "Security-Server lacks our algorithms";
    authorize(phones, phone, &challenge, (struct text){(const char *)vector.res, RES_SIZE}, "");
    send_register(phones, phone, phone->offered_set);
    return NULL;
}

static void learn_route(struct phones *phones, struct phone *phone, const struct sip_message *ok)
{
    const struct esp_set *set = phone_set(phones, phone, phone->set_in_use);
    char route[1024];
    struct builder out = BUILDER_OVER(route);
    PUT(&out, "<sip:");
    put_endpoint(&out,
                 &(struct endpoint){phones->lab->options->pcscf,
                                    set ? esp_remote_port(set, PORT_CLIENT) : SIP_DEFAULT_PORT});
    PUT(&out, ";lr>");
    struct sip_values values = sip_values_of(ok, HEADER_SERVICE_ROUTE);
    for (struct text value; sip_values_next(&values, &value);) {
        PUT(&out, ",");
        put_text(&out, value);
    }
    remember(&phone->route, builder_text(&out));
}

/* 5.1.1.4.1: 600 s before the end, or at half time if that is sooner than 600 s from now. */
static void plan_refresh(struct phones *phones, struct phone *phone, const struct sip_message *ok)
{
    struct sip_name_addr contact;
    struct text expires;
    uint32_t seconds = 0;
    if (sip_address_first(ok, HEADER_CONTACT, &contact) &&
        sip_parameter_find(contact.parameters, TEXT("expires"), &expires))
        text_to_number(expires, UINT32_MAX, &seconds);
    phone->is_registered = seconds > 0;
    phone->refresh_at =
        phones->lab->stack.now + (seconds > 1200 ? seconds - 600 : seconds / 2) * UINT64_C(1000);
}

void phone_register_response(struct phones *phones, struct phone *phone,
                             const struct sip_message *response)
{
    if (response->status == 401) {
        phones->reauthentications += phone->is_registered && !phones->lab->options->digest;
        const char *problem = answer_challenge(phones, phone, response);
        if (problem)
            phone_finish(phones, phone, (struct ending){OUTCOME_WRONG, problem, response});
    } else if (response->status >= 300) {
        phone_finish(phones, phone, ending_by_refusal(response, "a REGISTER was refused"));
    } else if (response->status >= 200) {
        phone->set_in_use = (int8_t)phone_activity(phones, phone)->set;
        learn_route(phones, phone, response);
        plan_refresh(phones, phone, response);
        phones->registrations++;
        phone_finish(
            phones, phone,
            phone->is_registered != phone->has_left
                ? (struct ending){0}
                : (struct ending){OUTCOME_WRONG, "the 200 has the wrong expiry", response});
    }
}

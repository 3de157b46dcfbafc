/* The registrar: TS 24.229 5.4.1.2 and 5.4.1.4, with IMS AKA, digest or GIBA. */
#include <stdlib.h>

#include "lab/core/core.h"
#include "sip/authentication.h"

enum { LONGEST_EXPIRY = 600000, DEFAULT_EXPIRY = 3600, SQN_STEP = 32 };

static void make_challenge(struct lab *lab, const struct subscriber *subscriber,
                           struct core_user *user)
{
    uint8_t rand[RAND_SIZE];
    random_fill(&lab->stack.random, rand, sizeof rand);
    user->sqn += SQN_STEP;
    struct aka_challenge made = aka_challenge(&lab->milenage, &subscriber->secret, rand, user->sqn);
    user->is_challenged = true;
    user->keys = made.vector.keys;
    memcpy(user->nonce, made.nonce, sizeof user->nonce);
    memcpy(user->expected_res, made.vector.res, RES_SIZE);
}

/* 5.4.1.2.1A: the keys are for the P-CSCF, which takes them out. */
static void challenge(const struct core_request *request, const struct core_user *user)
{
    const struct lab *lab = request->core->lab;
    struct outgoing outgoing = core_start_reply(request, 401, "Unauthorized", TEXT("registrar"));
    put_template(
        &outgoing.out,
        TEXT("WWW-Authenticate: Digest realm=\"$d\", nonce=\"$n\", algorithm=$a, qop=\"auth\""),
        (template_values){VALUE('a') = lab->options->digest ? TEXT("MD5") : TEXT("AKAv1-MD5"),
                          VALUE('d') = text_of(lab->options->domain),
                          VALUE('n') = text_of(user->nonce)});
    if (!lab->options->digest) {
        PUT(&outgoing.out, ", ck=\"");
        put_hex(&outgoing.out, user->keys.ck, AKA_KEY_SIZE);
        PUT(&outgoing.out, "\", ik=\"");
        put_hex(&outgoing.out, user->keys.ik, AKA_KEY_SIZE);
        PUT(&outgoing.out, "\"");
    }
    PUT(&outgoing.out, "\r\n" SIP_NO_BODY);
    core_send_reply(request, &outgoing);
}

static bool response_is_right(const struct sip_auth *auth, const struct core_user *user,
                              struct text password)
{
    char expected[DIGEST_LENGTH];
    digest_response(&(struct digest_input){.username = sip_auth_value(auth, TEXT("username")),
                                           .realm = sip_auth_value(auth, TEXT("realm")),
                                           .password = password,
                                           .uri = sip_auth_value(auth, TEXT("uri")),
                                           .nonce = text_of(user->nonce),
                                           .nonce_count = sip_auth_value(auth, TEXT("nc")),
                                           .client_nonce = sip_auth_value(auth, TEXT("cnonce")),
                                           .qop = sip_auth_value(auth, TEXT("qop"))},
                    expected);
    return text_equal_nocase(sip_auth_value(auth, TEXT("response")),
                             (struct text){expected, DIGEST_LENGTH});
}

/* A padded copy. */
static bool remember(char **place, struct text text)
{
    free(*place);
    *place = calloc(1, text.length + SIP_PADDING);
    return *place && memcpy(*place, text.data, text.length);
}

static uint32_t asked_expiry(const struct sip_message *message)
{
    struct sip_name_addr contact;
    struct text asked = sip_value(message, HEADER_EXPIRES);
    uint32_t seconds = DEFAULT_EXPIRY;
    if (sip_address_first(message, HEADER_CONTACT, &contact))
        sip_parameter_find(contact.parameters, TEXT("expires"), &asked);
    text_to_number(asked, UINT32_MAX, &seconds);
    return seconds < LONGEST_EXPIRY ? seconds : LONGEST_EXPIRY;
}

/* 5.4.1.2.2F and 5.4.1.4.1. */
static void accept_registration(const struct core_request *request,
                                const struct subscriber *subscriber, struct core_user *user)
{
    struct core *core = request->core;
    const struct sip_message *message = request->message;
    uint64_t now = core->lab->stack.now;
    struct sip_name_addr contact;
    if (sip_has(message, HEADER_CONTACT)) {
        bool bound = sip_address_first(message, HEADER_CONTACT, &contact) &&
                     remember(&user->contact, contact.uri.text) &&
                     remember(&user->path, sip_value(message, HEADER_PATH));
        struct sip_name_addr path;
        if (sip_address_first(message, HEADER_PATH, &path))
            sip_uri_endpoint(&path.uri, &user->pcscf);
        user->expires = bound ? now + asked_expiry(message) * UINT64_C(1000) : 0;
    }
    struct outgoing outgoing = core_start_reply(request, 200, "OK", TEXT("registrar"));
    template_values values = {VALUE('c') = text_of(user->contact ? user->contact : ""),
                              VALUE('d') = text_of(core->lab->options->domain),
                              VALUE('m') = text_of(subscriber->msisdn),
                              VALUE('n') = text_of(core->name.string)};
    if (user->expires >= now) {
        put_template(&outgoing.out, TEXT("Contact: <$c>;expires="), values);
        put_number(&outgoing.out, (user->expires - now) / 1000);
        PUT(&outgoing.out, "\r\n");
    }
    sip_put_headers(&outgoing.out, message, HEADERS(PATH) | HEADERS(P_CHARGING_VECTOR));
    put_template(&outgoing.out,
                 TEXT("Service-Route: <sip:orig@$n;lr>\r\n"
                      "P-Associated-URI: <sip:$m@$d>, <tel:$m>\r\n" SIP_NO_BODY),
                 values);
    core_send_reply(request, &outgoing);
}

enum decision { REFUSE, CHALLENGE, ACCEPT };

/* 5.4.1.2.1, 5.4.1.2.2 and 5.4.1.2.3A. */
static enum decision authenticate(const struct core_request *request,
                                  const struct subscriber *subscriber, struct core_user *user)
{
    struct lab *lab = request->core->lab;
    struct sip_auth auth;
    if (!sip_has(request->message, HEADER_AUTHORIZATION))
        return lab->options->digest ? CHALLENGE : lab->options->giba ? ACCEPT : REFUSE;
    if (!sip_auth_parse(sip_value(request->message, HEADER_AUTHORIZATION), &auth))
        return REFUSE;
    struct text username = sip_auth_value(&auth, TEXT("username")),
                auts = sip_auth_value(&auth, TEXT("auts"));
    if (!text_equal(text_split(&username, '@'), text_of(subscriber->imsi)))
        return REFUSE;
    if (auts.length)
        return aka_resynchronise(&lab->milenage, &subscriber->secret, text_of(user->nonce), auts,
                                 &user->sqn)
                   ? CHALLENGE
                   : REFUSE;
    if (!lab->options->digest &&
        !text_equal(sip_auth_value(&auth, TEXT("integrity-protected")), TEXT("yes")))
        return CHALLENGE;
    if (user->is_challenged &&
        text_equal(sip_auth_value(&auth, TEXT("nonce")), text_of(user->nonce))) {
        user->is_challenged = false;
        struct digest_password storage;
        struct text password = lab->options->digest
                                   ? digest_password(&subscriber->secret, &storage)
                                   : (struct text){(const char *)user->expected_res, RES_SIZE};
        return response_is_right(&auth, user, password) ? ACCEPT : REFUSE;
    }
    if (lab->options->digest)
        return CHALLENGE;
    bool is_leaving = !asked_expiry(request->message);
    return user->expires > lab->stack.now && (is_leaving || !lab->options->reauthenticate)
               ? ACCEPT
               : CHALLENGE;
}

void core_register(const struct core_request *request)
{
    struct core *core = request->core;
    int number = core_subscriber_of(core, &request->message->to.uri);
    if (number < 0) {
        core_refuse(request, 403, "Unknown User"); /* 5.3.1.3 */
        return;
    }
    if (!sip_has(request->message, HEADER_PATH)) {
        core_refuse(request, 400, "Path Missing");
        return;
    }
    const struct subscriber *subscriber = &core->lab->subscribers.list[number];
    struct core_user *user = &core->users[number];
    uint64_t branch = fingerprint_text(&core->lab->stack.key, request->message->cseq,
                                       request->message->via.branch);
    if (branch == user->accepted) { /* a retransmission gets what the first one got */
        accept_registration(request, subscriber, user);
        return;
    }
    if (branch == user->challenged) {
        challenge(request, user);
        return;
    }
    enum decision decision = authenticate(request, subscriber, user);
    if (decision == CHALLENGE) {
        user->challenged = branch;
        make_challenge(core->lab, subscriber, user);
        challenge(request, user);
    } else if (decision == REFUSE) {
        core_refuse(request, 403, "Authentication Failed");
    } else {
        user->accepted = branch;
        bool was_registered = user->expires > core->lab->stack.now;
        accept_registration(request, subscriber, user);
        core_notify(core, number,
                    user->expires <= core->lab->stack.now ? "unregistered"
                    : was_registered                      ? "refreshed"
                                                          : "registered");
    }
}

/* Values that their receiver signs, checks or hands back, so that no mask can stand for a host in
 * them. One that only comes back leaves as a token, and one that is of no use outside is removed.
 */
#include <imsedge/base/written_number.h>

#include "ibcf/ibcf.h"
#include "sip/authentication.h"

static void seal_if_telling(struct border_message *context, struct text value)
{
    if (!masks_would_change(context, value))
        return;
    struct text token = identifiers_seal(context, SEALED_ECHOED, value);
    put_text(sip_edit_replace(context->edit, value), token);
}

static void open_if_sealed(struct border_message *context, struct text value)
{
    struct text opened;
    if (identifiers_open(context, value, SEALED_ECHOED, &opened))
        put_text(sip_edit_replace(context->edit, value), opened);
}

/* RFC 3903 and RFC 5839. */
static void translate_entity_tags(struct border_message *context)
{
    const struct sip_message *message = context->message;
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        if (header->id != HEADER_OTHER)
            continue;
        struct text name = sip_header_name(message, header);
        if (context->is_outward && text_equal_nocase(name, TEXT("SIP-ETag")))
            seal_if_telling(context, sip_header_value(message, header));
        if (!context->is_outward && (text_equal_nocase(name, TEXT("SIP-If-Match")) ||
                                     text_equal_nocase(name, TEXT("Suppress-If-Match"))))
            open_if_sealed(context, sip_header_value(message, header));
    }
}

/* The digest covers the realm and the nonce (RFC 7616 3.4.1), and neither of these. */
static void hide_in_challenge(struct border_message *context, const struct sip_auth *challenge)
{
    seal_if_telling(context, sip_auth_value(challenge, TEXT("opaque")));
    masks_apply_to(context, sip_auth_value(challenge, TEXT("domain")));
}

/* Whether one of our own servers should have consumed them (RFC 3261 22.3). A peer may take our
 * network's name for its realm, as it finds that in From, but it has no account for an IMSI. */
static bool are_for_our_realm(struct border_message *context, const struct sip_auth *credentials)
{
    struct text realm = sip_auth_value(credentials, TEXT("realm"));
    struct text name = sip_auth_value(credentials, TEXT("username"));
    if (context->message->method == METHOD_REGISTER || !host_is_inside(context, realm))
        return false;
    return host_is_secret(context, realm) ||
           (devices_are_hidden(context) && text_is_imsi(text_split(&name, '@')));
}

static void translate_authentication(struct border_message *context, enum sip_header_id id)
{
    const struct sip_message *message = context->message;
    SIP_FOR_EACH_HEADER (header, message, id) {
        struct sip_auth auth;
        if (!sip_auth_parse(sip_header_value(message, header), &auth))
            continue;
        if (!message->is_request)
            hide_in_challenge(context, &auth);
        else if (!context->is_outward)
            open_if_sealed(context, sip_auth_value(&auth, TEXT("opaque")));
        else if (are_for_our_realm(context, &auth))
            sip_edit_replace(context->edit, sip_header_line(message, header));
    }
}

static bool stop_at_address(struct border_message *context, struct text before, struct text host,
                            struct text place)
{
    (void)context, (void)before, (void)place;
    return ip_parse(host, &(struct ip_address){{0}});
}

/* The signature covers the certificate's URL (RFC 8224 4.1). A name there has been published for
 * verifiers, but they cannot fetch from an inside address. */
static void remove_unverifiable(struct border_message *context, enum sip_header_id id)
{
    const struct sip_message *message = context->message;
    SIP_FOR_EACH_HEADER (header, message, id)
        if (masks_search(context, sip_header_value(message, header), stop_at_address))
            sip_edit_replace(context->edit, sip_header_line(message, header));
}

void echoed_values_translate(struct border_message *context)
{
    const struct sip_message *message = context->message;
    enum sip_method method = message->method;
    if (method == METHOD_PUBLISH || method == METHOD_SUBSCRIBE || method == METHOD_NOTIFY)
        translate_entity_tags(context);
    if (message->is_request) {
        translate_authentication(context, HEADER_AUTHORIZATION);
        translate_authentication(context, HEADER_PROXY_AUTHORIZATION);
    } else if (context->is_outward) {
        translate_authentication(context, HEADER_WWW_AUTHENTICATE);
        translate_authentication(context, HEADER_PROXY_AUTHENTICATE);
    }
    if (context->is_outward) {
        remove_unverifiable(context, HEADER_IDENTITY);
        remove_unverifiable(context, HEADER_IDENTITY_INFO);
    }
}

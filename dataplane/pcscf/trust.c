/* TS 24.229 4.4 and 5.2.1: a phone is outside the trust domain. */
#include "pcscf/pcscf.h"

#define NEVER_CROSSING \
    (HEADERS(P_CHARGING_VECTOR) | HEADERS(P_CHARGING_FUNCTION_ADDRESSES) | \
     HEADERS(P_MEDIA_AUTHORIZATION) | HEADERS(P_SERVED_USER) | HEADERS(P_PROFILE_KEY))

/* What only the network may say, and what is between the phone and us alone. */
#define NOT_FROM_A_PHONE \
    (NEVER_CROSSING | HEADERS(FEATURE_CAPS) | HEADERS(P_ASSERTED_IDENTITY) | \
     HEADERS(P_PREFERRED_IDENTITY) | HEADERS(P_ASSERTED_SERVICE) | HEADERS(P_VISITED_NETWORK_ID) | \
     HEADERS(P_PRIVATE_NETWORK_INDICATION) | HEADERS(P_CALLED_PARTY_ID) | HEADERS(PATH) | \
     HEADERS(SERVICE_ROUTE) | HEADERS(P_ASSOCIATED_URI) | HEADERS(SECURITY_CLIENT) | \
     HEADERS(SECURITY_SERVER) | HEADERS(SECURITY_VERIFY))

static bool is_sec_agree(struct text extension)
{
    return text_equal_nocase(extension, TEXT("sec-agree"));
}

/* Anywhere in the value, so that no spelling that another parser accepts gets past. */
static bool claims_network_provided(struct text value)
{
    const struct text claim = TEXT("network-provided");
    if (!memchr(value.data, 'w', value.length) && !memchr(value.data, 'W', value.length))
        return false;
    for (; value.length >= claim.length; value = text_skip(value, 1))
        if (text_equal_nocase((struct text){value.data, claim.length}, claim))
            return true;
    return false;
}

void trust_screen_from_phone(struct sip_edit *edit)
{
    sip_edit_remove(edit, NOT_FROM_A_PHONE);
    sip_edit_remove_values(edit, HEADER_REQUIRE, is_sec_agree);
    sip_edit_remove_values(edit, HEADER_PROXY_REQUIRE, is_sec_agree);
    SIP_FOR_EACH_HEADER (header, edit->message, HEADER_P_ACCESS_NETWORK_INFO)
        if (claims_network_provided(sip_header_value(edit->message, header)))
            sip_edit_replace(edit, sip_header_line(edit->message, header));
}

/* RFC 3325 7. */
static bool hides_identity(const struct sip_message *message)
{
    struct sip_values values = sip_values_of(message, HEADER_PRIVACY);
    for (struct text kinds; sip_values_next(&values, &kinds);)
        while (kinds.length)
            if (text_equal_nocase(text_trim(text_split(&kinds, ';')), TEXT("id")))
                return true;
    return false;
}

void trust_screen_to_phone(struct sip_edit *edit)
{
    sip_edit_remove(edit, NEVER_CROSSING |
                              (hides_identity(edit->message) ? HEADERS(P_ASSERTED_IDENTITY) : 0));
}

/* TS 24.229 5.2.6.3.1 and 5.2.6.4.4: who a phone is, as the network will see it. */
#include "pcscf/pcscf.h"

/* RFC 3325 9.2 allows two preferred identities. A few more are looked at, and the rest are not. */
enum { PREFERRED_LIMIT = 4 };

static const struct identity *registered(const struct profile *profile, const struct sip_uri *uri)
{
    for (uint32_t i = 0; i < profile->identity_count; i++)
        if (sip_uri_equals_text(uri, profile->identities[i].uri))
            return &profile->identities[i];
    return NULL;
}

/* These headers have no parameters, so without brackets all of the value is the URI. */
static bool read_identity(struct text value, struct sip_uri *uri)
{
    struct sip_name_addr address;
    if (sip_uri_parse(value, uri))
        return true;
    if (!sip_name_addr_parse(value, &address))
        return false;
    *uri = address.uri;
    return true;
}

struct served_user identity_choose(const struct sip_message *message, const struct profile *profile)
{
    struct served_user user = {0};
    struct sip_values values = sip_values_of(message, HEADER_P_PREFERRED_IDENTITY);
    struct text value;
    for (unsigned seen = 0; seen < PREFERRED_LIMIT && sip_values_next(&values, &value); seen++) {
        struct sip_uri uri;
        const struct identity *identity =
            read_identity(value, &uri) ? registered(profile, &uri) : NULL;
        if (!user.originator)
            user.originator = identity;
        else if (!user.alternative && identity != user.originator)
            user.alternative = identity;
    }
    if (!user.originator)
        user.originator = &profile->identities[0];
    return user;
}

struct text identity_called(const struct sip_message *message, const struct profile *profile,
                            struct builder *scratch)
{
    struct sip_name_addr called;
    if (!sip_address_first(message, HEADER_P_CALLED_PARTY_ID, &called))
        return profile->identities[0].asserted;
    const struct identity *identity = registered(profile, &called.uri);
    if (identity)
        return identity->asserted;
    PUT(scratch, "<");
    put_text(scratch, called.uri.text);
    PUT(scratch, ">");
    return builder_text(scratch);
}

void identity_assert(struct sip_edit *edit, struct text identity)
{
    struct builder *out = sip_edit_append(edit);
    PUT(out, "P-Asserted-Identity: ");
    put_text(out, identity);
    PUT(out, "\r\n");
}

/* TS 24.229 5.2.6.3.1 and 5.2.6.4.4: who a phone is, as the network will see it. */
#include "pcscf/pcscf.h"

/* RFC 3325 9.2 allows two preferred identities. A few more are looked at, and the rest are not. */
enum { PREFERRED_LIMIT = 4 };

/* An identity that is made from a wildcard has the phone's text in its user part alone. */
static bool is_within(struct wildcard_matcher *matcher, const struct identity *range,
                      const struct sip_uri *uri)
{
    struct sip_uri model;
    for (size_t i = 0; i < uri->user.length; i++)
        if (strchr(";:?,", uri->user.data[i]))
            return false;
    return sip_uri_parse(range->uri, &model) && model.scheme == uri->scheme &&
           text_equal_nocase(model.host, uri->host) &&
           wildcard_matches(matcher, range->wildcard, uri->user);
}

/* The global number of a tel URI, or of its SIP form (RFC 3261 19.1.6); otherwise empty. */
static struct text global_number_of(const struct sip_uri *uri, struct builder *storage)
{
    struct text user;
    bool is_number = uri->scheme == SCHEME_TEL || (sip_uri_parameter(uri, TEXT("user"), &user) &&
                                                   text_equal_nocase(user, TEXT("phone")));
    if (is_number && text_starts_with(uri->user, TEXT("+")))
        sip_put_dialled(storage, uri);
    return storage->overflowed ? TEXT("") : builder_text(storage);
}

/* 5.2.6.3.1 of Release 16: "sip:+N@...;user=phone" stands for a registered "tel:+N". */
static const struct identity *registered_number(const struct profile *profile,
                                                const struct sip_uri *uri)
{
    char wanted_digits[DIAL_STRING_SIZE], digits[DIAL_STRING_SIZE];
    struct text wanted = global_number_of(uri, &BUILDER_OVER(wanted_digits));
    for (uint32_t i = 0; wanted.length && i < profile->identity_count; i++) {
        const struct identity *identity = &profile->identities[i];
        struct sip_uri own;
        if (!identity->wildcard && sip_uri_parse(identity->uri, &own) && own.scheme == SCHEME_TEL &&
            text_equal(wanted, global_number_of(&own, &BUILDER_OVER(digits))))
            return identity;
    }
    return NULL;
}

/* 5.2.6.3.3 note 4: a distinct identity comes before a wildcard that covers it. */
static struct claim registered(const struct request *request, const struct profile *profile,
                               const struct sip_uri *uri)
{
    const struct identity *end = profile->identities + profile->identity_count;
    for (const struct identity *identity = profile->identities; identity < end; identity++)
        if (!identity->wildcard && sip_uri_equals_text(uri, identity->uri))
            return (struct claim){.identity = identity};
    for (const struct identity *identity = profile->identities; identity < end; identity++)
        if (identity->wildcard && uri->user.length &&
            is_within(pcscf_of(request->role)->matcher, identity, uri))
            return (struct claim){identity, uri->user};
    return (struct claim){.identity = registered_number(profile, uri)};
}

static void put_claimed_uri(struct builder *out, struct claim claim)
{
    struct sip_uri model;
    struct text uri = claim.identity->uri;
    PUT(out, "<");
    if (claim.user.length && sip_uri_parse(uri, &model)) {
        put_text(out, text_between(uri.data, model.user.data));
        put_text(out, claim.user);
        uri = text_between(text_end(model.user), text_end(uri));
    }
    put_text(out, uri);
    PUT(out, ">");
}

static void assert_claim(struct sip_edit *edit, struct claim claim)
{
    if (!claim.user.length) {
        identity_assert(edit, claim.identity->asserted);
        return;
    }
    struct builder *out = sip_edit_append(edit);
    PUT(out, "P-Asserted-Identity: ");
    put_claimed_uri(out, claim);
    PUT(out, "\r\n");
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

struct served_user identity_choose(const struct request *request, const struct profile *profile)
{
    struct served_user user = {0};
    struct sip_values values = sip_values_of(request->message, HEADER_P_PREFERRED_IDENTITY);
    struct text value;
    for (unsigned seen = 0; seen < PREFERRED_LIMIT && sip_values_next(&values, &value); seen++) {
        struct sip_uri uri;
        struct claim claim =
            read_identity(value, &uri) ? registered(request, profile, &uri) : (struct claim){0};
        if (!user.originator.identity)
            user.originator = claim;
        else if (!user.alternative.identity && claim.identity != user.originator.identity)
            user.alternative = claim;
    }
    if (!user.originator.identity)
        user.originator.identity = &profile->identities[0];
    const struct user_policy *policy = user.originator.identity->policy;
    user.is_private = trust_is_private(policy, request->message);
    user.marks.is_privileged = trust_is_privileged(policy, user.is_private);
    return user;
}

void identity_assert_originator(struct request *request, const struct served_user *user)
{
    struct sip_edit *edit = request->edit;
    if (!user->marks.is_privileged || !sip_has(request->message, HEADER_P_ASSERTED_IDENTITY))
        assert_claim(edit, user->originator);
    if (user->marks.is_privileged) {
        struct builder *out = sip_edit_append(edit);
        PUT(out, "P-Served-User: ");
        put_claimed_uri(out, user->originator);
        PUT(out, ";sescase=orig;regstate=reg\r\n");
    } else if (user->alternative.identity) {
        assert_claim(edit, user->alternative);
    }
    if (user->originator.user.length) {
        struct builder *out = sip_edit_append(edit);
        PUT(out, "P-Profile-Key: ");
        put_claimed_uri(out, (struct claim){.identity = user->originator.identity});
        PUT(out, "\r\n");
    }
}

const struct identity *identity_called(const struct request *request, struct text *asserted,
                                       struct builder *scratch)
{
    const struct profile *profile = request->flow->state.profile;
    struct sip_name_addr called;
    struct claim claim = {.identity = &profile->identities[0]};
    if (sip_address_first(request->message, HEADER_P_CALLED_PARTY_ID, &called))
        claim = registered(request, profile, &called.uri);
    if (claim.identity && !claim.user.length) {
        *asserted = claim.identity->asserted;
    } else {
        PUT(scratch, "<");
        put_text(scratch, called.uri.text);
        PUT(scratch, ">");
        *asserted = builder_text(scratch);
    }
    return claim.identity ? claim.identity : &profile->identities[0];
}

void identity_assert(struct sip_edit *edit, struct text identity)
{
    struct builder *out = sip_edit_append(edit);
    PUT(out, "P-Asserted-Identity: ");
    put_text(out, identity);
    PUT(out, "\r\n");
}

/* TS 24.229 4.4 and 5.2.1: a phone is outside the trust domain, unless it is a privileged sender.
 */
#include "pcscf/pcscf.h"
#include "sip/privacy.h"

#define NEVER_CROSSING \
    (HEADERS(P_CHARGING_VECTOR) | HEADERS(P_CHARGING_FUNCTION_ADDRESSES) | \
     HEADERS(P_MEDIA_AUTHORIZATION) | HEADERS(P_SERVED_USER) | HEADERS(P_PROFILE_KEY))

/* What only the network may say, and what is between the phone and us alone. */
#define NOT_FROM_A_PHONE \
    (NEVER_CROSSING | HEADERS(P_ASSERTED_SERVICE) | HEADERS(P_VISITED_NETWORK_ID) | \
     HEADERS(P_CALLED_PARTY_ID) | HEADERS(PATH) | HEADERS(SERVICE_ROUTE) | \
     HEADERS(P_ASSOCIATED_URI) | HEADERS(SECURITY_CLIENT) | HEADERS(SECURITY_SERVER) | \
     HEADERS(SECURITY_VERIFY))

#define FOR_PRIVILEGED_SENDERS (HEADERS(FEATURE_CAPS) | HEADERS(P_ASSERTED_IDENTITY))

static bool is_sec_agree(struct text extension, const void *unused)
{
    (void)unused;
    return text_equal_nocase(extension, TEXT("sec-agree"));
}

/* Anywhere in the value, so that no spelling that another parser accepts gets past. */
static bool claims_network_provided(struct text value)
{
    return (memchr(value.data, 'w', value.length) || memchr(value.data, 'W', value.length)) &&
           text_holds_nocase(value, TEXT("network-provided"));
}

/* RFC 5009 8: every other value authorises early media, or says that it has been gated. */
static bool asks_for_early_media(struct text value, const void *unused)
{
    (void)unused;
    return !text_equal_nocase(value, TEXT("supported"));
}

bool trust_may_send_early_media(const struct flow *flow)
{
    const struct profile *profile = flow ? flow->state.profile : NULL;
    for (uint32_t i = 0; profile && profile->has_policies && i < profile->identity_count; i++)
        if (profile->identities[i].policy && profile->identities[i].policy->early_media)
            return true;
    return false;
}

void trust_screen_from_phone(struct sip_edit *edit, const struct flow *flow, struct marks marks)
{
    const struct sip_message *message = edit->message;
    sip_edit_remove(edit, NOT_FROM_A_PHONE | (marks.is_privileged ? 0 : FOR_PRIVILEGED_SENDERS));
    /* An initial request has procedures of its own for these. */
    if (!message->is_request || message->to.tag.length)
        sip_edit_remove(edit,
                        HEADERS(P_PREFERRED_IDENTITY) | HEADERS(P_PRIVATE_NETWORK_INDICATION));
    sip_edit_remove_values(edit, HEADER_REQUIRE, is_sec_agree, NULL);
    sip_edit_remove_values(edit, HEADER_PROXY_REQUIRE, is_sec_agree, NULL);
    if (sip_has(message, HEADER_P_EARLY_MEDIA) && !trust_may_send_early_media(flow)) /* 5.2.7.3 */
        sip_edit_remove_values(edit, HEADER_P_EARLY_MEDIA, asks_for_early_media, NULL);
    SIP_FOR_EACH_HEADER (header, message, HEADER_P_ACCESS_NETWORK_INFO)
        if (claims_network_provided(sip_header_value(message, header)))
            sip_edit_replace(edit, sip_header_line(message, header));
}

/* 5.2.1 step 4. */
void trust_state_access(struct sip_edit *edit, const struct proxy *proxy, const struct flow *flow)
{
    const struct interface_settings *interface =
        &proxy->settings->interfaces[flow->state.interface];
    const struct line *line = interface->mechanisms >> MECHANISM_NASS & 1
                                  ? lines_find(&policy_of(proxy)->lines, &flow->state.phone.address)
                                  : NULL;
    if (flow->state.access_class)
        put_access_network(sip_edit_append(edit), access_class_names[flow->state.access_class],
                           NULL);
    else if (line || interface->add_access_type)
        put_access_network(sip_edit_append(edit), interface->access_type, line);
}

void trust_screen_to_phone(struct sip_edit *edit, const struct proxy *proxy)
{
    const struct sip_message *message = edit->message;
    uint32_t revealed = policy_of(proxy)->revealed;
    sip_header_set removed = NEVER_CROSSING | HEADERS(P_ACCESS_NETWORK_INFO);
    if (!(revealed >> REVEALED_RESOURCE_PRIORITY & 1))
        removed |= HEADERS(RESOURCE_PRIORITY);
    if (!(revealed >> REVEALED_REASON & 1) && !message->is_request)
        removed |= HEADERS(REASON);
    if (!message->is_request || message->to.tag.length)
        removed |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    unsigned privacy = sip_privacy_of(message);
    if (privacy & PRIVACY_ID) /* RFC 3325 7 */
        removed |= HEADERS(P_ASSERTED_IDENTITY);
    else
        SIP_FOR_EACH_HEADER (header, message, HEADER_P_ASSERTED_IDENTITY)
            sip_edit_remove_category(edit, sip_header_value(message, header));
    sip_edit_remove(edit, removed);
    sip_edit_screen_history(edit, privacy);
}

static bool names_network(const struct sip_message *message, const char *network)
{
    return sip_has(message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
           !sip_repeats(message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
           (!network[0] ||
            sip_value_is(message, HEADER_P_PRIVATE_NETWORK_INDICATION, text_of(network)));
}

bool trust_is_private(const struct user_policy *policy, const struct sip_message *request)
{
    return policy && (policy->private_traffic == PRIVATE_ALWAYS ||
                      (policy->private_traffic == PRIVATE_ALLOWED &&
                       names_network(request, policy->private_network)));
}

bool trust_is_privileged(const struct user_policy *policy, bool is_private)
{
    return policy && (policy->privilege == PRIVILEGE_ALWAYS ||
                      (policy->privilege == PRIVILEGE_PRIVATE && is_private));
}

void trust_mark_private(struct sip_edit *edit, const struct user_policy *policy, bool is_private)
{
    if (is_private && policy->private_traffic == PRIVATE_ALLOWED)
        return;
    sip_edit_remove(edit, HEADERS(P_PRIVATE_NETWORK_INDICATION));
    if (!is_private)
        return;
    struct builder *out = sip_edit_append(edit);
    PUT(out, "P-Private-Network-Indication: ");
    put_string(out, policy->private_network);
    PUT(out, "\r\n");
}

/* Only equipment that sends both kinds of traffic needs to be told which this is. */
void trust_unmark_private(struct sip_edit *edit, const struct user_policy *policy)
{
    if (!trust_is_private(policy, edit->message) || policy->private_traffic != PRIVATE_ALLOWED)
        sip_edit_remove(edit, HEADERS(P_PRIVATE_NETWORK_INDICATION));
}

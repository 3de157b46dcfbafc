/* TS 24.229 4.4 and 5.2.1: a phone is outside the trust domain, unless it is a privileged sender.
 */
#include "pcscf/pcscf.h"

/* They are between the phone and us alone (RFC 3329). */
#define SECURITY_AGREEMENT \
    (HEADERS(SECURITY_CLIENT) | HEADERS(SECURITY_SERVER) | HEADERS(SECURITY_VERIFY))

static bool ends_with_us(struct text extension, const void *unused)
{
    (void)unused;
    return text_equal_nocase(extension, TEXT("sec-agree")) ||
           text_equal_nocase(extension, TEXT("mediasec"));
}

static void remove_security_tags(struct sip_edit *edit, enum sip_header_id id)
{
    const struct sip_message *message = edit->message;
    const struct sip_header *first = sip_first(message, id);
    if (first && !first->next && text_equal(sip_header_value(message, first), TEXT("sec-agree")))
        sip_edit_replace(edit, sip_header_line(message, first));
    else if (first)
        sip_edit_remove_values(edit, id, ends_with_us, NULL);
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
    sip_header_set barred =
        marks.is_privileged ? TRUST_BARRED_FROM(PARTY_PRIVILEGED) : TRUST_BARRED_FROM(PARTY_PHONE);
    /* An initial request has a procedure of its own for this. */
    if (!message->is_request || message->to.tag.length)
        barred |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    else if (marks.is_emergency && flow && !flow->state.profile) /* 5.2.10.2 asserts nobody */
        barred &= ~HEADERS(P_PREFERRED_IDENTITY);
    trust_remove(edit, barred | SECURITY_AGREEMENT);
    remove_security_tags(edit, HEADER_REQUIRE);
    remove_security_tags(edit, HEADER_PROXY_REQUIRE);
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

/* Not into `opened`, which the Request-URI may be in. */
void trust_screen_uri(struct request *request, sip_header_set barred)
{
    struct sip_buffer *storage = &pcscf_of(request->role)->screened;
    struct builder out = {.data = storage->data, .capacity = SIP_SIZE_LIMIT};
    struct sip_uri screened;
    if (trust_put_without_parameters(&out, request->uri.text, barred) &&
        sip_uri_parse(builder_text(&out), &screened))
        request->uri = screened;
}

bool trust_screen_withholding(struct sip_edit *edit, const struct proxy *proxy, unsigned privacy)
{
    const struct sip_message *message = edit->message;
    uint32_t revealed = policy_of(proxy)->revealed;
    sip_header_set barred = TRUST_BARRED_TO(PARTY_PHONE);
    if (revealed >> REVEALED_RESOURCE_PRIORITY & 1)
        barred &= ~HEADERS(RESOURCE_PRIORITY);
    if (revealed >> REVEALED_REASON & 1)
        barred &= ~HEADERS(REASON);
    if (!message->is_request || message->to.tag.length)
        barred |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    bool changes_from =
        trust_remove(edit, barred | privacy_barred(privacy | sip_privacy_of(message)));
    privacy_remove_private_entries(edit);
    return changes_from;
}

void trust_screen_to_phone(struct sip_edit *edit, const struct proxy *proxy)
{
    trust_screen_withholding(edit, proxy, 0);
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

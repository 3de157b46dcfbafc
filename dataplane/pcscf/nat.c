/* What a phone behind NAT needs of its messages: TS 24.229 F.4.2, 5.2.2.1 step 8 and 5.2.6.3.4. */
#include "pcscf/pcscf.h"

static uint16_t preference_of(const struct sip_name_addr *contact)
{
    struct text value;
    uint16_t q;
    return sip_parameter_find(contact->parameters, TEXT("q"), &value) && sip_q_parse(value, &q)
               ? q
               : 1000;
}

static bool has_address(const struct sip_name_addr *contact)
{
    struct ip_address address;
    return ip_parse(contact->uri.host, &address);
}

/* One that is being removed does not compete: a phone sends its old address beside its new one. */
static bool competes(const struct sip_name_addr *contact)
{
    struct text expires;
    return has_address(contact) &&
           !(sip_parameter_find(contact->parameters, TEXT("expires"), &expires) &&
             text_equal(expires, TEXT("0")));
}

/* There is one way back through the NAT, so of several addresses the most preferred one stays. */
void nat_keep_one_contact(struct sip_edit *edit)
{
    struct sip_addresses contacts;
    const struct sip_name_addr *best = NULL;
    if (!sip_addresses_read(edit->message, HEADER_CONTACT, &contacts) || contacts.count < 2)
        return;
    const struct sip_name_addr *end = contacts.items + contacts.count;
    for (const struct sip_name_addr *contact = contacts.items; contact < end; contact++)
        if (competes(contact) && (!best || preference_of(contact) > preference_of(best)))
            best = contact;
    sip_edit_remove(edit, HEADERS(CONTACT));
    struct builder *out = sip_edit_append(edit);
    for (const struct sip_name_addr *contact = contacts.items; contact < end; contact++) {
        if (contact != best && competes(contact))
            continue;
        PUT(out, "Contact: ");
        put_text(out, contact->text);
        PUT(out, "\r\n");
    }
}

/* RFC 6223 4.4: the phone's Via is the one below ours. */
static void answer_keep(struct response *response, uint32_t seconds)
{
    struct sip_values vias = sip_values_of(response->message, HEADER_VIA);
    struct text ours, value;
    struct sip_via via;
    struct sip_parameter parameter;
    if (!sip_values_next(&vias, &ours) || !sip_values_next(&vias, &value) ||
        !sip_via_next(&value, &via))
        return;
    for (struct text rest = via.parameters; sip_parameter_next(&rest, &parameter);) {
        if (!SIP_TOKEN_IS(parameter.name, "keep"))
            continue;
        struct builder *out = sip_edit_replace(response->edit, sip_parameter_text(&parameter));
        PUT(out, "keep=");
        put_number(out, seconds);
        return;
    }
}

void nat_accept_keep_alives(struct response *response)
{
    const struct sip_message *message = response->message;
    uint32_t seconds = response->proxy->policy->pcscf.nat_keep_alive / 1000;
    answer_keep(response, seconds);
    /* RFC 5626 5.4. The registrar cannot know how soon this NAT forgets. */
    if (message->method != METHOD_REGISTER ||
        !sip_lists_token(message, HEADER_REQUIRE, TEXT("outbound")))
        return;
    sip_edit_remove(response->edit, HEADERS(FLOW_TIMER));
    struct builder *out = sip_edit_append(response->edit);
    PUT(out, "Flow-Timer: ");
    put_number(out, seconds);
    PUT(out, "\r\n");
}

/* What a phone behind NAT needs of its messages: TS 24.229 F.4.2, 5.2.2.1 step 8 and 5.2.6.3.4. */
#include <endian.h>
#include <openssl/crypto.h>

#include "pcscf/flow_secret.h"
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

struct flow_secret {
    uint32_t index; /* these two are big-endian */
    uint32_t generation;
    uint64_t mac;
};

static bool has_secret(const struct proxy *proxy, const struct flow *flow)
{
    enum mechanism mechanism = flow->state.mechanism;
    bool is_known_by_address =
        mechanism == MECHANISM_DIGEST || mechanism == MECHANISM_GIBA || mechanism == MECHANISM_NASS;
    return is_known_by_address &&
           proxy->settings->interfaces[flow->state.interface].nat == NAT_DETECT;
}

/* The line feed keeps it apart from whatever is made of a flow and a Call-ID. */
static struct flow_secret secret_of(struct proxy *proxy, struct flow_id id)
{
    uint64_t name = fingerprint_text(&proxy->lasting_key, (uint64_t)id.generation << 32 | id.index,
                                     TEXT("flow secret\n"));
    return (struct flow_secret){htobe32(id.index), htobe32(id.generation),
                                signer_disguise(&proxy->signer, name)};
}

void flow_secret_put(struct builder *out, struct proxy *proxy, const struct flow *flow)
{
    if (!has_secret(proxy, flow))
        return;
    struct flow_secret secret = secret_of(proxy, flow->id);
    PUT(out, ";" FLOW_SECRET_PARAMETER "=");
    put_hex(out, &secret, sizeof secret);
}

/* The first entry takes it, since a phone's Route is given the registrar's spelling back. Where
 * there is no such entry with room for a URI parameter, one of ours goes in front. */
void flow_secret_hand_out(struct response *response, const struct flow *flow)
{
    struct proxy *proxy = response->proxy;
    struct sip_name_addr first;
    if (!has_secret(proxy, flow))
        return;
    if (sip_address_first(response->message, HEADER_SERVICE_ROUTE, &first) &&
        sip_uri_is_sip(&first.uri) && first.uri.text.data[-1] == '<' &&
        !sip_uri_parameter(&first.uri, TEXT(FLOW_SECRET_PARAMETER), NULL)) {
        struct text end_of_parameters = {text_end(first.uri.parameters), 0};
        flow_secret_put(sip_edit_replace(response->edit, end_of_parameters), proxy, flow);
        return;
    }
    struct builder *out = sip_edit_prepend(response->edit, HEADER_SERVICE_ROUTE);
    PUT(out, "Service-Route: <sip:");
    put_own_place(out, uri_towards_phone(proxy, flow));
    PUT(out, ";lr");
    flow_secret_put(out, proxy, flow);
    PUT(out, ">\r\n");
}

static struct flow *flow_named_in(struct proxy *proxy, const struct sip_uri *uri)
{
    struct text value;
    struct flow_secret claimed;
    if (!sip_uri_parameter(uri, TEXT(FLOW_SECRET_PARAMETER), &value) ||
        !text_to_bytes(value, &claimed, sizeof claimed))
        return NULL;
    struct flow_id id = {be32toh(claimed.index), be32toh(claimed.generation)};
    struct flow_secret genuine = secret_of(proxy, id);
    return CRYPTO_memcmp(&claimed, &genuine, sizeof genuine) == 0 ? flow_find(proxy->flows, id)
                                                                  : NULL;
}

/* It is in the first entry, or in the one after the phone's outbound proxy. */
struct flow *flow_secret_owner(struct proxy *proxy, const struct sip_message *request,
                               const struct origin *origin)
{
    struct sip_values routes = sip_values_of(request, HEADER_ROUTE);
    struct sip_name_addr route;
    struct flow *flow = NULL;
    for (unsigned position = 0; position < 2 && !flow; position++) {
        if (!sip_values_refill(&routes) || !sip_name_addr_next(&routes.rest, &route))
            return NULL;
        flow = flow_named_in(proxy, &route.uri);
    }
    bool is_there = flow && flow->state.association.exists &&
                    flow->state.interface == origin->interface &&
                    ip_equal(&flow->state.phone.address, &origin->source.address);
    return is_there && has_secret(proxy, flow) ? flow : NULL;
}

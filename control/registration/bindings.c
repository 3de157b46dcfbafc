/* What a 200 to REGISTER binds: TS 24.229 5.2.2.1, and RFC 3261 10.2.4 for the expiry. */
#include <stdlib.h>

#include "registration/internal.h"

enum { DEFAULT_EXPIRY = 3600, IDENTITY_LIMIT = 128, SERVICE_ROUTE_LIMIT = 16 };

/* An implicit registration set is registered and de-registered as one, under any of its members.
 * An emergency registration is apart from an ordinary one (5.4.8). */
struct binding **binding_link(struct registration *registration, const struct sip_message *request)
{
    const struct sip_uri *identity = &request->to.uri;
    struct binding **link = &registration->bindings;
    bool is_emergency = *link && sip_registers_for_emergency(request);
    while (*link && ((*link)->is_emergency != is_emergency ||
                     (!sip_uri_equals_text(identity, (*link)->public_identity) &&
                      !binding_holds(*link, identity))))
        link = &(*link)->next;
    return link;
}

const struct binding *binding_ordinary(const struct registration *registration)
{
    const struct binding *binding = registration->bindings;
    while (binding && binding->is_emergency)
        binding = binding->next;
    return binding;
}

unsigned binding_count(const struct registration *registration)
{
    unsigned count = 0;
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        count++;
    return count;
}

void binding_replace(struct binding **link, struct binding *binding)
{
    struct binding *rest = *link ? (*link)->next : NULL;
    for (struct amendment *next, *one = *link ? (*link)->amendments : NULL; one; one = next) {
        next = one->next;
        free(one);
    }
    free(*link);
    if (binding)
        binding->next = rest;
    *link = binding ? binding : rest;
}

/* RFC 3261 10.2.1.1 and 20.19: too large means the largest, and malformed means an hour. */
static uint32_t seconds_in(struct text text)
{
    uint32_t seconds = UINT32_MAX;
    for (size_t i = 0; i < text.length; i++)
        if (!ascii_is_digit(text.data[i]))
            return DEFAULT_EXPIRY;
    text_to_number(text, UINT32_MAX, &seconds);
    return text.length ? seconds : DEFAULT_EXPIRY;
}

static uint32_t expiry_of(const struct sip_message *message, const struct sip_name_addr *contact)
{
    struct text expires = sip_value(message, HEADER_EXPIRES);
    sip_parameter_find(contact->parameters, TEXT("expires"), &expires);
    return seconds_in(expires);
}

bool binding_is_withdrawn_by(const struct sip_message *request)
{
    struct sip_addresses contacts;
    if (!sip_addresses_read(request, HEADER_CONTACT, &contacts))
        return true; /* "*" */
    for (unsigned i = 0; i < contacts.count; i++)
        if (expiry_of(request, &contacts.items[i]))
            return false;
    return contacts.count > 0;
}

static bool is_among(const struct sip_uri *uri, const struct sip_addresses *contacts)
{
    for (unsigned i = 0; i < contacts->count; i++)
        if (sip_uri_equal(uri, &contacts->items[i].uri))
            return true;
    return false;
}

/* The 200 lists every device of the user. This phone's contacts are those that it has just sent,
 * and the one that it registered before; if none of them is listed, it is no longer bound. */
bool binding_granted(const struct exchange *exchange, const struct binding *existing,
                     uint32_t *seconds, struct text *contact)
{
    const struct sip_message *response = &exchange->response;
    struct sip_addresses asked;
    *seconds = 0;
    if (!sip_addresses_read(&exchange->request, HEADER_CONTACT, &asked) || !asked.count)
        return true; /* "*" */

    /* A registrar that lists nothing, against RFC 3261 10.3, may still give an Expires. */
    if (!sip_has(response, HEADER_CONTACT) && sip_has(response, HEADER_EXPIRES) &&
        expiry_of(&exchange->request, &asked.items[0])) {
        *seconds = seconds_in(sip_value(response, HEADER_EXPIRES));
        *contact = asked.items[0].uri.text;
    }
    struct sip_values listed = sip_values_of(response, HEADER_CONTACT);
    while (sip_values_refill(&listed) && !text_equal(listed.rest, TEXT("*"))) {
        struct sip_name_addr bound;
        if (!sip_name_addr_next(&listed.rest, &bound))
            return false;
        if ((is_among(&bound.uri, &asked) ||
             (existing && sip_uri_equals_text(&bound.uri, existing->contact))) &&
            expiry_of(response, &bound) > *seconds) {
            *seconds = expiry_of(response, &bound);
            *contact = bound.uri.text;
        }
    }
    return true;
}

/* Joins the values of a header, each of which must be an address. */
static bool keep_list(struct builder *texts, const struct sip_message *message,
                      enum sip_header_id id, unsigned limit, struct text *list)
{
    size_t start = texts->length;
    struct sip_values values = sip_values_of(message, id);
    for (unsigned count = 0; sip_values_refill(&values); count++) {
        struct sip_name_addr address;
        if (count == limit || !sip_name_addr_next(&values.rest, &address))
            return false;
        if (count)
            PUT(texts, ",");
        put_text(texts, address.text);
    }
    *list = text_skip(builder_text(texts), start);
    return true;
}

static size_t values_size(const struct sip_message *message, enum sip_header_id id)
{
    size_t size = 0;
    SIP_FOR_EACH_HEADER (header, message, id)
        size += sip_header_value(message, header).length + strlen(",");
    return size;
}

static struct text term_ioi_of(const struct sip_message *response)
{
    struct text vector = sip_value(response, HEADER_P_CHARGING_VECTOR), ioi = {0};
    struct sip_parameter first;
    const char *rest = sip_parameter_scan(vector.data, text_end(vector), &first);
    if (rest)
        sip_parameter_find(text_between(rest, text_end(vector)), TEXT("term-ioi"), &ioi);
    return sip_unquote(ioi);
}

struct binding *binding_make(const struct exchange *exchange, const struct binding *existing,
                             struct text contact, uint64_t expires)
{
    const struct sip_message *response = &exchange->response;
    /* The first one stays: it may be barred, and so in no list by which it could be found. */
    struct text public_identity =
        existing ? existing->public_identity : exchange->request.to.uri.text;
    struct text term_ioi = term_ioi_of(response);
    struct text charging_addresses = sip_value(response, HEADER_P_CHARGING_FUNCTION_ADDRESSES);
    size_t associated = values_size(response, HEADER_P_ASSOCIATED_URI),
           bracketed = public_identity.length + strlen("<>");
    size_t size = public_identity.length + contact.length + exchange->request.uri.host.length +
                  term_ioi.length + charging_addresses.length +
                  values_size(response, HEADER_SERVICE_ROUTE) +
                  (associated > bracketed ? associated : bracketed);
    struct binding *binding = calloc(1, sizeof *binding + size + SIP_PADDING);
    if (!binding)
        return NULL;

    struct builder texts = {.data = (char *)(binding + 1), .capacity = size};
    binding->expires = expires;
    binding->registrar = exchange->query->neighbour;
    next_hops_choose_detour(exchange, binding);
    binding->is_emergency = sip_registers_for_emergency(&exchange->request);
    binding->flow_number = device_flow_number(&exchange->request);
    binding->home_domain = put_kept(&texts, exchange->request.uri.host);
    binding->public_identity = put_kept(&texts, public_identity);
    binding->contact = put_kept(&texts, contact);
    binding->term_ioi = put_kept(&texts, term_ioi);
    binding->charging_addresses = put_kept(&texts, charging_addresses);
    if (!keep_list(&texts, response, HEADER_SERVICE_ROUTE, SERVICE_ROUTE_LIMIT,
                   &binding->service_route) ||
        !keep_list(&texts, response, HEADER_P_ASSOCIATED_URI, IDENTITY_LIMIT,
                   &binding->associated)) {
        free(binding);
        return NULL;
    }
    /* The identity in To may be barred, so it is asserted only where the registrar names none. */
    if (!binding->associated.length) {
        PUT(&texts, "<");
        put_text(&texts, public_identity);
        PUT(&texts, ">");
        binding->associated.length = bracketed;
    }
    return binding;
}

void binding_watch_route(struct registrar *registrar, const struct binding *binding)
{
    struct text routes = binding->service_route;
    struct sip_name_addr first;
    if (!binding->detour.count && sip_name_addr_next(&routes, &first))
        health_watch(registrar->health, &first.uri, binding->expires);
}

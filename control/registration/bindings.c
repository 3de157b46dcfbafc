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
    uint32_t seconds;
    return sip_seconds(sip_unquote(text), &seconds) ? seconds : DEFAULT_EXPIRY;
}

/* Of a Contact with these parameters. */
static uint32_t expiry_of(const struct sip_message *message, struct text parameters,
                          uint32_t unstated)
{
    struct text expires = sip_value(message, HEADER_EXPIRES);
    sip_parameter_find(parameters, TEXT("expires"), &expires);
    return expires.length ? seconds_in(expires) : unstated;
}

static uint32_t expiry_asked(const struct sip_message *request, const struct sip_name_addr *contact)
{
    return expiry_of(request, contact->parameters, DEFAULT_EXPIRY);
}

bool binding_is_withdrawn_by(const struct sip_message *request)
{
    struct sip_addresses contacts;
    if (!sip_addresses_read(request, HEADER_CONTACT, &contacts))
        return true; /* "*" */
    for (unsigned i = 0; i < contacts.count; i++)
        if (expiry_asked(request, &contacts.items[i]))
            return false;
    return contacts.count > 0;
}

/* Where its URI cannot be read, only its parameters can, and it is nobody's that we know. */
static void read_listed(struct text value, struct sip_name_addr *contact)
{
    struct text rest = value;
    if (sip_name_addr_next(&rest, contact))
        return;
    const char *bracket = memchr(value.data, '>', value.length), *end = text_end(value);
    const char *parameters = sip_skip_to_semicolon(bracket ? bracket : value.data, end);
    *contact = (struct sip_name_addr){.parameters = text_between(parameters, end)};
}

static bool parameters_agree(const struct sip_name_addr *a, const struct sip_name_addr *b,
                             struct text name)
{
    struct text one, other;
    return !sip_parameter_find(a->parameters, name, &one) ||
           !sip_parameter_find(b->parameters, name, &other) || text_equal_nocase(one, other);
}

static bool names_instance(const struct sip_name_addr *contact)
{
    return sip_parameter_find(contact->parameters, TEXT("+sip.instance"), NULL);
}

/* Against RFC 3261 10.3, registrars add and drop parameters and ports, and put the address that
 * they have seen in the place of a private one. */
static bool is_respelling(const struct exchange *exchange, const struct sip_name_addr *listed,
                          const struct sip_name_addr *asked)
{
    const struct sip_uri *theirs = &listed->uri, *ours = &asked->uri;
    if (!parameters_agree(listed, asked, TEXT("+sip.instance")) ||
        !parameters_agree(listed, asked, TEXT("reg-id")) ||
        sip_uri_parameter(theirs, TEXT("sos"), NULL) > sip_uri_parameter(ours, TEXT("sos"), NULL))
        return false;
    if (names_instance(listed) && names_instance(asked))
        return true;
    struct endpoint place;
    bool is_source =
        sip_uri_endpoint(theirs, &place) && endpoint_equal(&place, &exchange->query->source);
    bool is_same_place =
        sip_host_equal(theirs->host, ours->host) && sip_uri_port(theirs) == sip_uri_port(ours);
    return text_equal(theirs->user, ours->user) && (is_same_place || is_source);
}

struct grant {
    bool is_listed;
    uint32_t seconds;
    struct text contact;
};

static void grant_longest(struct grant *grant, uint32_t seconds, struct text contact)
{
    if (!grant->is_listed || seconds > grant->seconds)
        *grant = (struct grant){true, seconds, contact};
}

/* What a 200 says, by how sure we are that it speaks of this phone. */
struct grants {
    struct grant wanted;    /* a contact that the phone has asked to have bound */
    struct grant respelled; /* one of those, as it seems */
    struct grant former;    /* one that it is withdrawing, or has registered before */
    struct grant any;
};

static void match_listed(const struct exchange *exchange, const struct sip_addresses *asked,
                         const struct sip_name_addr *listed, uint32_t seconds,
                         struct grants *grants)
{
    for (const struct sip_name_addr *own = asked->items; own < asked->items + asked->count; own++) {
        bool is_wanted = expiry_asked(exchange->request, own) > 0;
        if (sip_uri_equal(&listed->uri, &own->uri))
            grant_longest(is_wanted ? &grants->wanted : &grants->former, seconds, listed->uri.text);
        else if (is_wanted && is_respelling(exchange, listed, own))
            grant_longest(&grants->respelled, seconds, listed->uri.text);
    }
}

/* Where the registrar states no expiry, the phone goes by the one that it has asked for. */
static struct grants read_grants(const struct exchange *exchange, const struct sip_addresses *asked,
                                 const struct binding *existing, uint32_t unstated)
{
    struct grants grants = {0};
    struct sip_values values = sip_values_of(exchange->response, HEADER_CONTACT);
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_name_addr listed;
        read_listed(value, &listed);
        uint32_t seconds = expiry_of(exchange->response, listed.parameters, unstated);
        grant_longest(&grants.any, seconds, TEXT(""));
        if (!listed.uri.text.length)
            continue;
        match_listed(exchange, asked, &listed, seconds, &grants);
        if (existing && sip_uri_equals_text(&listed.uri, existing->contact))
            grant_longest(&grants.former, seconds, listed.uri.text);
    }
    return grants;
}

/* The 200 lists every device of the user. A phone that has asked to be bound takes it for a yes,
 * and so do we unless it says 0. If its contact cannot be made out, it has the longest expiry that
 * it could have read there. */
uint32_t binding_granted(const struct exchange *exchange, const struct binding *existing,
                         struct text *contact)
{
    struct sip_addresses asked;
    if (!sip_addresses_read(exchange->request, HEADER_CONTACT, &asked))
        return 0; /* "*" */
    struct grant wish = {0};
    for (unsigned i = 0; i < asked.count; i++)
        grant_longest(&wish, expiry_asked(exchange->request, &asked.items[i]),
                      asked.items[i].uri.text);

    struct grants grants = read_grants(exchange, &asked, existing, wish.seconds);
    struct grant grant = grants.wanted.is_listed ? grants.wanted : grants.respelled;
    if (!grant.is_listed && wish.seconds) {
        uint32_t stated = expiry_of(exchange->response, TEXT(""), wish.seconds);
        bool goes_by_list = grants.any.is_listed && !sip_has(exchange->response, HEADER_EXPIRES);
        grant = (struct grant){true, goes_by_list ? grants.any.seconds : stated, wish.contact};
    }
    grant_longest(&grant, grants.former.seconds, grants.former.contact);
    *contact = grant.contact;
    return grant.seconds;
}

/* Joins the values of a header that are addresses. Without one of them a Service-Route would lead
 * elsewhere, so that must be read whole, but an identity is only one that the phone cannot use. */
static bool keep_list(struct builder *texts, const struct sip_message *message,
                      enum sip_header_id id, unsigned limit, struct text *list)
{
    size_t start = texts->length;
    struct sip_values values = sip_values_of(message, id);
    unsigned count = 0;
    for (struct text value; sip_values_next(&values, &value);) {
        struct sip_name_addr address;
        if (!sip_name_addr_next(&value, &address) || value.length) {
            if (id == HEADER_SERVICE_ROUTE)
                return false;
            continue;
        }
        if (count == limit)
            return false;
        if (count++)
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
    const struct sip_message *response = exchange->response;
    /* The first one stays: it may be barred, and so in no list by which it could be found. */
    struct text public_identity =
        existing ? existing->public_identity : exchange->request->to.uri.text;
    struct text term_ioi = term_ioi_of(response);
    struct text charging_addresses = sip_value(response, HEADER_P_CHARGING_FUNCTION_ADDRESSES);
    size_t associated = values_size(response, HEADER_P_ASSOCIATED_URI),
           bracketed = public_identity.length + strlen("<>");
    size_t size = public_identity.length + contact.length + exchange->request->uri.host.length +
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
    binding->is_emergency = sip_registers_for_emergency(exchange->request);
    binding->flow_number = device_flow_number(exchange->request);
    binding->home_domain = put_kept(&texts, exchange->request->uri.host);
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

void binding_watch_route(struct registry *registry, const struct binding *binding)
{
    struct text routes = binding->service_route;
    struct sip_name_addr first;
    if (!binding->detour.count && sip_name_addr_next(&routes, &first))
        health_watch(registry->health, &first.uri, binding->expires);
}

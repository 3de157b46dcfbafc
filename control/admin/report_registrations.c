#include "admin/reports.h"

enum { PAGE_SIZE = 200, INDEXES_PER_PAGE = 20000 };

/* Text from the network, made safe for JSON and for terminals. */
static json_t *printable(struct text text)
{
    char buffer[3 * REGISTER_RESPONSE_SIZE_LIMIT];
    struct builder builder = BUILDER_OVER(buffer);
    put_printable(&builder, text);
    return json_stringn(buffer, builder.length);
}

static json_int_t seconds_until(const struct registrar *registrar, uint64_t time)
{
    return time > registrar->now ? (json_int_t)((time - registrar->now + 999) / 1000) : 0;
}

static json_t *uris_of(struct text list)
{
    json_t *uris = json_array();
    struct sip_name_addr address;
    while (sip_name_addr_next(&list, &address))
        json_array_append_new(uris, printable(address.uri.text));
    return uris;
}

static json_t *identities_in(const struct binding *binding)
{
    json_t *uris = json_array();
    struct bound_identity identity;
    for (struct identity_walk walk = identities_of(binding); identity_next(&walk, &identity);)
        json_array_append_new(uris, printable(identity.uri));
    return uris;
}

static json_t *describe_binding(const struct registrar *registrar, const struct binding *binding)
{
    return json_pack("{so so sI so so so so sb}", "public_identity",
                     printable(binding->public_identity), "contact", printable(binding->contact),
                     "expires_in", seconds_until(registrar, binding->expires),
                     "associated_identities", identities_in(binding), "service_route",
                     uris_of(binding->service_route), "charging_function_addresses",
                     printable(binding->charging_addresses), "term_ioi",
                     printable(binding->term_ioi), "emergency", binding->is_emergency);
}

static json_t *describe_party(const struct sa_party *party)
{
    return json_pack("{sI sI si si}", "spi_c", (json_int_t)party->spi[PORT_CLIENT], "spi_s",
                     (json_int_t)party->spi[PORT_SERVER], "port_c", party->port[PORT_CLIENT],
                     "port_s", party->port[PORT_SERVER]);
}

static json_t *describe_set(const struct registrar *registrar,
                            const struct registration *registration, enum set_kind kind)
{
    static const char *const kinds[SETS_PER_FLOW] = {"temporary", "established", "old"};
    const struct sa_record *set = &registration->sets[kind];
    const struct suite *suite = &suites[set->agreement.suite];
    return json_pack("{ss sb ss ss sI so so}", "state", kinds[kind], "in_use",
                     kind == set_in_use(registration), "alg", suite->alg, "ealg", suite->ealg,
                     "expires_in", seconds_until(registrar, set->expires), "phone",
                     describe_party(&set->agreement.remote), "pcscf",
                     describe_party(&set->agreement.local));
}

static json_t *describe(const struct node *node, const struct registration *registration)
{
    const struct registrar *registrar = &node->control.registrar;
    json_t *bindings = json_array(), *sets = json_array();
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        json_array_append_new(bindings, describe_binding(registrar, binding));
    for (enum set_kind kind = SET_TEMPORARY; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]))
            json_array_append_new(sets, describe_set(registrar, registration, kind));
    return json_pack("{so ss ss ss ss sb sb ss ss so so}", "private_identity",
                     printable(text_of(registration->private_identity)), "address",
                     ip_string(&registration->phone.address).string, "interface",
                     node->config->settings.interfaces[registration->interface].name,
                     "authentication", mechanism_names[registration->mechanism], "transport",
                     transport_names[registration->association.transport], "behind_nat",
                     registration->association.behind_nat, "radio", registration->leg == LEG_RADIO,
                     "subscription", subscription_state_name(registration), "qos",
                     qos_backend_names[registration->signalling.backend], "bindings", bindings,
                     "sa_sets", sets);
}

json_t *report_registrations(struct node *node, const json_t *request)
{
    uint32_t highest = node->control.registrar.registrations.highest;
    uint32_t index = (uint32_t)json_integer_value(json_object_get(request, "cursor"));
    json_t *page = json_array();
    for (unsigned looked = 0;
         index <= highest && looked < INDEXES_PER_PAGE && json_array_size(page) < PAGE_SIZE;
         looked++, index++) {
        const struct registration *registration = registrar_at(&node->control.registrar, index);
        if (registration && registration->bindings)
            json_array_append_new(page, describe(node, registration));
    }
    return json_pack("{so so*}", "registrations", page, "next",
                     index <= highest ? json_integer(index) : NULL);
}

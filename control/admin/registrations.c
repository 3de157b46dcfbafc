/* The verbs that go through the registrations. */
#include <imsedge/policy/esp_secrets.h>

#include "admin/reports.h"
#include "regevent/regevent.h"

enum { PAGE_SIZE = 200, INDEXES_PER_PAGE = 8192 };

static json_int_t seconds_until(const struct registry *registry, uint64_t time)
{
    return time > registry->now ? (json_int_t)((time - registry->now + 999) / 1000) : 0;
}

static json_t *uris_of(struct text list)
{
    json_t *uris = json_array();
    struct sip_name_addr address;
    while (sip_name_addr_next(&list, &address))
        json_array_append_new(uris, report_text(address.uri.text));
    return uris;
}

static json_t *identities_in(const struct binding *binding)
{
    json_t *uris = json_array();
    struct bound_identity identity;
    for (struct identity_walk walk = identities_of(binding); identity_next(&walk, &identity);)
        json_array_append_new(uris, report_text(identity.uri));
    return uris;
}

static json_t *describe_binding(const struct registry *registry, const struct binding *binding)
{
    return json_pack(
        "{so so sI so so so so sb}", "public_identity", report_text(binding->public_identity),
        "contact", report_text(binding->contact), "expires_in",
        seconds_until(registry, binding->expires), "associated_identities", identities_in(binding),
        "service_route", uris_of(binding->service_route), "charging_function_addresses",
        report_text(binding->charging_addresses), "term_ioi", report_text(binding->term_ioi),
        "emergency", binding->is_emergency);
}

static json_t *describe_party(const struct sa_party *party)
{
    return json_pack("{sI sI si si}", "spi_c", (json_int_t)party->spi[PORT_CLIENT], "spi_s",
                     (json_int_t)party->spi[PORT_SERVER], "port_c", party->port[PORT_CLIENT],
                     "port_s", party->port[PORT_SERVER]);
}

static json_t *describe_set(const struct registry *registry,
                            const struct registration *registration, enum set_kind kind)
{
    static const char *const kinds[SETS_PER_FLOW] = {"temporary", "established", "old"};
    const struct sa_record *set = &registration->sets[kind];
    const struct suite *suite = &suites[set->agreement.suite];
    return json_pack("{ss sb ss ss sI so so}", "state", kinds[kind], "in_use",
                     kind == set_in_use(registration), "alg", suite->alg, "ealg", suite->ealg,
                     "expires_in", seconds_until(registry, set->expires), "phone",
                     describe_party(&set->agreement.remote), "pcscf",
                     describe_party(&set->agreement.local));
}

static json_t *describe(const struct node *node, const struct registration *registration)
{
    const struct registry *registry = &node->control.registry;
    json_t *bindings = json_array(), *sets = json_array();
    for (const struct binding *binding = registration->bindings; binding; binding = binding->next)
        json_array_append_new(bindings, describe_binding(registry, binding));
    for (enum set_kind kind = SET_TEMPORARY; kind <= SET_OLD; kind++)
        if (set_name(&registration->sets[kind]))
            json_array_append_new(sets, describe_set(registry, registration, kind));
    return json_pack("{so ss ss ss ss sb sb ss ss so so}", "private_identity",
                     report_text(text_of(registration->private_identity)), "address",
                     ip_string(&registration->phone.address).string, "interface",
                     node->config->settings.interfaces[registration->interface].name,
                     "authentication", mechanism_names[registration->mechanism], "transport",
                     transport_names[registration->association.transport], "behind_nat",
                     registration->association.behind_nat, "radio", registration->leg == LEG_RADIO,
                     "subscription", subscription_state_name(registration), "qos",
                     qos_backend_names[registration->signalling.backend], "bindings", bindings,
                     "sa_sets", sets);
}

static bool is_selected(const struct registration *registration, const struct selector *selector)
{
    const struct profile *profile = registration->profile;
    if (selector_is_address(selector, &registration->phone.address) ||
        selector_has_name(selector, text_of(registration->private_identity)))
        return true;
    for (uint32_t i = 0; profile && selector->name_count && i < profile->identity_count; i++)
        if (selector_has_name(selector, profile->identities[i].uri))
            return true;
    return registration->bindings &&
           selector_has_name(selector, registration->bindings->public_identity);
}

/* Adds to the page. False if the next page must start with this one. */
typedef bool visitor(struct node *node, const struct registration *registration, json_t *page);

static json_t *walk(const struct inquiry *inquiry, const char *name, visitor *visit)
{
    const struct registry *registry = &inquiry->node->control.registry;
    uint32_t index = inquiry->cursor ? (uint32_t)inquiry->cursor : 1,
             highest = registry->registrations.highest;
    json_t *page = json_array();
    for (unsigned looked = 0;
         index <= highest && looked < INDEXES_PER_PAGE && json_array_size(page) < PAGE_SIZE;
         looked++, index++) {
        const struct registration *registration = registry_at(registry, index);
        if (registration && is_selected(registration, &inquiry->selector) &&
            !visit(inquiry->node, registration, page))
            break;
    }
    return json_pack("{so so*}", name, page, "next", index <= highest ? json_integer(index) : NULL);
}

static bool add_registration(struct node *node, const struct registration *registration,
                             json_t *page)
{
    if (registration->bindings)
        json_array_append_new(page, describe(node, registration));
    return true;
}

json_t *report_registrations(const struct inquiry *inquiry)
{
    return walk(inquiry, "registrations", add_registration);
}

/* Also of one that is still being authenticated. */
static bool add_aliases(struct node *node, const struct registration *registration, json_t *page)
{
    const struct profile *profile = registration->profile;
    (void)node;
    json_array_append_new(page, report_address(&registration->phone.address));
    json_array_append_new(page, report_text(text_of(registration->private_identity)));
    for (uint32_t i = 0; profile && i < profile->identity_count; i++)
        json_array_append_new(page, report_text(profile->identities[i].uri));
    if (registration->bindings)
        json_array_append_new(page, report_text(registration->bindings->public_identity));
    return true;
}

json_t *report_aliases(const struct inquiry *inquiry)
{
    return walk(inquiry, "aliases", add_aliases);
}

static bool add_sas(struct node *node, const struct registration *registration, json_t *page)
{
    for (enum set_kind kind = SET_TEMPORARY; kind <= SET_OLD; kind++) {
        if (!set_name(&registration->sets[kind]))
            continue;
        json_t *set = describe_set(&node->control.registry, registration, kind);
        json_object_set_new(set, "private_identity",
                            report_text(text_of(registration->private_identity)));
        json_object_set_new(set, "address", report_address(&registration->phone.address));
        json_array_append_new(page, set);
    }
    return true;
}

json_t *report_sas(const struct inquiry *inquiry)
{
    return walk(inquiry, "sa_sets", add_sas);
}

static bool add_keys(struct node *node, const struct registration *registration, json_t *page)
{
    const struct ip_prefix *own = &node->config->settings.interfaces[registration->interface]
                                       .addresses[ip_family(&registration->phone.address)];
    char lines[WIRESHARK_SET_SIZE];
    for (const struct sa_record *set = registration->sets; set < registration->sets + SETS_PER_FLOW;
         set++) {
        struct builder out = BUILDER_OVER(lines);
        if (set_name(set))
            put_wireshark_sas(&out, &own->address, &set->agreement, &set->keys);
        for (struct text rest = builder_text(&out); rest.length;)
            json_array_append_new(page, report_text(text_split(&rest, '\n')));
    }
    explicit_bzero(lines, sizeof lines);
    return true;
}

json_t *export_sas(const struct inquiry *inquiry)
{
    if (!inquiry->cursor)
        log_milestone("the keys of %s are being exported",
                      inquiry->selector.is_everyone ? "all SAs" : "a user's SAs");
    return walk(inquiry, "lines", add_keys);
}

/* TS 24.229 5.2.8.1. */
static bool release(struct node *node, const struct registration *registration, json_t *page)
{
    return !registration->is_published ||
           (registry_release(&node->control.registry, registration) &&
            json_array_append_new(page, json_true()) == 0);
}

json_t *release_phones(const struct inquiry *inquiry)
{
    return walk(inquiry, "phones", release);
}

static bool deregister(struct node *node, const struct registration *registration, json_t *page)
{
    return !registration->bindings || (registry_revoke(&node->control.registry, registration) &&
                                       json_array_append_new(page, json_true()) == 0);
}

json_t *deregister_phones(const struct inquiry *inquiry)
{
    return walk(inquiry, "phones", deregister);
}

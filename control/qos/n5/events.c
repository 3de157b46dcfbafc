/* EventsNotification and AcceptableServiceInfo (TS 29.514 5.6.2). A member of the wrong type reads
 * as absent. */
#include <stdlib.h>

#include "qos/n5/n5.h"

struct text n5_text(const json_t *object, const char *name)
{
    const char *string = json_string_value(json_object_get(object, name));
    return text_of(string ? string : "");
}

static uint32_t number_of(const json_t *value)
{
    json_int_t number = json_is_integer(value) ? json_integer_value(value) : -1;
    return number >= 0 && number <= UINT32_MAX ? (uint32_t)number : UINT32_MAX;
}

static enum access_class access_of(struct text rat)
{
    static const struct {
        const char *start;
        enum access_class class;
    } classes[] = {{"NR", ACCESS_NR},         {"EUTRA", ACCESS_E_UTRAN},
                   {"NBIOT", ACCESS_E_UTRAN}, {"LTE-M", ACCESS_E_UTRAN},
                   {"WLAN", ACCESS_WLAN},     {"TRUSTED_WLAN", ACCESS_WLAN},
                   {"UTRA", ACCESS_UTRAN},    {"GERA", ACCESS_GERAN}};
    for (size_t i = 0; i < LENGTH_OF(classes); i++)
        if (text_starts_with(rat, text_of(classes[i].start)))
            return classes[i].class;
    return ACCESS_UNKNOWN;
}

/* Returns the components that an array of Flows names, and adds to `*flows`. */
static uint32_t read_flows(const json_t *list, uint32_t *flows)
{
    uint32_t components = json_array_size(list) ? 0 : ALL_COMPONENTS;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i), *numbers = json_object_get(entry, "fNums");
        uint32_t component = number_of(json_object_get(entry, "medCompN"));
        components |= report_component(component);
        *flows |= json_array_size(numbers) ? 0 : report_flow(component, 0);
        for (size_t j = 0; j < json_array_size(numbers); j++)
            *flows |= report_flow(component, number_of(json_array_get(numbers, j)));
    }
    return components;
}

static void read_allocation(const json_t *notification, const json_t *event, struct report *report)
{
    const json_t *list = json_object_get(notification, "failedResourcAllocReports");
    if (!json_array_size(list))
        report->lost |= read_flows(json_object_get(event, "flows"), &(uint32_t){0});
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i);
        bool is_active = text_equal(n5_text(entry, "mcResourcStatus"), TEXT("ACTIVE"));
        *(is_active ? &report->recovered : &report->lost) |=
            read_flows(json_object_get(entry, "flows"), &(uint32_t){0});
    }
}

static void read_charging(const json_t *notification, struct report *report)
{
    const json_t *address = json_object_get(notification, "anChargAddr"),
                 *ids = json_object_get(notification, "anChargIds");
    if (!ip_parse(n5_text(address, "anChargIpv4Addr"), &report->gateway) &&
        !ip_parse(n5_text(address, "anChargIpv6Addr"), &report->gateway))
        report->gateway = (struct ip_address){{0}};
    for (size_t i = 0; i < json_array_size(ids) && report->bearer_count < REPORTED_BEARER_LIMIT;
         i++) {
        const json_t *entry = json_array_get(ids, i),
                     *value = json_object_get(entry, "accNetChaIdValue");
        if (!json_is_integer(value))
            continue;
        struct reported_bearer *bearer = &report->bearers[report->bearer_count++];
        for (bearer->id_length = 0; bearer->id_length < 4; bearer->id_length++)
            bearer->id[bearer->id_length] =
                (uint8_t)(number_of(value) >> (24 - 8 * bearer->id_length));
        read_flows(json_object_get(entry, "flows"), &bearer->flows);
    }
}

void n5_read_events(const json_t *notification, struct report *report)
{
    const json_t *events = json_object_get(notification, "evNotifs");
    report->access_class = (uint8_t)access_of(n5_text(notification, "ratType"));
    read_charging(notification, report);
    for (size_t i = 0; i < json_array_size(events); i++)
        if (text_equal(n5_text(json_array_get(events, i), "event"),
                       TEXT("FAILED_RESOURCES_ALLOCATION")))
            read_allocation(notification, json_array_get(events, i), report);
}

/* A BitRate of TS 29.571, such as "12.5 Kbps". */
static void read_bandwidths(const json_t *object, struct outcome *outcome)
{
    static const char *const names[] = {"marBwDl", "marBwUl"};
    static const char *const units[] = {" bps", " Kbps", " Mbps", " Gbps", " Tbps"};
    for (size_t i = 0; i < LENGTH_OF(names); i++) {
        const char *text = n5_text(object, names[i]).data;
        char *unit;
        double rate = strtod(text, &unit);
        for (size_t power = 0; ascii_is_digit(*text) && power < LENGTH_OF(units); power++) {
            if (strcmp(unit, units[power]) == 0)
                outcome_accept_bandwidth(outcome, rate < UINT32_MAX ? (uint32_t)rate : UINT32_MAX);
            rate *= 1000;
        }
    }
}

void n5_read_acceptable(const json_t *acceptable, struct outcome *outcome)
{
    json_t *components = json_object_get(acceptable, "accBwMedComps"), *component;
    const char *name;
    read_bandwidths(acceptable, outcome);
    json_object_foreach (components, name, component)
        read_bandwidths(component, outcome);
}

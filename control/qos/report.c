#include "qos/report.h"

uint32_t report_flow(uint32_t component, uint32_t flow)
{
    if (component >= COMPONENT_NUMBERS || flow > FLOWS_PER_COMPONENT)
        return 0;
    uint32_t within = flow ? 1U << (flow - 1) : (1U << FLOWS_PER_COMPONENT) - 1;
    return within << component * FLOWS_PER_COMPONENT;
}

static void put_flows(struct builder *out, uint32_t flows, const struct service *service)
{
    bool is_first = true;
    for (unsigned i = 0; i < service->count; i++) {
        const struct component *component = &service->components[i];
        for (unsigned flow = 1; flow <= component->flow_count; flow++) {
            if (flows && !(flows & report_flow(component->number, flow)))
                continue;
            if (is_first)
                PUT(out, ";flow-id=({");
            else
                PUT(out, ",{");
            put_number(out, component->number);
            PUT(out, ",");
            put_number(out, flow);
            PUT(out, "}");
            is_first = false;
        }
    }
    if (!is_first)
        PUT(out, ")");
}

__attribute__((flatten)) void report_put_charging(struct builder *out, const struct report *report,
                                                  const struct service *service)
{
    /* The last is of later releases. */
    static const struct {
        const char *gateway, *list, *item, *id;
    } forms[] = {
        [CORE_GPRS] = {"ggsn=", ";pdp-info=\"", "pdp-item=", ";pdp-sig=no;gcid="},
        [CORE_EPS] = {"pdngw=", ";eps-info=\"", "eps-item=", ";eps-sig=no;ecid="},
        [CORE_5GS] = {"smf=", ";5gs-info=\"", "5gs-item=", ";5gscid="},
    };
    if (!forms[report->core].gateway)
        return;
    put_string(out, forms[report->core].gateway);
    put_host(out, &report->gateway);
    if (report->core == CORE_GPRS)
        PUT(out, ";auth-token=0");
    for (unsigned i = 0; i < report->bearer_count; i++) {
        const struct reported_bearer *bearer = &report->bearers[i];
        put_string(out, i ? "," : forms[report->core].list);
        put_string(out, forms[report->core].item);
        put_number(out, i + 1);
        put_string(out, forms[report->core].id);
        size_t start = out->length;
        put_hex(out, bearer->id, bearer->id_length);
        for (char *digit = out->data + start; digit < out->data + out->length; digit++)
            *digit = (char)(*digit >= 'a' ? *digit - 'a' + 'A' : *digit); /* HEXDIG */
        put_flows(out, bearer->flows, service);
    }
    if (report->bearer_count)
        PUT(out, "\"");
}

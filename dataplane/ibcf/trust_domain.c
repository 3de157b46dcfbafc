/* TS 24.229 4.4, 4.5 and 5.10.3.2: the table of the trust domain at the border, and the procedures
 * that look at a header's value. */
#include "ibcf/ibcf.h"

/* NULL is our own network. */
static sip_header_set barred_from(const struct border_peer *peer)
{
    if (!peer)
        return 0;
    return peer->is_trusted ? TRUST_BARRED_FROM(PARTY_TRUSTED)
                            : TRUST_BARRED_FROM(PARTY_UNTRUSTED) & ~peer->trusted_headers;
}

static sip_header_set barred_to(const struct border_peer *peer)
{
    if (!peer)
        return 0;
    return peer->is_trusted ? TRUST_BARRED_TO(PARTY_TRUSTED)
                            : TRUST_BARRED_TO(PARTY_UNTRUSTED) & ~peer->trusted_headers;
}

bool trust_domain_admits(const struct border_peer *peer, enum sip_header_id id)
{
    return !sip_header_set_has(barred_from(peer), id);
}

static bool names_network(const struct sip_message *message, const struct border_peer *peer)
{
    return sip_has(message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
           !sip_repeats(message, HEADER_P_PRIVATE_NETWORK_INDICATION) &&
           (!peer->private_network[0] || sip_value_is(message, HEADER_P_PRIVATE_NETWORK_INDICATION,
                                                      text_of(peer->private_network)));
}

/* 5.10.3.2 steps 1A and 1B, and 5.10.2.2 step 5A. Returns whether the header goes. */
static bool screen_private_traffic(struct border_message *context, bool is_initial)
{
    const struct border_peer *from = context->from, *to = context->to;
    bool may_leave =
        !to || (to->private_traffic == PRIVATE_ALWAYS
                    ? !names_network(context->message, to) && to->is_trusted
                    : to->private_traffic == PRIVATE_ALLOWED ||
                          trust_domain_admits(to, HEADER_P_PRIVATE_NETWORK_INDICATION));
    if (from && from->private_traffic == PRIVATE_ALWAYS && is_initial && may_leave) {
        struct builder *out = sip_edit_append(context->edit);
        PUT(out, "P-Private-Network-Indication: ");
        put_string(out, from->private_network);
        PUT(out, "\r\n");
    }
    return !may_leave || (from && !(from->private_traffic == PRIVATE_ALLOWED &&
                                    names_network(context->message, from)));
}

/* 4.5.3.2: what the access network has said stays in ours. So does the name of the ICID's maker. */
static void trim_charging_vector(struct border_message *context, struct text value)
{
    struct sip_parameter parameter;
    const char *first_end = sip_parameter_scan(value.data, text_end(value), &parameter);
    struct text rest = text_between(first_end ? first_end : value.data, text_end(value));
    for (const char *start = rest.data; sip_parameter_next(&rest, &parameter); start = rest.data) {
        struct text name = parameter.name;
        bool stays =
            SIP_TOKEN_IS(name, "orig-ioi") || SIP_TOKEN_IS(name, "term-ioi") ||
            SIP_TOKEN_IS(name, "transit-ioi") ||
            (!(context->hidden & HIDE_CHARGING) &&
             (SIP_TOKEN_IS(name, "icid-generated-at") || SIP_TOKEN_IS(name, "related-icid") ||
              SIP_TOKEN_IS(name, "related-icid-generated-at")));
        if (!stays)
            sip_edit_replace(context->edit, text_between(start, rest.data));
    }
    if (rest.length)
        sip_edit_replace(context->edit, rest);
}

/* 4.4.15: "iotl" is in the Request-URI and the Route. */
static void screen_destination(struct border_message *context, struct request *request,
                               sip_header_set barred)
{
    struct routes *routes = &request->routes;
    size_t start = context->scratch.length;
    if (trust_put_without_parameters(&context->scratch, request->uri.text, barred))
        context_change_uri(context, request, request->uri.text, context_text(context, start));
    if (!context->is_outward) /* a route into our network is one that it has given out */
        return;
    for (unsigned i = routes->first; i < routes->list.count; i++) {
        struct sip_name_addr *route = &routes->list.items[i], screened;
        start = context->scratch.length;
        if (trust_put_without_parameters(&context->scratch, route->text,
                                         barred & HEADERS(PARAMETER_IOTL)) &&
            sip_name_addr_parse(context_text(context, start), &screened)) {
            *route = screened;
            routes->rewritten = true;
        }
    }
}

void trust_domain_apply(struct border_message *context, struct request *request)
{
    const struct sip_message *message = context->message;
    sip_header_set removed = barred_from(context->from) | barred_to(context->to);
    if (context->service.length)
        removed = emergency_keep_caller(context, removed);
    else if (context->is_vital)
        removed &= ~HEADERS(PSAP_CALLBACK);
    removed &= ~HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (screen_private_traffic(context, request && !message->to.tag.length))
        removed |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (context->to && !(removed & HEADERS(P_CHARGING_VECTOR)) &&
        (sip_repeats(message, HEADER_P_CHARGING_VECTOR) || !sip_icid_of(message).length))
        removed |= HEADERS(P_CHARGING_VECTOR);
    context->changes_parties |= trust_remove(context->edit, removed);
    if (context->to && !(removed & HEADERS(P_CHARGING_VECTOR)))
        trim_charging_vector(context, sip_value(message, HEADER_P_CHARGING_VECTOR));
    if (request && context->is_initial && removed & HEADERS(PARAMETER_IOTL))
        screen_destination(context, request, removed);
}

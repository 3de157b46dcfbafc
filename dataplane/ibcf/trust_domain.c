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
static bool screen_private_traffic(struct crossing *crossing, bool is_initial)
{
    const struct border_peer *from = crossing->from, *to = crossing->to;
    bool may_leave =
        !to || (to->private_traffic == PRIVATE_ALWAYS
                    ? !names_network(crossing->message, to) && to->is_trusted
                    : to->private_traffic == PRIVATE_ALLOWED ||
                          trust_domain_admits(to, HEADER_P_PRIVATE_NETWORK_INDICATION));
    if (from && from->private_traffic == PRIVATE_ALWAYS && is_initial && may_leave) {
        struct builder *out = sip_edit_append(crossing->edit);
        PUT(out, "P-Private-Network-Indication: ");
        put_string(out, from->private_network);
        PUT(out, "\r\n");
    }
    return !may_leave || (from && !(from->private_traffic == PRIVATE_ALLOWED &&
                                    names_network(crossing->message, from)));
}

/* 4.5.3.2: what the access network has said stays in ours. So does the name of the ICID's maker. */
static void trim_charging_vector(struct crossing *crossing, struct text value)
{
    struct sip_parameter parameter;
    const char *first_end = sip_parameter_scan(value.data, text_end(value), &parameter);
    struct text rest = text_between(first_end ? first_end : value.data, text_end(value));
    for (const char *start = rest.data; sip_parameter_next(&rest, &parameter); start = rest.data) {
        struct text name = parameter.name;
        bool stays =
            SIP_TOKEN_IS(name, "orig-ioi") || SIP_TOKEN_IS(name, "term-ioi") ||
            SIP_TOKEN_IS(name, "transit-ioi") ||
            (!(crossing->hidden & HIDE_CHARGING) &&
             (SIP_TOKEN_IS(name, "icid-generated-at") || SIP_TOKEN_IS(name, "related-icid") ||
              SIP_TOKEN_IS(name, "related-icid-generated-at")));
        if (!stays)
            sip_edit_replace(crossing->edit, text_between(start, rest.data));
    }
    if (rest.length)
        sip_edit_replace(crossing->edit, rest);
}

/* 4.4.15: "iotl" is in the Request-URI and the Route. */
static void screen_destination(struct crossing *crossing, struct request *request,
                               sip_header_set barred)
{
    struct routes *routes = &request->routes;
    size_t start = crossing->scratch.length;
    if (trust_put_without_parameters(&crossing->scratch, request->uri.text, barred))
        crossing_change_uri(crossing, request, request->uri.text, crossing_text(crossing, start));
    if (!crossing->is_outward) /* a route into our network is one that it has given out */
        return;
    for (unsigned i = routes->first; i < routes->list.count; i++) {
        struct sip_name_addr *route = &routes->list.items[i], screened;
        start = crossing->scratch.length;
        if (trust_put_without_parameters(&crossing->scratch, route->text,
                                         barred & HEADERS(PARAMETER_IOTL)) &&
            sip_name_addr_parse(crossing_text(crossing, start), &screened)) {
            *route = screened;
            routes->rewritten = true;
        }
    }
}

void trust_domain_apply(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = crossing->message;
    sip_header_set removed = barred_from(crossing->from) | barred_to(crossing->to);
    if (crossing->service.length)
        removed = emergency_keep_caller(crossing, removed);
    else if (crossing->is_vital)
        removed &= ~HEADERS(PSAP_CALLBACK);
    removed &= ~HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (screen_private_traffic(crossing, request && !message->to.tag.length))
        removed |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (crossing->to && !(removed & HEADERS(P_CHARGING_VECTOR)) &&
        (sip_repeats(message, HEADER_P_CHARGING_VECTOR) || !sip_icid_of(message).length))
        removed |= HEADERS(P_CHARGING_VECTOR);
    crossing->changes_parties |= trust_remove(crossing->edit, removed);
    if (crossing->to && !(removed & HEADERS(P_CHARGING_VECTOR)))
        trim_charging_vector(crossing, sip_value(message, HEADER_P_CHARGING_VECTOR));
    if (request && crossing->is_initial && removed & HEADERS(PARAMETER_IOTL))
        screen_destination(crossing, request, removed);
}

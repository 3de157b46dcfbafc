/* TS 24.229 4.4, 4.5 and 5.10.3.2: what does not cross the border, or not to and from a peer that
 * is outside the trust domain. */
#include "ibcf/ibcf.h"

#define NEVER_CROSSING (HEADERS(P_CHARGING_FUNCTION_ADDRESSES) | HEADERS(P_MEDIA_AUTHORIZATION))

#define FOR_THE_TRUSTED \
    (HEADERS(P_ACCESS_NETWORK_INFO) | HEADERS(P_ASSERTED_SERVICE) | HEADERS(P_CHARGING_VECTOR) | \
     HEADERS(P_PRIVATE_NETWORK_INDICATION) | HEADERS(P_PROFILE_KEY) | HEADERS(P_SERVED_USER) | \
     HEADERS(RESOURCE_PRIORITY))

#define FROM_THE_TRUSTED \
    (FOR_THE_TRUSTED | HEADERS(FEATURE_CAPS) | HEADERS(P_ASSERTED_IDENTITY) | \
     HEADERS(P_EARLY_MEDIA) | HEADERS(P_VISITED_NETWORK_ID))

static sip_header_set distrusted(const struct border_peer *peer, sip_header_set headers)
{
    return !peer || peer->is_trusted ? 0 : headers & ~peer->trusted_headers;
}

bool trust_domain_admits(const struct border_peer *peer, enum sip_header_id id)
{
    return !distrusted(peer, sip_header_set_of(id));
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

static void remove_categories(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = crossing->message;
    SIP_FOR_EACH_HEADER (header, message, HEADER_P_ASSERTED_IDENTITY)
        sip_edit_remove_category(crossing->edit, sip_header_value(message, header));
    unsigned before = crossing->edit->count;
    if (request)
        sip_edit_remove_category(crossing->edit, message->from.uri.text);
    crossing->changes_parties |= crossing->edit->count != before;
}

void trust_domain_apply(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = crossing->message;
    sip_header_set removed =
        NEVER_CROSSING | distrusted(crossing->from, FROM_THE_TRUSTED) |
        distrusted(crossing->to, FOR_THE_TRUSTED | (request ? 0 : HEADERS(REASON)));
    removed &= ~HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (screen_private_traffic(crossing, request && !message->to.tag.length))
        removed |= HEADERS(P_PRIVATE_NETWORK_INDICATION);
    if (crossing->to && !(removed & HEADERS(P_CHARGING_VECTOR)) &&
        (sip_repeats(message, HEADER_P_CHARGING_VECTOR) || !sip_icid_of(message).length))
        removed |= HEADERS(P_CHARGING_VECTOR);
    sip_edit_remove(crossing->edit, removed);
    if (crossing->to && !(removed & HEADERS(P_CHARGING_VECTOR)))
        trim_charging_vector(crossing, sip_value(message, HEADER_P_CHARGING_VECTOR));
    if ((crossing->from && !crossing->from->is_trusted) ||
        (crossing->to && !crossing->to->is_trusted))
        remove_categories(crossing, request);
}

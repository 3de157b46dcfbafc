#include "lab/base/border.h"

#include "lab/base/volte.h"

#define HIDDEN_PREFIX "10.9."
#define HIDDEN_NAME "pcscf1.site"
#define LAST_VIA "SIP/2.0/UDP " HIDDEN_PREFIX "4.20:5064;branch=z9hG4bK"
#define VIAS \
    "Via: SIP/2.0/UDP $n;branch=z9hG4bK$k$e\r\n" \
    "Via: SIP/2.0/UDP " HIDDEN_NAME ".$d;branch=z9hG4bK$k.1\r\n" \
    "Via: " LAST_VIA "$k.2;rport=5062\r\n" \
    "Max-Forwards: 70\r\n"
#define FIRST_RECORDED "<sip:f2a71c09e4@" HIDDEN_PREFIX "0.3:5060;lr>"
#define TRAILER VOLTE_ACCESS_NETWORK VOLTE_USER_AGENT

const char border_vias[] = VIAS;
const char border_trailer[] = TRAILER;

/* bench/volte-invite.sip, as an S-CSCF would send it on. */
const char border_invite[] =
    "INVITE sip:$t@peer.example.net;user=phone SIP/2.0\r\n" VIAS "Route: <sip:$b;lr>\r\n"
    "Record-Route: <sip:mo@$n;lr>\r\n"
    "Record-Route: " FIRST_RECORDED "\r\n"
    "From: <sip:$m@$d>;tag=91d0c47be2\r\n"
    "To: <sip:$t@$d;user=phone>\r\n"
    "Call-ID: $kb2a7@" HIDDEN_PREFIX "4.20\r\n"
    "CSeq: 1 INVITE\r\n"
    "Contact: <sip:$i@" HIDDEN_PREFIX "4.20:5064>" VOLTE_CALLER_FEATURES
    "P-Asserted-Identity: <sip:$m@$d>\r\n"
    "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel\r\n"
    "P-Charging-Vector: icid-value=$k;icid-generated-at=" HIDDEN_PREFIX "0.3;orig-ioi=$d\r\n"
    "P-Early-Media: supported\r\n" VOLTE_CAPABILITIES TRAILER;

static bool has(struct text text, const char *piece)
{
    return memmem(text.data, text.length, piece, strlen(piece));
}

const char *border_fault_outside(const struct sip_message *request)
{
    struct text head = {request->text.data, request->head.headers_end};
    if (has(head, HIDDEN_PREFIX) || has(head, HIDDEN_NAME) || has(head, "198.19."))
        return "an inside host has reached the peer";
    if (request->head.present & (HEADERS(P_ACCESS_NETWORK_INFO) | HEADERS(P_CHARGING_VECTOR) |
                                 HEADERS(P_ASSERTED_SERVICE)) ||
        has(head, "\nUser-Agent:"))
        return "a screened header has reached the peer";
    if (request->method == METHOD_INVITE && (!sip_has(request, HEADER_P_ASSERTED_IDENTITY) ||
                                             !text_starts_with(request->body, TEXT("v=0\r\n"))))
        return "the identity or the body is lost";
    if (request->method == METHOD_CANCEL) /* the proxy's own, RFC 3261 9.1 and 16.8 */
        return NULL;
    return request->max_forwards == 69 ? NULL : "Max-Forwards is not 69";
}

/* Returns how many there are. */
static unsigned last_value(const struct sip_message *message, enum sip_header_id id,
                           struct text *last)
{
    struct sip_values values = sip_values_of(message, id);
    unsigned count = 0;
    for (struct text value; sip_values_next(&values, &value); count++)
        *last = value;
    return count;
}

const char *border_fault_inside(const struct sip_message *response)
{
    struct text last = TEXT("");
    if (last_value(response, HEADER_VIA, &last) != BORDER_OWN_VIAS ||
        !text_starts_with(last, TEXT(LAST_VIA)))
        return "the Vias are not restored";
    if (last_value(response, HEADER_RECORD_ROUTE, &last) && !text_equal(last, TEXT(FIRST_RECORDED)))
        return "the Record-Route is not restored";
    return NULL;
}

/* The parts of a VoLTE call that both ends send. They follow bench/volte-invite.sip. */
#pragma once

#include "lab/base/outgoing.h"

#define VOLTE_ICSI "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\""
#define VOLTE_ALLOW \
    "Allow: INVITE,ACK,CANCEL,BYE,UPDATE,PRACK,MESSAGE,REFER,NOTIFY,INFO,OPTIONS\r\n"
#define VOLTE_ACCESS_NETWORK \
    "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101\r\n"
#define VOLTE_USER_AGENT "User-Agent: Example VoLTE phone 1.0\r\n"
/* From the end of the Contact's URI. */
#define VOLTE_CALLER_FEATURES \
    ";+sip.instance=\"<urn:gsma:imei:00000000-000101-0>\";" VOLTE_ICSI \
    ";+g.3gpp.mid-call;+g.3gpp.srvcc-alerting;+g.3gpp.ps2cs-srvcc-orig-pre-alerting;audio\r\n" \
    "Accept-Contact: *;" VOLTE_ICSI "\r\n"
#define VOLTE_CAPABILITIES \
    "Supported: " \
    "100rel,precondition,timer,replaces,histinfo,tdialog,norefersub,199\r\n" VOLTE_ALLOW \
    "Accept: application/sdp,application/3gpp-ims+xml\r\n" \
    "Session-Expires: 1800\r\n" \
    "Min-SE: 90\r\n"

#define VOLTE_SESSION_TIMER \
    "Supported: timer,replaces\r\nRequire: timer\r\nSession-Expires: 1800;refresher=uac\r\n"

/* What the lab's media gateway puts into an SDP. */
#define VOLTE_ANCHORED_CONNECTION "c=IN IP4 198.18.4.1\r\n"

/* The last three are those of a call with preconditions (RFC 3312), after its first offer. */
enum sdp_role { SDP_OFFER, SDP_ANSWER, SDP_EARLY_ANSWER, SDP_RESERVED_OFFER, SDP_SECOND_ANSWER };

/* Ends a message: Content-Type, Content-Length and the body. */
void volte_put_sdp(struct builder *out, enum sdp_role role, const struct ip_address *address);
/* What is wrong with one of those bodies after a proxy, or NULL. */
const char *volte_fault_in_sdp(const struct lab *lab, struct text body);
/* Ends a 180 or a 200 to `invite`, after the caller's own Contact. */
void volte_put_answer(struct builder *out, const struct sip_message *invite, unsigned status,
                      const struct ip_address *address);

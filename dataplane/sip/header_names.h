/* The headers that some rule looks at. Any other is HEADER_OTHER, and passes through untouched. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* X(symbol, name, compact name or 0). Those of an ordinary call are among the first 63, which the
 * scanner notes faster. */
#define SIP_HEADER_LIST(X) \
    X(VIA, "Via", 'v') \
    X(FROM, "From", 'f') \
    X(TO, "To", 't') \
    X(CALL_ID, "Call-ID", 'i') \
    X(CSEQ, "CSeq", 0) \
    X(MAX_FORWARDS, "Max-Forwards", 0) \
    X(CONTENT_LENGTH, "Content-Length", 'l') \
    X(CONTENT_TYPE, "Content-Type", 'c') \
    X(CONTACT, "Contact", 'm') \
    X(ROUTE, "Route", 0) \
    X(RECORD_ROUTE, "Record-Route", 0) \
    X(PATH, "Path", 0) \
    X(SERVICE_ROUTE, "Service-Route", 0) \
    X(EXPIRES, "Expires", 0) \
    X(REQUIRE, "Require", 0) \
    X(PROXY_REQUIRE, "Proxy-Require", 0) \
    X(SUPPORTED, "Supported", 'k') \
    X(TIMESTAMP, "Timestamp", 0) \
    X(REASON, "Reason", 0) \
    X(PRIVACY, "Privacy", 0) \
    X(SUBSCRIPTION_STATE, "Subscription-State", 0) \
    X(AUTHORIZATION, "Authorization", 0) \
    X(WWW_AUTHENTICATE, "WWW-Authenticate", 0) \
    X(SECURITY_CLIENT, "Security-Client", 0) \
    X(SECURITY_SERVER, "Security-Server", 0) \
    X(SECURITY_VERIFY, "Security-Verify", 0) \
    X(FLOW_TIMER, "Flow-Timer", 0) \
    X(EVENT, "Event", 'o') \
    X(MIN_EXPIRES, "Min-Expires", 0) \
    X(SESSION_EXPIRES, "Session-Expires", 'x') \
    X(MIN_SE, "Min-SE", 0) \
    X(RESOURCE_PRIORITY, "Resource-Priority", 0) \
    X(HISTORY_INFO, "History-Info", 0) \
    X(CONTENT_ENCODING, "Content-Encoding", 'e') \
    X(CONTENT_DISPOSITION, "Content-Disposition", 0) \
    X(REFER_TO, "Refer-To", 'r') \
    X(REPLACES, "Replaces", 0) \
    X(TARGET_DIALOG, "Target-Dialog", 0) \
    X(JOIN, "Join", 0) \
    X(WARNING, "Warning", 0) \
    X(P_EARLY_MEDIA, "P-Early-Media", 0) \
    X(FEATURE_CAPS, "Feature-Caps", 0) \
    X(P_ACCESS_NETWORK_INFO, "P-Access-Network-Info", 0) \
    X(P_ASSERTED_IDENTITY, "P-Asserted-Identity", 0) \
    X(P_ASSERTED_SERVICE, "P-Asserted-Service", 0) \
    X(P_ASSOCIATED_URI, "P-Associated-URI", 0) \
    X(P_CALLED_PARTY_ID, "P-Called-Party-ID", 0) \
    X(P_CHARGING_FUNCTION_ADDRESSES, "P-Charging-Function-Addresses", 0) \
    X(P_CHARGING_VECTOR, "P-Charging-Vector", 0) \
    X(P_MEDIA_AUTHORIZATION, "P-Media-Authorization", 0) \
    X(P_PREFERRED_IDENTITY, "P-Preferred-Identity", 0) \
    X(P_PRIVATE_NETWORK_INDICATION, "P-Private-Network-Indication", 0) \
    X(P_PROFILE_KEY, "P-Profile-Key", 0) \
    X(P_SERVED_USER, "P-Served-User", 0) \
    X(P_VISITED_NETWORK_ID, "P-Visited-Network-ID", 0) \
    X(USER_AGENT, "User-Agent", 0) \
    X(SERVER, "Server", 0) \
    X(RSEQ, "RSeq", 0) \
    X(RACK, "RAck", 0) \
    X(ACCEPT_CONTACT, "Accept-Contact", 'a') \
    X(CELLULAR_NETWORK_INFO, "Cellular-Network-Info", 0) \
    X(DIVERSION, "Diversion", 0) \
    X(IDENTITY, "Identity", 'y') \
    X(IDENTITY_INFO, "Identity-Info", 'n') \
    X(PRIORITY, "Priority", 0) \
    X(SUBJECT, "Subject", 's') \
    X(CALL_INFO, "Call-Info", 0) \
    X(ORGANIZATION, "Organization", 0) \
    X(REPLY_TO, "Reply-To", 0) \
    X(IN_REPLY_TO, "In-Reply-To", 0) \
    X(REFERRED_BY, "Referred-By", 'b') \
    X(REJECT_CONTACT, "Reject-Contact", 'j') \
    X(PROXY_AUTHENTICATE, "Proxy-Authenticate", 0) \
    X(PROXY_AUTHORIZATION, "Proxy-Authorization", 0) \
    X(GEOLOCATION, "Geolocation", 0) \
    X(RESTORATION_INFO, "Restoration-Info", 0) \
    X(RELAYED_CHARGE, "Relayed-Charge", 0) \
    X(SERVICE_INTERACT_INFO, "Service-Interact-Info", 0) \
    X(RESPONSE_SOURCE, "Response-Source", 0) \
    X(ATTESTATION_INFO, "Attestation-Info", 0) \
    X(ORIGINATION_ID, "Origination-Id", 0) \
    X(ADDITIONAL_IDENTITY, "Additional-Identity", 0) \
    X(PRIORITY_VERSTAT, "Priority-Verstat", 0) \
    X(PRIORITY_SHARE, "Priority-Share", 0) \
    X(RESOURCE_SHARE, "Resource-Share", 0) \
    X(P_USER_DATABASE, "P-User-Database", 0) \
    X(REMOTE_PARTY_ID, "Remote-Party-ID", 0) \
    X(CC_DIVERSION, "CC-Diversion", 0) \
    X(P_CHARGE_INFO, "P-Charge-Info", 0) \
    X(P_DCS_BILLING_INFO, "P-DCS-Billing-Info", 0) \
    X(P_DCS_LAES, "P-DCS-LAES", 0) \
    X(P_DCS_REDIRECT, "P-DCS-Redirect", 0) \
    X(P_ATTESTATION_INDICATOR, "P-Attestation-Indicator", 0) \
    X(P_ORIGINATION_ID, "P-Origination-ID", 0)

#define AS_HEADER(symbol, name, compact) HEADER_##symbol,
enum sip_header_id { HEADER_OTHER, SIP_HEADER_LIST(AS_HEADER) HEADER_COUNT };
#undef AS_HEADER

/* A bit for each. */
__extension__ typedef unsigned __int128 sip_header_set;
_Static_assert(HEADER_COUNT < 128, "a set of headers is two words");

#define HEADERS(symbol) ((sip_header_set)1 << HEADER_##symbol)

static inline sip_header_set sip_header_set_of(enum sip_header_id id)
{
    return (sip_header_set)1 << id;
}

static inline bool sip_header_set_has(sip_header_set set, enum sip_header_id id)
{
    return (uint64_t)(id < 64 ? set : set >> 64) >> id % 64 & 1;
}

/* The set is not empty. */
static inline enum sip_header_id sip_header_set_first(sip_header_set set)
{
    return (enum sip_header_id)((uint64_t)set ? __builtin_ctzll((uint64_t)set)
                                              : 64 + __builtin_ctzll((uint64_t)(set >> 64)));
}

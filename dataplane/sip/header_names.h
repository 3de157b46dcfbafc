/* The headers that some rule looks at. Any other is HEADER_OTHER, and passes through untouched. */
#pragma once

#include <stdint.h>

/* X(symbol, name, compact name or 0) */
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
    X(P_VISITED_NETWORK_ID, "P-Visited-Network-ID", 0)

#define AS_HEADER(symbol, name, compact) HEADER_##symbol,
enum sip_header_id { HEADER_OTHER, SIP_HEADER_LIST(AS_HEADER) HEADER_COUNT };
#undef AS_HEADER

/* Sets of headers are bit masks. */
_Static_assert(HEADER_COUNT <= 64, "a set of headers is one word");
#define HEADERS(symbol) (UINT64_C(1) << HEADER_##symbol)

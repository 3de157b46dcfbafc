/* Messages for the tests that run on an edge, and the first steps of their call flows. */
#pragma once

#include "edge.h"
#include "unit.h"

#define PHONE_REQUEST(method, headers) PHONE_REQUEST_FOR(method, "sip:ims.example.org", headers)
#define PHONE_REQUEST_FOR(method, uri, headers) \
    method " " uri " SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.1.20;branch=z9hG4bK" method "\r\n" \
           "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 " method "\r\n" \
           "Contact: <sip:198.18.1.20>\r\n" headers "\r\n"
#define IN_DIALOG(method, headers) \
    method " sip:198.18.2.2 SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.1.20;branch=z9hG4bK2" method "\r\n" \
           "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>;tag=far\r\nCall-ID: 1\r\nCSeq: 2 " method \
           "\r\n" headers "\r\n"
#define SERVICE_ROUTE "Route: <sip:orig@198.18.2.2;lr>\r\n"
#define RADIO "P-Access-Network-Info: 3GPP-E-UTRAN-FDD\r\n"
#define BINDING \
    "Contact: <sip:198.18.1.20>;expires=100000\r\nService-" SERVICE_ROUTE \
    "P-Associated-URI: <sip:+15550100101@ims.example.org>, <tel:+15550100101>\r\n"
#define AKA \
    "Authorization: Digest username=\"a@b\", response=\"\"\r\n" \
    "Security-Client: ipsec-3gpp;alg=hmac-md5-96;spi-c=301;spi-s=302;port-c=1;port-s=2\r\n"
#define KEYS \
    "WWW-Authenticate: Digest ck=\"abababababababababababababababab\", " \
    "ik=\"abababababababababababababababab\"\r\n"

enum { TO_CORE, TO_PHONE };

struct edge *register_phone(struct edge *edge, const char *register_request);
/* For the phone that was registered last. */
struct text core_request(const char *method);
/* Answers the latest request with this method, with these header lines. */
void answer_with(struct edge *edge, enum sender sender, const char *method, unsigned status,
                 const char *headers);
void answer(struct edge *edge, enum sender sender, const char *method, unsigned status);
/* For the P-CSCF's latest SUBSCRIBE. */
struct text notify_for(const struct edge *edge, const char *state, struct text body);
/* Of the phone that BINDING is about, with every extension that we read. */
extern const char sample_reginfo[];

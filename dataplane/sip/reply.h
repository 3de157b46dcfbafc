/* Messages that are made from another one's headers: responses, and hop-by-hop CANCEL and ACK. */
#pragma once

#include "sip/edit.h"

/* What a server adds to the top Via of a request (RFC 3261 18.2.1, RFC 3581). */
struct sip_stamp {
    const struct ip_address *received; /* NULL for none; one that the sender wrote is removed */
    uint16_t rport;                    /* 0 to leave the parameter as it is */
};

/* The headers that a response takes from its request. */
#define SIP_ECHOED_HEADERS \
    (HEADERS(VIA) | HEADERS(FROM) | HEADERS(TO) | HEADERS(CALL_ID) | HEADERS(CSEQ))

static inline bool sip_stamp_changes(const struct sip_via *via, struct sip_stamp stamp)
{
    return stamp.received || stamp.rport || via->received.length;
}

void sip_edit_stamp(struct sip_edit *edit, struct sip_stamp stamp);

/* The value, as sip_edit_stamp leaves it. */
void sip_put_stamped_via(struct builder *out, const struct sip_via *via, struct sip_stamp stamp);

void sip_put_status_line(struct builder *out, unsigned status, struct text phrase);
/* Every header line of a set, in the message's order. */
void sip_put_headers(struct builder *out, const struct sip_message *message,
                     sip_header_set headers);
/* RFC 3261 8.2.6.2. `to_tag` is added if the request's To has none. The request may be one that
 * did not parse. It writes less than the request's head, plus the tag, plus SIP_STAMP_SIZE. */
void sip_put_echo(struct builder *out, const struct sip_message *request, struct sip_stamp stamp,
                  struct text to_tag);
enum { SIP_STAMP_SIZE = 96 };

/* The start of a CANCEL or ACK for an INVITE that we sent (RFC 3261 9.1, 17.1.1.3), with the To
 * of `to_source`. The caller ends it. */
void sip_put_hop_request(struct builder *out, struct text method, const struct sip_message *invite,
                         const struct sip_message *to_source);

#define REASON_503 "Reason: SIP;cause=503;text=\"Service Unavailable\"\r\n"
#define SIP_NO_BODY "Content-Length: 0\r\n\r\n"

/* Ends a message with its Content-Type, Content-Length and body. */
void sip_put_body(struct builder *out, struct text type, struct text body);

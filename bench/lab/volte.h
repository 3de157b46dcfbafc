/* The parts of a VoLTE call that both ends send. They follow bench/volte-invite.sip. */
#pragma once

#include "lab.h"

#define VOLTE_ICSI "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\""
#define VOLTE_ALLOW \
    "Allow: INVITE,ACK,CANCEL,BYE,UPDATE,PRACK,MESSAGE,REFER,NOTIFY,INFO,OPTIONS\r\n"

enum sdp_role { SDP_OFFER, SDP_ANSWER };

/* Ends a message: Content-Type, Content-Length and the body. */
void volte_put_sdp(struct builder *out, enum sdp_role role, const struct ip_address *address);
/* Ends a 180 or a 200 to `invite`, after the caller's own Contact. */
void volte_put_answer(struct builder *out, const struct sip_message *invite, unsigned status,
                      const struct ip_address *address);

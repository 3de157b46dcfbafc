/* The values of Security-Client, -Server and -Verify (RFC 3329; TS 33.203 annex H). */
#pragma once

#include <imsedge/policy/ipsec.h>

#include "sip/syntax.h"

enum sip_offer_kind {
    OFFER_MALFORMED,
    OFFER_MEDIA, /* labelled "mediasec": not about signalling (TS 24.229 7.2A.7) */
    OFFER_OTHER, /* another mechanism, protocol, mode or pair of algorithms than we have */
    OFFER_IPSEC,
    OFFER_TLS,
};

struct sip_offer {
    uint8_t suite;
    bool is_tunnel; /* mod=UDP-enc-tun */
    uint16_t q;     /* in thousandths; 0 if there is none */
    struct sa_party party;
};

/* `offer` is filled for OFFER_IPSEC, and its q for OFFER_TLS. */
enum sip_offer_kind sip_offer_parse(struct text value, struct sip_offer *offer);
/* Whether it is the one mechanism for media that 7.2A.7.2.2 has. */
bool sip_offer_is_srtp(struct text value);
/* Leaves out a q of 0, and the SPIs and ports of a party that has none. */
void sip_put_offer(struct builder *builder, const struct sip_offer *offer);

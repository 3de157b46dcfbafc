/* The ESP keys that CK and IK yield (TS 33.203 annex I). */
#pragma once

#include <imsedge/policy/ipsec.h>

enum { SALT_SIZE = 4 };

struct esp_secrets {
    uint8_t cipher[24];
    uint8_t cipher_size;
    uint8_t integrity[20];
    uint8_t integrity_size;
    uint8_t salt[SALT_SIZE];
};

void esp_secrets_derive(struct esp_secrets *secrets, const struct suite *suite,
                        const struct aka_keys *keys);

enum { WIRESHARK_SET_SIZE = 1280 };

/* A set's four lines in Wireshark's esp_sa file. That has no GMAC, so such a set is described as
 * far as it can be. */
void put_wireshark_sas(struct builder *out, const struct ip_address *own,
                       const struct sa_agreement *agreement, const struct aka_keys *keys);

/* Texts that only the holders of the hiding keys can read or make. A sealer belongs to one worker.
 *
 * Format 1 is lower-case base 32 (RFC 4648, unpadded) of: 0x10, or 0x11 for a lasting key; the
 * secret's identifier; the period, in two bytes; and AES-SIV (RFC 5297, 256-bit key, no associated
 * data) of the kind, four bytes of a keyed hash of the Call-ID, and the text. SIV has no nonce that
 * could repeat, and a retransmission gets the token that the first copy had. */
#pragma once

#include <openssl/evp.h>

#include <imsedge/base/builder.h>
#include <imsedge/base/cause.h>
#include <imsedge/policy/hiding_keys.h>

#include "trust/aes_ni.h"

enum { SEALED_TEXT_LIMIT = 4096, SEALER_SLOTS = 16 };
enum { ROUTE_TOKEN_CLAIM_SIZE = 11, ROUTE_TOKEN_MAC_SIZE = 7 };

/* The numbers are part of the format. */
enum sealed_kind {
    SEALED_VIAS,
    SEALED_RECORDED,  /* Record-Route entries of a request */
    SEALED_BACKWARDS, /* those of a response, which a Route has in reverse */
    SEALED_ROUTES,    /* for any request: Route, Path and Service-Route entries */
    SEALED_CONTACT,
    SEALED_CALL_ID,
    SEALED_ICID,
    SEALED_PRIVATE,
    SEALED_TAG,
    SEALED_ECHOED,          /* an entity tag, or a challenge's "opaque" */
    SEALED_UNTRUSTED = 128, /* added to a kind where a peer may have chosen the text */
};

/* A key, ready for use. */
struct key_slot {
    struct hiding_key_id id;
    bool is_set;
    EVP_CIPHER_CTX *mac; /* CBC */
    EVP_CIPHER_CTX *stream;
    EVP_CIPHER_CTX *route_token;
    uint64_t seed;
    uint8_t chain[AES_BLOCK]; /* where `mac` has got to */
    struct s2v_constants constants;
    struct aes_schedule mac_schedule; /* these three are for AES-NI */
    struct aes_schedule stream_schedule;
    struct aes_schedule route_token_schedule;
};

struct sealer {
    struct hiding_keys keys;
    bool has_aes_ni;
    unsigned next_slot;
    struct key_slot slots[SEALER_SLOTS];
    uint8_t bytes[SEALED_TEXT_LIMIT + 4 * AES_BLOCK + AES_NI_SLACK];
    uint8_t work[SEALED_TEXT_LIMIT + 4 * AES_BLOCK];
};

/* `sealer` is zeroed. Destroy it after a failure too. */
bool sealer_init(struct sealer *sealer);
void sealer_destroy(struct sealer *sealer);
void sealer_take_keys(struct sealer *sealer, const struct hiding_keys *keys);
void sealer_take_one_key(struct sealer *sealer, const struct hiding_key *key);

static inline struct hiding_key_id lasting_key(uint8_t secret)
{
    return (struct hiding_key_id){secret, true, 0};
}

/* `out` may overflow. */
enum cause seal(struct sealer *sealer, struct hiding_key_id key, enum sealed_kind kind,
                struct text call_id, struct text text, struct builder *out);

struct unsealed {
    enum sealed_kind kind;
    bool is_untrusted;
    bool is_of_call;  /* it was sealed with this Call-ID */
    struct text text; /* lasts until the sealer's next use */
};

/* In any case. */
enum cause unseal(struct sealer *sealer, struct text token, struct text call_id,
                  struct unsealed *result);

/* AES of the claim and a keyed hash of both texts, cut short. False without that
 * key. */
bool sealer_sign(struct sealer *sealer, uint8_t secret, const uint8_t claim[ROUTE_TOKEN_CLAIM_SIZE],
                 struct text call_id, struct text hop, uint8_t mac[ROUTE_TOKEN_MAC_SIZE]);

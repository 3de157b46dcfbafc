/* Encrypts the records that leave the machine. It belongs to one thread at a time.
 *
 * Format 1 is the version (1 byte), a salt (16), a nonce (12), and AES-256-GCM with its tag (16).
 * The key is HMAC-SHA-256 of the salt under the configured one. Each run has a salt of its own and
 * counts its nonces, so none repeats. The node's name and the record's key are authenticated too.
 */
#pragma once

#include <openssl/types.h>

#include "config/redis_secrets.h"
#include "store/state_store.h"

enum {
    ENVELOPE_KEY_SIZE = REDIS_KEY_SIZE,
    ENVELOPE_SALT_SIZE = 16,
    ENVELOPE_OVERHEAD = 1 + 16 + 12 + 16
};

struct envelope_cipher {
    EVP_CIPHER_CTX *context;
    uint8_t salt[ENVELOPE_SALT_SIZE];
};

struct envelopes {
    const char *node;
    uint8_t key[ENVELOPE_KEY_SIZE];
    uint64_t sealed;
    struct envelope_cipher sealing;
    struct envelope_cipher opening; /* for the salt that was met last */
};

/* `envelopes` is zeroed but for its node and key. Destroy it after a failure too. */
bool envelopes_init(struct envelopes *envelopes);
void envelopes_destroy(struct envelopes *envelopes);

/* `out` has room for ENVELOPE_OVERHEAD more than the value. */
bool envelope_seal(struct envelopes *envelopes, struct record_key key, struct text value,
                   char *out);
/* In place. Returns the value, or an empty text. */
struct text envelope_open(struct envelopes *envelopes, struct record_key key, char *data,
                          size_t length);

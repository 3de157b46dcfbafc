/* Keyed 64-bit hashes, for table keys and for noticing that a text has changed. The key is random
 * and a fingerprint never leaves the process, so a sender cannot aim for a collision. */
#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <imsedge/base/address.h>

struct fingerprint_key {
    uint8_t secret[XXH3_SECRET_DEFAULT_SIZE];
};

/* Adds a number to a fingerprint. Order matters. */
static inline uint64_t fingerprint_mix(uint64_t so_far, uint64_t number)
{
    uint64_t mixed = (so_far * 0x9e3779b97f4a7c15 ^ number) * 0xd6e8feb86659fd93;
    return mixed ^ mixed >> 32;
}

static inline uint64_t fingerprint_text(const struct fingerprint_key *key, uint64_t so_far,
                                        struct text text)
{
    return fingerprint_mix(
        so_far, XXH3_64bits_withSecret(text.data, text.length, key->secret, sizeof key->secret));
}

static inline uint64_t fingerprint_address(const struct fingerprint_key *key, uint64_t so_far,
                                           const struct ip_address *address)
{
    return fingerprint_text(key, so_far, (struct text){(const char *)address->bytes, 16});
}

/* What ESP framing asks of a crypto library. */
#pragma once

#include <imsedge/policy/esp_secrets.h>

enum { CRYPTO_BURST = 64, CRYPTO_TAG_SIZE = 16, CRYPTO_NONCE_SIZE = 12 };

/* Room for the keys of GCM and 3DES. It is apart from the others, and untouched for other suites,
 * so that it takes no memory for most phones. The largest is GCM's in intel-ipsec-mb 2.0. */
struct crypto_table {
    _Alignas(64) uint8_t expanded[1280];
};

/* Expanded keys, laid out by the back end. */
struct crypto_keys {
    uint8_t salt[SALT_SIZE];
    struct crypto_table *table; /* NULL unless the back end uses it */
    _Alignas(16) uint8_t expanded[400];
};

/* packet: SPI, sequence number, IV, text, and after those `length` bytes the ICV. */
struct crypto_job {
    const struct suite *suite;
    const struct crypto_keys *keys;
    uint8_t *packet;
    uint32_t length;
    bool failed;
    uint8_t tag[CRYPTO_TAG_SIZE]; /* the computed ICV, which the caller stores or compares */
};

/* CRYPTO_GLIMPSE deciphers as CRYPTO_OPEN does, but may leave the tag uncomputed. */
enum crypto_direction { CRYPTO_OPEN, CRYPTO_SEAL, CRYPTO_GLIMPSE };

struct crypto_backend {
    const char *name;
    void *(*create)(void); /* NULL on failure */
    void (*destroy)(void *state);
    void (*expand)(void *state, const struct suite *suite, const struct esp_secrets *secrets,
                   struct crypto_keys *keys, struct crypto_table *table);
    /* Ciphers the text in place, and computes the tag over its encrypted form. */
    void (*run)(void *state, enum crypto_direction direction, struct crypto_job *jobs,
                unsigned count);
};

extern const struct crypto_backend crypto_openssl;
extern const struct crypto_backend crypto_ipsec_mb; /* where HAVE_IPSEC_MB is defined */

static inline bool suite_is_counter_mode(const struct suite *suite)
{
    return suite->cipher == CIPHER_AES_GCM || suite->integrity == INTEGRITY_GMAC;
}

static inline bool suite_needs_table(const struct suite *suite)
{
    return suite_is_counter_mode(suite) || suite->cipher == CIPHER_3DES;
}

static inline uint8_t *crypto_job_iv(const struct crypto_job *job)
{
    return job->packet + 8;
}

static inline uint32_t crypto_job_text_offset(const struct crypto_job *job)
{
    return 8U + job->suite->iv_size;
}

/* The parts of a GCM (RFC 4106) or GMAC (RFC 4543) operation. GMAC encrypts nothing. */
struct crypto_aead {
    uint8_t nonce[16];
    uint32_t associated_length;
    uint8_t *text;
    uint32_t text_length;
};

static inline struct crypto_aead crypto_job_aead(const struct crypto_job *job)
{
    bool encrypts = job->suite->cipher == CIPHER_AES_GCM;
    struct crypto_aead aead = {
        .associated_length = encrypts ? 8 : job->length,
        .text = job->packet + crypto_job_text_offset(job),
        .text_length = encrypts ? job->length - crypto_job_text_offset(job) : 0,
    };
    memcpy(aead.nonce, job->keys->salt, SALT_SIZE);
    memcpy(aead.nonce + SALT_SIZE, crypto_job_iv(job), CRYPTO_NONCE_SIZE - SALT_SIZE);
    return aead;
}

/* The first block of HMAC's inner (0x36) or outer (0x5c) hash. */
static inline void crypto_hmac_pad(uint8_t block[64], const struct esp_secrets *secrets,
                                   uint8_t pad)
{
    memset(block, pad, 64);
    for (size_t i = 0; i < secrets->integrity_size; i++)
        block[i] ^= secrets->integrity[i];
}

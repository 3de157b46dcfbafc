/* OpenSSL: one packet at a time, re-keyed for each. It runs wherever OpenSSL does. */

/* The 3.0 interface to HMAC allocates per packet, so this uses the hash functions beneath it. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include <stdlib.h>

#include <openssl/evp.h>
#include <openssl/md5.h>
#include <openssl/sha.h>

#include "esp/crypto.h"
#include "esp/provided_cipher.h"

struct contexts {
    struct provided_cipher aes;
    struct provided_cipher des;
    EVP_CIPHER_CTX *gcm;
};

union hash_state {
    SHA_CTX sha1;
    MD5_CTX md5;
};

struct plain_keys {
    uint8_t key[24];
    union hash_state inner;
    union hash_state outer;
};

_Static_assert(sizeof(struct plain_keys) <= sizeof((struct crypto_keys){0}.expanded), "fits");

static void destroy(void *state)
{
    struct contexts *contexts = state;
    provided_cipher_destroy(&contexts->aes);
    provided_cipher_destroy(&contexts->des);
    EVP_CIPHER_CTX_free(contexts->gcm);
    free(contexts);
}

static void *create(void)
{
    struct contexts *contexts = calloc(1, sizeof *contexts);
    if (!contexts || (provided_cipher_init(&contexts->aes, "AES-128-CBC") &&
                      provided_cipher_init(&contexts->des, "DES-EDE3-CBC") &&
                      (contexts->gcm = EVP_CIPHER_CTX_new()) &&
                      EVP_EncryptInit_ex(contexts->gcm, EVP_aes_128_gcm(), NULL, NULL, NULL)))
        return contexts;
    destroy(contexts);
    return NULL;
}

static void start_hash(const struct suite *suite, const struct esp_secrets *secrets, uint8_t pad,
                       union hash_state *hash)
{
    uint8_t block[64];
    crypto_hmac_pad(block, secrets, pad);
    if (suite->integrity == INTEGRITY_SHA1) {
        SHA1_Init(&hash->sha1);
        SHA1_Update(&hash->sha1, block, sizeof block);
    } else {
        MD5_Init(&hash->md5);
        MD5_Update(&hash->md5, block, sizeof block);
    }
    explicit_bzero(block, sizeof block);
}

static size_t finish_hash(const struct suite *suite, union hash_state hash, const uint8_t *data,
                          size_t length, uint8_t digest[SHA_DIGEST_LENGTH])
{
    if (suite->integrity == INTEGRITY_SHA1) {
        SHA1_Update(&hash.sha1, data, length);
        SHA1_Final(digest, &hash.sha1);
        return SHA_DIGEST_LENGTH;
    }
    MD5_Update(&hash.md5, data, length);
    MD5_Final(digest, &hash.md5);
    return MD5_DIGEST_LENGTH;
}

static void expand(void *state, const struct suite *suite, const struct esp_secrets *secrets,
                   struct crypto_keys *keys, struct crypto_table *table)
{
    (void)state, (void)table;
    struct plain_keys *plain = (struct plain_keys *)keys->expanded;
    if (suite->integrity == INTEGRITY_GMAC)
        memcpy(plain->key, secrets->integrity, secrets->integrity_size);
    else
        memcpy(plain->key, secrets->cipher, secrets->cipher_size);
    if (!suite_is_counter_mode(suite)) {
        start_hash(suite, secrets, 0x36, &plain->inner);
        start_hash(suite, secrets, 0x5c, &plain->outer);
    }
}

static const struct plain_keys *keys_of(const struct crypto_job *job)
{
    return (const struct plain_keys *)job->keys->expanded;
}

static void authenticate(struct crypto_job *job)
{
    uint8_t digest[SHA_DIGEST_LENGTH];
    size_t size = finish_hash(job->suite, keys_of(job)->inner, job->packet, job->length, digest);
    finish_hash(job->suite, keys_of(job)->outer, digest, size, digest);
    memcpy(job->tag, digest, job->suite->icv_size);
}

static bool run_chained(struct contexts *contexts, enum crypto_direction direction,
                        struct crypto_job *job)
{
    const struct provided_cipher *cipher = job->suite->cipher == CIPHER_AES_CBC ? &contexts->aes
                                           : job->suite->cipher == CIPHER_3DES  ? &contexts->des
                                                                                : NULL;
    uint8_t *text = job->packet + crypto_job_text_offset(job);
    if (direction == CRYPTO_OPEN)
        authenticate(job);
    if (cipher &&
        !provided_cipher_run(cipher, direction == CRYPTO_SEAL, keys_of(job)->key,
                             crypto_job_iv(job), text, job->length - crypto_job_text_offset(job)))
        return false;
    if (direction == CRYPTO_SEAL)
        authenticate(job);
    return true;
}

static bool run_counter_mode(EVP_CIPHER_CTX *context, enum crypto_direction direction,
                             struct crypto_job *job)
{
    struct crypto_aead aead = crypto_job_aead(job);
    int length;
    if (!EVP_CipherInit_ex(context, NULL, NULL, keys_of(job)->key, aead.nonce,
                           direction == CRYPTO_SEAL) ||
        !EVP_CipherUpdate(context, NULL, &length, job->packet, (int)aead.associated_length) ||
        !EVP_CipherUpdate(context, aead.text, &length, aead.text, (int)aead.text_length))
        return false;
    if (direction == CRYPTO_SEAL)
        return EVP_CipherFinal_ex(context, job->tag, &length) &&
               EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, CRYPTO_TAG_SIZE, job->tag);

    /* OpenSSL compares the tag itself, so its verdict is passed on as a tag that does or does not
     * equal the packet's. */
    memcpy(job->tag, job->packet + job->length, CRYPTO_TAG_SIZE);
    if (!EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, CRYPTO_TAG_SIZE, job->tag))
        return false;
    if (EVP_CipherFinal_ex(context, aead.text, &length) != 1)
        job->tag[0] ^= 1;
    return true;
}

static void run(void *state, enum crypto_direction direction, struct crypto_job *jobs,
                unsigned count)
{
    struct contexts *contexts = state;
    for (struct crypto_job *job = jobs; job < jobs + count; job++)
        job->failed =
            !(suite_is_counter_mode(job->suite) ? run_counter_mode(contexts->gcm, direction, job)
                                                : run_chained(contexts, direction, job));
}

const struct crypto_backend crypto_openssl = {"openssl", create, destroy, expand, run};

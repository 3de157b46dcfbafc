/* A CBC cipher of OpenSSL's, called at its provider. EVP looks the key's length up by name each
 * time that the key changes, which takes longer than a short packet's blocks. It belongs to one
 * thread. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <openssl/core_dispatch.h>

struct provided_cipher {
    EVP_CIPHER *algorithm; /* keeps the provider loaded */
    void *context;
    size_t key_size;
    size_t iv_size;
    OSSL_FUNC_cipher_encrypt_init_fn *start_encrypting;
    OSSL_FUNC_cipher_decrypt_init_fn *start_decrypting;
    OSSL_FUNC_cipher_cipher_fn *transform;
    OSSL_FUNC_cipher_freectx_fn *free_context;
};

/* `cipher` is zeroed. Destroy it after a failure too. */
bool provided_cipher_init(struct provided_cipher *cipher, const char *name);
void provided_cipher_destroy(struct provided_cipher *cipher);

/* In place, and whole blocks. */
static inline bool provided_cipher_run(const struct provided_cipher *cipher, bool encrypts,
                                       const uint8_t *key, const uint8_t *iv, uint8_t *text,
                                       size_t length)
{
    return (encrypts ? cipher->start_encrypting : cipher->start_decrypting)(
               cipher->context, key, cipher->key_size, iv, cipher->iv_size, NULL) &&
           cipher->transform(cipher->context, text, &(size_t){0}, length, text, length);
}

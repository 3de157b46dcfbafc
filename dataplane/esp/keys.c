#include "esp/keys.h"

#include <stdlib.h>

#include <openssl/hmac.h>

/* The last bytes of the key derivation function of TS 33.220 B.2. */
static void derive_salt(uint8_t salt[SALT_SIZE], const struct aka_keys *keys, char code,
                        struct text label)
{
    char input[32];
    struct builder builder = BUILDER_OVER(input);
    put_text(&builder, (struct text){&code, 1});
    put_text(&builder, label);
    put_text(&builder, (struct text){(const char[]){0, (char)label.length}, 2});

    uint8_t output[32];
    _Static_assert(offsetof(struct aka_keys, ik) == AKA_KEY_SIZE, "the key is CK, then IK");
    if (!HMAC(EVP_sha256(), keys, sizeof *keys, (uint8_t *)input, builder.length, output, NULL))
        abort(); /* only for want of a few bytes of heap */
    memcpy(salt, output + sizeof output - SALT_SIZE, SALT_SIZE);
    OPENSSL_cleanse(output, sizeof output);
}

void esp_secrets_derive(struct esp_secrets *secrets, const struct suite *suite,
                        const struct aka_keys *keys)
{
    static const uint8_t cipher_sizes[] = {
        [CIPHER_AES_CBC] = 16, [CIPHER_3DES] = 24, [CIPHER_AES_GCM] = 16};
    static const uint8_t integrity_sizes[] = {
        [INTEGRITY_MD5] = 16, [INTEGRITY_SHA1] = 20, [INTEGRITY_GMAC] = 16};

    *secrets = (struct esp_secrets){.cipher_size = cipher_sizes[suite->cipher],
                                    .integrity_size = integrity_sizes[suite->integrity]};
    memcpy(secrets->cipher, keys->ck, AKA_KEY_SIZE);
    memcpy(secrets->cipher + AKA_KEY_SIZE, keys->ck, 8);
    memcpy(secrets->integrity, keys->ik, AKA_KEY_SIZE);
    if (suite->integrity == INTEGRITY_GMAC)
        derive_salt(secrets->salt, keys, 0x58, TEXT("AES_GMAC_SALT"));
    if (suite->cipher == CIPHER_AES_GCM)
        derive_salt(secrets->salt, keys, 0x59, TEXT("AES_GCM_SALT"));
}

#include <imsedge/policy/ipsec.h>

const struct suite suites[SUITE_COUNT] = {
    {"null", "aes-gcm", INTEGRITY_NULL, CIPHER_AES_GCM, 8, 4, 16},
    {"hmac-sha-1-96", "aes-cbc", INTEGRITY_SHA1, CIPHER_AES_CBC, 16, 16, 12},
    {"hmac-md5-96", "aes-cbc", INTEGRITY_MD5, CIPHER_AES_CBC, 16, 16, 12},
    {"hmac-sha-1-96", "des-ede3-cbc", INTEGRITY_SHA1, CIPHER_3DES, 8, 8, 12},
    {"hmac-md5-96", "des-ede3-cbc", INTEGRITY_MD5, CIPHER_3DES, 8, 8, 12},
    {"aes-gmac", "null", INTEGRITY_GMAC, CIPHER_NULL, 8, 4, 16},
    {"hmac-sha-1-96", "null", INTEGRITY_SHA1, CIPHER_NULL, 0, 4, 12},
    {"hmac-md5-96", "null", INTEGRITY_MD5, CIPHER_NULL, 0, 4, 12},
};

int suite_find(struct text alg, struct text ealg)
{
    for (int i = 0; i < SUITE_COUNT; i++)
        if (text_equal_nocase(alg, text_of(suites[i].alg)) &&
            text_equal_nocase(ealg, text_of(suites[i].ealg)))
            return i;
    return -1;
}

/* Workers derive secrets, and the 3.0 interface to HMAC allocates and locks. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include <imsedge/policy/esp_secrets.h>

#include <endian.h>

#include <openssl/sha.h>

/* One of HMAC's two hashes (RFC 2104). */
static void hash_with_pad(const struct aka_keys *keys, uint8_t pad, const void *text, size_t length,
                          uint8_t digest[SHA256_DIGEST_LENGTH])
{
    _Static_assert(offsetof(struct aka_keys, ik) == AKA_KEY_SIZE, "the key is CK, then IK");
    uint8_t block[SHA256_CBLOCK] = {0};
    SHA256_CTX hash;
    memcpy(block, keys, sizeof *keys);
    for (size_t i = 0; i < sizeof block; i++)
        block[i] ^= pad;
    SHA256_Init(&hash);
    SHA256_Update(&hash, block, sizeof block);
    SHA256_Update(&hash, text, length);
    SHA256_Final(digest, &hash);
    explicit_bzero(block, sizeof block);
    explicit_bzero(&hash, sizeof hash);
}

/* The last bytes of the key derivation function of TS 33.220 B.2. */
static void derive_salt(uint8_t salt[SALT_SIZE], const struct aka_keys *keys, char code,
                        struct text label)
{
    char input[32];
    struct builder builder = BUILDER_OVER(input);
    put_text(&builder, (struct text){&code, 1});
    put_text(&builder, label);
    put_text(&builder, (struct text){(const char[]){0, (char)label.length}, 2});

    uint8_t output[SHA256_DIGEST_LENGTH];
    hash_with_pad(keys, 0x36, input, builder.length, output);
    hash_with_pad(keys, 0x5c, output, sizeof output, output);
    memcpy(salt, output + sizeof output - SALT_SIZE, SALT_SIZE);
    explicit_bzero(output, sizeof output);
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

static void put_key(struct builder *out, const char *algorithm, const uint8_t *key, size_t size)
{
    PUT(out, "\",\"");
    put_string(out, algorithm);
    put_string(out, size ? "\",\"0x" : "\",\"");
    put_hex(out, key, size);
}

void put_wireshark_sas(struct builder *out, const struct ip_address *own,
                       const struct sa_agreement *agreement, const struct aka_keys *keys)
{
    static const char *const ciphers[] = {"NULL", "AES-CBC [RFC3602]", "TripleDES-CBC [RFC2451]",
                                          "AES-GCM with 16 octet ICV [RFC4106]"};
    static const char *const integrities[] = {"NULL", "HMAC-MD5-96 [RFC2403]",
                                              "HMAC-SHA-1-96 [RFC2404]",
                                              "ANY 128 bit authentication [no checking]"};
    const struct suite *suite = &suites[agreement->suite];
    const struct ip_address *ends[] = {own, &agreement->peer};
    struct esp_secrets secrets;
    esp_secrets_derive(&secrets, suite, keys);
    for (unsigned sa = 0; sa < 2 * PORT_ROLE_COUNT; sa++) {
        bool inbound = sa >= PORT_ROLE_COUNT;
        uint32_t spi =
            htobe32((inbound ? agreement->local : agreement->remote).spi[sa % PORT_ROLE_COUNT]);
        put_string(out, ip_family(own) == FAMILY_IPV4 ? "\"IPv4\",\"" : "\"IPv6\",\"");
        put_address(out, ends[inbound]);
        PUT(out, "\",\"");
        put_address(out, ends[!inbound]);
        PUT(out, "\",\"0x");
        put_hex(out, &spi, sizeof spi);
        put_key(out, ciphers[suite->cipher], secrets.cipher, secrets.cipher_size);
        put_hex(out, secrets.salt, suite->cipher == CIPHER_AES_GCM ? SALT_SIZE : 0);
        put_key(out, integrities[suite->integrity], secrets.integrity, secrets.integrity_size);
        PUT(out, "\"\n");
    }
    explicit_bzero(&secrets, sizeof secrets);
}

#include "store/envelope.h"

#include <endian.h>

#include <openssl/hmac.h>
#include <openssl/rand.h>

enum { VERSION = 1, SALT = 1, NONCE = SALT + ENVELOPE_SALT_SIZE, BODY = NONCE + 12, TAG_SIZE = 16 };

static bool take_salt(const struct envelopes *envelopes, struct envelope_cipher *cipher,
                      const void *salt, int encrypts)
{
    uint8_t key[ENVELOPE_KEY_SIZE];
    memcpy(cipher->salt, salt, sizeof cipher->salt);
    bool good =
        HMAC(EVP_sha256(), envelopes->key, sizeof envelopes->key, cipher->salt, sizeof cipher->salt,
             key, NULL) &&
        EVP_CipherInit_ex(cipher->context, EVP_aes_256_gcm(), NULL, key, NULL, encrypts) == 1;
    explicit_bzero(key, sizeof key);
    return good;
}

bool envelopes_init(struct envelopes *envelopes)
{
    uint8_t salt[ENVELOPE_SALT_SIZE];
    return RAND_bytes(salt, sizeof salt) == 1 &&
           (envelopes->sealing.context = EVP_CIPHER_CTX_new()) &&
           (envelopes->opening.context = EVP_CIPHER_CTX_new()) &&
           take_salt(envelopes, &envelopes->sealing, salt, 1) &&
           take_salt(envelopes, &envelopes->opening, salt, 0);
}

void envelopes_destroy(struct envelopes *envelopes)
{
    EVP_CIPHER_CTX_free(envelopes->sealing.context);
    EVP_CIPHER_CTX_free(envelopes->opening.context);
    explicit_bzero(envelopes, sizeof *envelopes);
}

static bool transform(const struct envelopes *envelopes, EVP_CIPHER_CTX *context,
                      struct record_key key, struct text from, char *envelope)
{
    const uint32_t place[] = {htobe32(key.kind), htobe32(key.index)};
    int length;
    return EVP_CipherInit_ex(context, NULL, NULL, NULL, (uint8_t *)envelope + NONCE, -1) == 1 &&
           EVP_CipherUpdate(context, NULL, &length, (const uint8_t *)place, sizeof place) == 1 &&
           EVP_CipherUpdate(context, NULL, &length, (const uint8_t *)envelopes->node,
                            (int)strlen(envelopes->node)) == 1 &&
           EVP_CipherUpdate(context, (uint8_t *)envelope + BODY, &length,
                            (const uint8_t *)from.data, (int)from.length) == 1;
}

bool envelope_seal(struct envelopes *envelopes, struct record_key key, struct text value, char *out)
{
    EVP_CIPHER_CTX *context = envelopes->sealing.context;
    char *tag = out + BODY + value.length;
    memset(out, 0, BODY);
    out[0] = VERSION;
    memcpy(out + SALT, envelopes->sealing.salt, ENVELOPE_SALT_SIZE);
    memcpy(out + BODY - sizeof(uint64_t), &(uint64_t){htobe64(++envelopes->sealed)},
           sizeof(uint64_t));
    return transform(envelopes, context, key, value, out) &&
           EVP_CipherFinal_ex(context, (uint8_t *)tag, &(int){0}) == 1 &&
           EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, TAG_SIZE, tag) == 1;
}

struct text envelope_open(struct envelopes *envelopes, struct record_key key, char *data,
                          size_t length)
{
    struct envelope_cipher *cipher = &envelopes->opening;
    if (length <= ENVELOPE_OVERHEAD || length > INT_MAX || data[0] != VERSION)
        return TEXT("");
    struct text value = {data + BODY, length - ENVELOPE_OVERHEAD};
    char *tag = data + length - TAG_SIZE;
    bool good = (memcmp(cipher->salt, data + SALT, sizeof cipher->salt) == 0 ||
                 take_salt(envelopes, cipher, data + SALT, 0)) &&
                transform(envelopes, cipher->context, key, value, data) &&
                EVP_CIPHER_CTX_ctrl(cipher->context, EVP_CTRL_GCM_SET_TAG, TAG_SIZE, tag) == 1 &&
                EVP_CipherFinal_ex(cipher->context, (uint8_t *)tag, &(int){0}) == 1;
    return good ? value : TEXT("");
}

#include <imsedge/base/token.h>

#include <endian.h>
#include <stdlib.h>

#include <openssl/evp.h>

#include <imsedge/base/builder.h>
#include <imsedge/base/shard.h>

enum { CLAIM_SIZE = 10, MAC_SIZE = 8, SECRET_DOMAIN = 0xfe, DISGUISE_DOMAIN = 0xff };

bool signer_init(struct signer *signer, const uint8_t key[TOKEN_KEY_SIZE])
{
    signer->has_aes_ni = aes_ni_is_usable();
    if (signer->has_aes_ni)
        aes_ni_expand(&signer->schedule, key);
    signer->cipher = EVP_CIPHER_CTX_new();
    return signer->cipher &&
           EVP_EncryptInit_ex(signer->cipher, EVP_aes_128_ecb(), NULL, key, NULL) == 1;
}

void signer_take_key(struct signer *signer, const uint8_t key[TOKEN_KEY_SIZE])
{
    if (signer->has_aes_ni)
        aes_ni_expand(&signer->schedule, key);
    if (EVP_EncryptInit_ex(signer->cipher, NULL, NULL, key, NULL) != 1)
        abort(); /* that allocates nothing */
}

void signer_destroy(struct signer *signer)
{
    EVP_CIPHER_CTX_free(signer->cipher);
    explicit_bzero(signer, sizeof *signer);
}

/* A block cipher is a MAC for inputs of one block. */
static uint64_t sign(const struct signer *signer, const uint8_t block[16])
{
    uint64_t result[4];
    int length;
    if (signer->has_aes_ni) {
        aes_ni_encrypt(&signer->schedule, memcpy(result, block, AES_BLOCK));
        return result[0];
    }
    if (!EVP_EncryptUpdate(signer->cipher, (uint8_t *)result, &length, block, 16))
        abort(); /* a keyed ECB context has no way to fail */
    return result[0];
}

uint64_t signer_disguise(const struct signer *signer, uint64_t fingerprint)
{
    uint8_t block[16] = {DISGUISE_DOMAIN};
    memcpy(block + 8, &fingerprint, sizeof fingerprint);
    return sign(signer, block);
}

void signer_derive(const struct signer *signer, void *secret, size_t size)
{
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t part = sign(signer, (uint8_t[16]){SECRET_DOMAIN, (uint8_t)(at >> 8), (uint8_t)at});
        memcpy((char *)secret + at, &part, sizeof part);
    }
}

struct token token_make(const struct signer *signer, uint8_t shard, struct flow_id flow)
{
    uint8_t block[16] = {TOKEN_VERSION, shard};
    uint32_t numbers[2] = {htobe32(flow.index), htobe32(flow.generation)};
    memcpy(block + 2, numbers, sizeof numbers);
    uint64_t mac = sign(signer, block);

    struct token token;
    struct builder builder = BUILDER_OVER(token.text);
    put_hex(&builder, block, CLAIM_SIZE);
    put_hex(&builder, &mac, MAC_SIZE);
    return token;
}

bool token_read(struct text text, uint8_t *shard, struct flow_id *flow)
{
    uint8_t claim[CLAIM_SIZE];
    if (text.length != TOKEN_LENGTH ||
        !text_to_bytes((struct text){text.data, 2 * sizeof claim}, claim, sizeof claim) ||
        claim[0] != TOKEN_VERSION || claim[1] >= SHARD_COUNT)
        return false;
    uint32_t numbers[2];
    memcpy(numbers, claim + 2, sizeof numbers);
    *shard = claim[1];
    *flow = (struct flow_id){be32toh(numbers[0]), be32toh(numbers[1])};
    return true;
}

bool token_matches(const struct token *token, struct text text)
{
    return text.length == TOKEN_LENGTH && CRYPTO_memcmp(token->text, text.data, TOKEN_LENGTH) == 0;
}

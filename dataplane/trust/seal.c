/* OpenSSL's own SIV makes and frees its contexts for each message, so this is RFC 5297 on its AES,
 * or on the processor's where it has that. */
#include "trust/seal.h"

#include <endian.h>
#include <stdlib.h>

#include <openssl/crypto.h>

#include <imsedge/base/fingerprint.h>

#include "trust/base32.h"

enum {
    VERSION = 0x10,
    HEAD_SIZE = 4,
    PREFIX_SIZE = 5,
    OVERHEAD = HEAD_SIZE + AES_BLOCK + PREFIX_SIZE
};

static void encrypt(EVP_CIPHER_CTX *cipher, uint8_t *blocks, size_t size)
{
    int length;
    if (!EVP_EncryptUpdate(cipher, blocks, &length, blocks, (int)size))
        abort(); /* a keyed context has no way to fail on whole blocks */
}

static void mix(uint8_t *restrict to, const uint8_t *restrict from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        to[i] ^= from[i];
}

static void times_two(uint8_t to[AES_BLOCK], const uint8_t from[AES_BLOCK])
{
    uint8_t carry = (uint8_t)(-(from[0] >> 7) & 0x87);
    for (size_t i = 0; i < AES_BLOCK; i++)
        to[i] = (uint8_t)(from[i] << 1 ^ (i + 1 < AES_BLOCK ? from[i + 1] >> 7 : carry));
}

/* With an IV of zero. Undoing the chain costs less than having OpenSSL start again. */
static const uint8_t *cbc_mac(struct key_slot *slot, uint8_t *blocks, size_t size)
{
    mix(blocks, slot->chain, AES_BLOCK);
    encrypt(slot->mac, blocks, size);
    return memcpy(slot->chain, blocks + size - AES_BLOCK, AES_BLOCK);
}

/* RFC 4493. It overwrites the bytes, which have room for their padding. */
static const uint8_t *cmac(struct key_slot *slot, uint8_t *bytes, size_t length)
{
    size_t size = length + -length % AES_BLOCK;
    memset(bytes + length, 0, AES_BLOCK);
    bytes[length] = 0x80;
    mix(bytes + size - AES_BLOCK, slot->constants.subkeys[size != length], AES_BLOCK);
    return cbc_mac(slot, bytes, size);
}

/* RFC 5297 2.4, of one string. */
static const uint8_t *synthesize(struct sealer *sealer, struct key_slot *slot, const uint8_t *plain,
                                 size_t length)
{
    uint8_t *work = sealer->work;
    if (length >= AES_BLOCK && sealer->has_aes_ni) {
        aes_ni_synthesize(&slot->mac_schedule, &slot->constants, plain, length, work);
        return work;
    }
    if (length >= AES_BLOCK) {
        memmove(work, plain, length);
        mix(work + length - AES_BLOCK, slot->constants.mac_of_zeros, AES_BLOCK);
        return cmac(slot, work, length);
    }
    times_two(work, slot->constants.mac_of_zeros);
    mix(work, plain, length);
    work[length] ^= 0x80;
    return cmac(slot, work, AES_BLOCK);
}

/* RFC 5297 2.5: with those two bits clear, the count never carries. */
static void apply_stream(struct sealer *sealer, const struct key_slot *slot, const uint8_t *vector,
                         uint8_t *bytes, size_t length)
{
    if (sealer->has_aes_ni) {
        aes_ni_apply_stream(&slot->stream_schedule, vector, bytes, length);
        return;
    }
    uint64_t counter[2];
    size_t size = 0;
    memcpy(counter, vector, sizeof counter);
    for (uint64_t low = be64toh(counter[1]) & UINT64_C(0x7fffffff7fffffff); size < length;
         size += AES_BLOCK) {
        counter[1] = htobe64(low++);
        memcpy(sealer->work + size, counter, sizeof counter);
    }
    encrypt(slot->stream, sealer->work, size);
    mix(bytes, sealer->work, length);
}

static bool id_equal(struct hiding_key_id a, struct hiding_key_id b)
{
    return a.secret == b.secret && a.is_lasting == b.is_lasting && a.period == b.period;
}

static bool prepare(const struct sealer *sealer, struct key_slot *slot,
                    const struct hiding_key *key)
{
    uint8_t block[2 * AES_BLOCK] = {0};
    const struct hiding_material *material = &key->material;
    slot->id = key->id;
    memset(slot->chain, 0, AES_BLOCK);
    memcpy(&slot->seed, material->seed, sizeof slot->seed);
    slot->seed = be64toh(slot->seed);
    slot->is_set = EVP_EncryptInit_ex(slot->mac, NULL, NULL, material->siv, slot->chain) &&
                   EVP_EncryptInit_ex(slot->stream, NULL, NULL, material->siv + AES_BLOCK, NULL) &&
                   EVP_EncryptInit_ex(slot->route_token, NULL, NULL, material->route_token, NULL);
    if (!slot->is_set)
        return false;
    if (sealer->has_aes_ni) {
        aes_ni_expand(&slot->mac_schedule, material->siv);
        aes_ni_expand(&slot->stream_schedule, material->siv + AES_BLOCK);
        aes_ni_expand(&slot->route_token_schedule, material->route_token);
    }
    times_two(slot->constants.subkeys[0], cbc_mac(slot, block, AES_BLOCK));
    times_two(slot->constants.subkeys[1], slot->constants.subkeys[0]);
    memset(block, 0, sizeof block);
    memcpy(slot->constants.mac_of_zeros, cmac(slot, block, AES_BLOCK), AES_BLOCK);
    return true;
}

static struct key_slot *slot_for(struct sealer *sealer, struct hiding_key_id id)
{
    for (struct key_slot *slot = sealer->slots; slot < sealer->slots + SEALER_SLOTS; slot++)
        if (slot->is_set && id_equal(slot->id, id))
            return slot;
    for (const struct hiding_key *key = sealer->keys.list;
         key < sealer->keys.list + sealer->keys.count; key++) {
        struct key_slot *slot = &sealer->slots[sealer->next_slot % SEALER_SLOTS];
        if (id_equal(key->id, id) && prepare(sealer, slot, key)) {
            sealer->next_slot++;
            return slot;
        }
    }
    return NULL;
}

static bool start_cipher(EVP_CIPHER_CTX **context, const EVP_CIPHER *cipher)
{
    return (*context = EVP_CIPHER_CTX_new()) &&
           EVP_EncryptInit_ex(*context, cipher, NULL, NULL, NULL);
}

bool sealer_init(struct sealer *sealer)
{
    sealer->has_aes_ni = aes_ni_is_usable();
    for (struct key_slot *slot = sealer->slots; slot < sealer->slots + SEALER_SLOTS; slot++)
        if (!start_cipher(&slot->mac, EVP_aes_128_cbc()) ||
            !start_cipher(&slot->stream, EVP_aes_128_ecb()) ||
            !start_cipher(&slot->route_token, EVP_aes_128_ecb()))
            return false;
    return true;
}

void sealer_destroy(struct sealer *sealer)
{
    for (struct key_slot *slot = sealer->slots; slot < sealer->slots + SEALER_SLOTS; slot++) {
        EVP_CIPHER_CTX_free(slot->mac);
        EVP_CIPHER_CTX_free(slot->stream);
        EVP_CIPHER_CTX_free(slot->route_token);
    }
    explicit_bzero(sealer, sizeof *sealer);
}

static void empty_slots(struct sealer *sealer)
{
    sealer->next_slot = 0;
    for (size_t i = 0; i < SEALER_SLOTS; i++)
        sealer->slots[i].is_set = false;
}

void sealer_take_keys(struct sealer *sealer, const struct hiding_keys *keys)
{
    sealer->keys = *keys;
    empty_slots(sealer);
}

void sealer_take_one_key(struct sealer *sealer, const struct hiding_key *key)
{
    sealer->keys.current = key->id;
    sealer->keys.count = 1;
    sealer->keys.list[0] = *key;
    empty_slots(sealer);
}

static uint64_t hash_of(const struct key_slot *slot, struct text call_id)
{
    return htobe64(XXH3_64bits_withSeed(call_id.data, call_id.length, slot->seed));
}

enum cause seal(struct sealer *sealer, struct hiding_key_id key, enum sealed_kind kind,
                struct text call_id, struct text text, struct builder *out)
{
    struct key_slot *slot = slot_for(sealer, key);
    if (!slot)
        return CAUSE_BORDER_KEYS_MISSING;
    if (text.length > SEALED_TEXT_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;
    uint8_t *bytes = sealer->bytes, *vector = bytes + HEAD_SIZE, *plain = vector + AES_BLOCK;
    uint64_t mark = hash_of(slot, call_id);
    size_t length = PREFIX_SIZE + text.length;
    memcpy(bytes,
           (uint8_t[HEAD_SIZE]){(uint8_t)(VERSION | key.is_lasting), key.secret,
                                (uint8_t)(key.period >> 8), (uint8_t)key.period},
           HEAD_SIZE);
    plain[0] = (uint8_t)kind;
    memcpy(plain + 1, &mark, PREFIX_SIZE - 1);
    memmove(plain + PREFIX_SIZE, text.data, text.length);
    memcpy(vector, synthesize(sealer, slot, plain, length), AES_BLOCK);
    apply_stream(sealer, slot, vector, plain, length);
    plain[length] = 0;
    base32_put(out, bytes, OVERHEAD + text.length);
    return CAUSE_NONE;
}

enum cause unseal(struct sealer *sealer, struct text token, struct text call_id,
                  struct unsealed *result)
{
    uint8_t *bytes = sealer->bytes, *vector = bytes + HEAD_SIZE, *plain = vector + AES_BLOCK;
    size_t size = token.length <= (8 * (OVERHEAD + SEALED_TEXT_LIMIT) + 4) / 5
                      ? base32_read(token, bytes)
                      : 0;
    if (size < OVERHEAD || (bytes[0] & ~1) != VERSION)
        return CAUSE_BORDER_TOKEN_FORGED;
    struct key_slot *slot =
        slot_for(sealer, (struct hiding_key_id){bytes[1], bytes[0] & 1,
                                                (uint16_t)(bytes[2] << 8 | bytes[3])});
    if (!slot)
        return CAUSE_BORDER_KEY_UNKNOWN;
    size_t length = size - HEAD_SIZE - AES_BLOCK;
    apply_stream(sealer, slot, vector, plain, length);
    if (CRYPTO_memcmp(vector, synthesize(sealer, slot, plain, length), AES_BLOCK) != 0)
        return CAUSE_BORDER_TOKEN_FORGED;
    uint64_t mark = hash_of(slot, call_id);
    *result = (struct unsealed){plain[0] % SEALED_UNTRUSTED,
                                plain[0] >= SEALED_UNTRUSTED,
                                memcmp(plain + 1, &mark, PREFIX_SIZE - 1) == 0,
                                {(const char *)plain + PREFIX_SIZE, size - OVERHEAD}};
    return CAUSE_NONE;
}

bool sealer_sign(struct sealer *sealer, uint8_t secret, const uint8_t claim[ROUTE_TOKEN_CLAIM_SIZE],
                 struct text call_id, struct text hop, uint8_t mac[ROUTE_TOKEN_MAC_SIZE])
{
    const struct key_slot *slot = slot_for(sealer, lasting_key(secret));
    if (!slot)
        return false;
    uint8_t block[AES_BLOCK];
    uint64_t mark =
        htobe64(XXH3_64bits_withSeed(hop.data, hop.length, be64toh(hash_of(slot, call_id))));
    memcpy(mempcpy(block, claim, ROUTE_TOKEN_CLAIM_SIZE), &mark,
           AES_BLOCK - ROUTE_TOKEN_CLAIM_SIZE);
    if (sealer->has_aes_ni)
        aes_ni_encrypt(&slot->route_token_schedule, block);
    else
        encrypt(slot->route_token, block, AES_BLOCK);
    memcpy(mac, block, ROUTE_TOKEN_MAC_SIZE);
    return true;
}

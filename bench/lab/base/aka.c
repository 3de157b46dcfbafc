#include "lab/base/aka.h"

#include <openssl/evp.h>

/* The layout of a nonce, and of AUTS. */
enum { AUTN_SQN = RAND_SIZE, AUTN_AMF = AUTN_SQN + SQN_SIZE, AUTN_MAC = AUTN_AMF + AMF_SIZE };
enum { NONCE_SIZE = AUTN_MAC + MAC_SIZE, AUTS_SIZE = SQN_SIZE + MAC_SIZE };

static const uint8_t resync_amf[AMF_SIZE] = {0};

static void write_sqn(uint8_t bytes[SQN_SIZE], uint64_t sqn)
{
    for (size_t i = 0; i < SQN_SIZE; i++)
        bytes[i] = (uint8_t)(sqn >> 8 * (SQN_SIZE - 1 - i));
}

static uint64_t read_sqn(const uint8_t bytes[SQN_SIZE])
{
    uint64_t sqn = 0;
    for (size_t i = 0; i < SQN_SIZE; i++)
        sqn = sqn << 8 | bytes[i];
    return sqn;
}

/* Decodes the start of `text`: a server may put data of its own after what we need. */
static bool decode(struct text text, uint8_t *bytes, size_t size)
{
    uint8_t decoded[NONCE_SIZE + 3];
    size_t length = (size + 2) / 3 * 4;
    if (text.length < length ||
        EVP_DecodeBlock(decoded, (const uint8_t *)text.data, (int)length) < (int)size)
        return false;
    memcpy(bytes, decoded, size);
    return true;
}

struct aka_challenge aka_challenge(struct milenage *milenage, const struct usim_secret *secret,
                                   const uint8_t rand[RAND_SIZE], uint64_t sqn)
{
    struct aka_challenge challenge = {.vector = milenage_run(milenage, secret, rand)};
    uint8_t nonce[NONCE_SIZE] = {[AUTN_AMF] = 0x80};
    memcpy(nonce, rand, RAND_SIZE);
    write_sqn(nonce + AUTN_SQN, sqn);
    struct milenage_macs macs = milenage_sign(milenage, nonce + AUTN_SQN, nonce + AUTN_AMF);
    memcpy(nonce + AUTN_MAC, macs.network, MAC_SIZE);
    write_sqn(nonce + AUTN_SQN, sqn ^ read_sqn(challenge.vector.ak));
    EVP_EncodeBlock((uint8_t *)challenge.nonce, nonce, sizeof nonce);
    return challenge;
}

bool aka_resynchronise(struct milenage *milenage, const struct usim_secret *secret,
                       struct text nonce, struct text auts, uint64_t *sqn)
{
    uint8_t rand[RAND_SIZE], token[AUTS_SIZE];
    if (!decode(nonce, rand, sizeof rand) || !decode(auts, token, sizeof token))
        return false;
    struct milenage_vector vector = milenage_run(milenage, secret, rand);
    write_sqn(token, read_sqn(token) ^ read_sqn(vector.ak_resync));
    struct milenage_macs macs = milenage_sign(milenage, token, resync_amf);
    if (memcmp(macs.resync, token + SQN_SIZE, MAC_SIZE) != 0)
        return false;
    *sqn = read_sqn(token);
    return true;
}

enum aka_outcome aka_answer(struct milenage *milenage, const struct usim_secret *secret,
                            struct text nonce, uint64_t *sqn, struct milenage_vector *vector,
                            char auts[AUTS_LENGTH + 1])
{
    uint8_t bytes[NONCE_SIZE], token[AUTS_SIZE];
    if (!decode(nonce, bytes, sizeof bytes))
        return AKA_NETWORK_NOT_AUTHENTIC;
    *vector = milenage_run(milenage, secret, bytes);
    uint64_t offered = read_sqn(bytes + AUTN_SQN) ^ read_sqn(vector->ak);
    write_sqn(token, offered);
    struct milenage_macs macs = milenage_sign(milenage, token, bytes + AUTN_AMF);
    if (memcmp(macs.network, bytes + AUTN_MAC, MAC_SIZE) != 0)
        return AKA_NETWORK_NOT_AUTHENTIC;
    if (offered > *sqn) {
        *sqn = offered;
        return AKA_ACCEPTED;
    }
    write_sqn(token, *sqn);
    macs = milenage_sign(milenage, token, resync_amf);
    memcpy(token + SQN_SIZE, macs.resync, MAC_SIZE);
    write_sqn(token, *sqn ^ read_sqn(vector->ak_resync));
    EVP_EncodeBlock((uint8_t *)auts, token, sizeof token);
    return AKA_OUT_OF_SEQUENCE;
}

/* The MD5 of the parts with colons between them, in hexadecimal. */
static struct text hash_parts(const struct text *parts, size_t count, char hex[DIGEST_LENGTH])
{
    char joined[2048];
    struct builder builder = BUILDER_OVER(joined);
    for (size_t i = 0; i < count; i++) {
        if (i)
            PUT(&builder, ":");
        put_text(&builder, parts[i]);
    }
    uint8_t hash[16] = {0};
    EVP_Digest(joined, builder.length, hash, NULL, EVP_md5(), NULL);
    put_hex(&(struct builder){.data = hex, .capacity = DIGEST_LENGTH}, hash, sizeof hash);
    return (struct text){hex, DIGEST_LENGTH};
}

struct text digest_password(const struct usim_secret *secret, struct digest_password *storage)
{
    struct builder out = BUILDER_OVER(storage->text);
    put_hex(&out, secret->k, sizeof secret->k);
    return builder_text(&out);
}

void digest_response(const struct digest_input *input, char response[DIGEST_LENGTH])
{
    char first[DIGEST_LENGTH], second[DIGEST_LENGTH];
    struct text user =
        hash_parts((struct text[]){input->username, input->realm, input->password}, 3, first);
    struct text request = hash_parts((struct text[]){TEXT("REGISTER"), input->uri}, 2, second);
    if (input->qop.length)
        hash_parts((struct text[]){user, input->nonce, input->nonce_count, input->client_nonce,
                                   input->qop, request},
                   6, response);
    else
        hash_parts((struct text[]){user, input->nonce, request}, 3, response);
}

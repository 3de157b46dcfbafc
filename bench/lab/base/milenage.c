#include "lab/base/milenage.h"

#include <openssl/evp.h>

bool milenage_init(struct milenage *milenage)
{
    milenage->cipher = EVP_CIPHER_CTX_new();
    return milenage->cipher &&
           EVP_EncryptInit_ex(milenage->cipher, EVP_aes_128_ecb(), NULL, NULL, NULL) == 1;
}

void milenage_destroy(struct milenage *milenage)
{
    EVP_CIPHER_CTX_free(milenage->cipher);
}

static void xor_block(uint8_t block[16], const uint8_t other[16])
{
    for (size_t i = 0; i < 16; i++)
        block[i] ^= other[i];
}

static void encrypt_block(struct milenage *milenage, uint8_t block[16])
{
    int length;
    EVP_EncryptUpdate(milenage->cipher, block, &length, block, 16);
}

void milenage_opc(struct milenage *milenage, struct usim_secret *secret, const uint8_t op[16])
{
    EVP_EncryptInit_ex(milenage->cipher, NULL, NULL, secret->k, NULL);
    encrypt_block(milenage, memcpy(secret->opc, op, 16));
    xor_block(secret->opc, op);
}

/* OUTn of TS 35.206 4.1. Only OUT1 has TEMP added after the rotation. */
static void output(struct milenage *milenage, unsigned n, const uint8_t input[16], uint8_t out[16])
{
    static const uint8_t rotations[] = {8, 0, 4, 8, 12}, constants[] = {0, 1, 2, 4, 8};
    for (size_t i = 0; i < 16; i++) {
        size_t from = (i + rotations[n - 1]) % 16;
        out[i] = input[from] ^ milenage->opc[from];
    }
    out[15] ^= constants[n - 1];
    if (n == 1)
        xor_block(out, milenage->temp);
    encrypt_block(milenage, out);
    xor_block(out, milenage->opc);
}

struct milenage_vector milenage_run(struct milenage *milenage, const struct usim_secret *secret,
                                    const uint8_t rand[RAND_SIZE])
{
    EVP_EncryptInit_ex(milenage->cipher, NULL, NULL, secret->k, NULL);
    memcpy(milenage->opc, secret->opc, 16);
    xor_block(memcpy(milenage->temp, rand, 16), secret->opc);
    encrypt_block(milenage, milenage->temp);

    struct milenage_vector vector;
    uint8_t out[16];
    output(milenage, 2, milenage->temp, out);
    memcpy(vector.ak, out, SQN_SIZE);
    memcpy(vector.res, out + 8, RES_SIZE);
    output(milenage, 3, milenage->temp, vector.keys.ck);
    output(milenage, 4, milenage->temp, vector.keys.ik);
    output(milenage, 5, milenage->temp, out);
    memcpy(vector.ak_resync, out, SQN_SIZE);
    return vector;
}

struct milenage_macs milenage_sign(struct milenage *milenage, const uint8_t sqn[SQN_SIZE],
                                   const uint8_t amf[AMF_SIZE])
{
    uint8_t input[16], out[16];
    for (size_t half = 0; half < 16; half += 8) {
        memcpy(input + half, sqn, SQN_SIZE);
        memcpy(input + half + SQN_SIZE, amf, AMF_SIZE);
    }
    output(milenage, 1, input, out);
    struct milenage_macs macs;
    memcpy(macs.network, out, MAC_SIZE);
    memcpy(macs.resync, out + MAC_SIZE, MAC_SIZE);
    return macs;
}

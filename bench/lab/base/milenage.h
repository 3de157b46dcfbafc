/* The Milenage authentication functions (TS 35.206). */
#pragma once

#include <openssl/types.h>

#include <imsedge/policy/ipsec.h>

enum { SQN_SIZE = 6, AMF_SIZE = 2, MAC_SIZE = 8, RES_SIZE = 8, RAND_SIZE = 16 };

/* What a USIM and its home network share. */
struct usim_secret {
    uint8_t k[16];
    uint8_t opc[16];
};

struct milenage {
    EVP_CIPHER_CTX *cipher;
    uint8_t opc[16];
    uint8_t temp[16];
};

struct milenage_vector {
    uint8_t res[RES_SIZE];       /* f2 */
    struct aka_keys keys;        /* f3, f4 */
    uint8_t ak[SQN_SIZE];        /* f5 */
    uint8_t ak_resync[SQN_SIZE]; /* f5* */
};

struct milenage_macs {
    uint8_t network[MAC_SIZE]; /* f1 */
    uint8_t resync[MAC_SIZE];  /* f1* */
};

bool milenage_init(struct milenage *milenage);
void milenage_destroy(struct milenage *milenage);
void milenage_opc(struct milenage *milenage, struct usim_secret *secret, const uint8_t op[16]);

/* Starts on a challenge. milenage_sign then works on the same one. */
struct milenage_vector milenage_run(struct milenage *milenage, const struct usim_secret *secret,
                                    const uint8_t rand[RAND_SIZE]);
struct milenage_macs milenage_sign(struct milenage *milenage, const uint8_t sqn[SQN_SIZE],
                                   const uint8_t amf[AMF_SIZE]);

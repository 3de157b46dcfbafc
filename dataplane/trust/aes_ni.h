/* The steps of AES-SIV (RFC 5297) on x86's AES instructions. Tokens are so short that OpenSSL's
 * calls, and the copies that they need, cost as much as its rounds. */
#pragma once

#include <imsedge/base/aes_keys.h>

enum { AES_NI_SLACK = AES_BLOCK };

/* What S2V derives from its key. */
struct s2v_constants {
    uint8_t subkeys[2][AES_BLOCK]; /* CMAC's, for a whole last block and for a padded one */
    uint8_t mac_of_zeros[AES_BLOCK];
};

#ifdef __x86_64__
/* 2.4, of one string that is a block or longer. It reads up to the end of the last block. */
void aes_ni_synthesize(const struct aes_schedule *schedule, const struct s2v_constants *constants,
                       const uint8_t *plain, size_t length, uint8_t vector[AES_BLOCK]);
/* 2.5. It spoils up to AES_NI_SLACK bytes beyond the length. */
void aes_ni_apply_stream(const struct aes_schedule *schedule, const uint8_t vector[AES_BLOCK],
                         uint8_t *bytes, size_t length);
#else
#define aes_ni_synthesize(...) __builtin_trap()
#define aes_ni_apply_stream(...) __builtin_trap()
#endif

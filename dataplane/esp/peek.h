/* Deciphers the start of an AES-CBC packet from its bare key, with no integrity check. Expanding
 * the key again takes less time than fetching a library's copy from memory and making it a job. */
#pragma once

#include <imsedge/base/aes_keys.h>

enum { PEEK_STEP = 4 * AES_BLOCK };

struct peek {
    const uint8_t *key;
    const uint8_t *sealed; /* the IV, and then the text */
    uint8_t *plain;
};

#ifdef __x86_64__
/* Where aes_ni_is_usable. `size` bytes of each, which is a multiple of PEEK_STEP. */
void peek_cbc(const struct peek *peeks, size_t count, size_t size);
#else
#define peek_cbc(peeks, count, size) (void)(peeks)
#endif

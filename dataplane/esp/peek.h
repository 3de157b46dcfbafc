/* Deciphers the start of an AES-CBC packet from its bare key, with no integrity check. Expanding
 * the key again takes less time than fetching a library's copy from memory and making it a job. */
#pragma once

#include <imsedge/base/aes_keys.h>

enum { PEEK_STEP = 8 * AES_BLOCK };

#ifdef __x86_64__
/* Where aes_ni_is_usable. `sealed` is the IV, and then `size` bytes: a multiple of PEEK_STEP. */
void peek_cbc(const uint8_t key[AES_BLOCK], const uint8_t *sealed, uint8_t *plain, size_t size);
#else
#define peek_cbc(...) __builtin_trap()
#endif

/* AES-CBC and HMAC-SHA-1 by intel-ipsec-mb alone: its fastest calls and manager, on jobs that were
 * filled in beforehand. It frames nothing and checks nothing. */
#pragma once

#include <intel-ipsec-mb.h>

#include "esp/esp.h"

enum { BARE_ICV_SIZE = 12, BARE_BURST_LIMIT = IMB_MAX_BURST_SIZE };

struct bare_esp {
    IMB_MGR *manager; /* the widest */
    IMB_MGR *hasher;  /* that, or the one that has the SHA extensions */
};

/* One SA's expanded keys, and where its packet's tag goes. */
struct bare_keys {
    _Alignas(16) uint8_t encrypt[11 * 16], decrypt[11 * 16], inner[32], outer[32];
    uint8_t tag[CRYPTO_TAG_SIZE];
};

/* False for no memory. The managers go with the process. */
bool bare_esp_init(struct bare_esp *bare);
void bare_keys_init(const struct bare_esp *bare, struct bare_keys *keys,
                    const struct esp_secrets *secrets);
/* For an ESP packet of `length` bytes, with its ICV. */
IMB_JOB bare_job(struct bare_keys *keys, uint8_t *packet, uint32_t length);

/* Each takes up to BARE_BURST_LIMIT jobs, and is false if the library has left one undone. */
bool bare_seal(const struct bare_esp *bare, IMB_JOB *jobs, uint32_t count);
bool bare_open(const struct bare_esp *bare, IMB_JOB *jobs, uint32_t count);
/* Keeps the hasher that is faster on such jobs. Their packets are left as they were. */
void bare_choose_hasher(struct bare_esp *bare, IMB_JOB *jobs, uint32_t count);

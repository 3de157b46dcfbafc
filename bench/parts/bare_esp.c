#include "bare_esp.h"

#include <imsedge/base/clock.h>

bool bare_esp_init(struct bare_esp *bare)
{
    if (!(bare->manager = alloc_mb_mgr(0)) || !(bare->hasher = alloc_mb_mgr(0)))
        return false;
    init_mb_mgr_auto(bare->manager, NULL);
    init_mb_mgr_sse(bare->hasher);
    return true;
}

void bare_keys_init(const struct bare_esp *bare, struct bare_keys *keys,
                    const struct esp_secrets *secrets)
{
    uint8_t block[64];
    IMB_AES_KEYEXP_128(bare->manager, secrets->cipher, keys->encrypt, keys->decrypt);
    crypto_hmac_pad(block, secrets, 0x36);
    IMB_SHA1_ONE_BLOCK(bare->manager, block, keys->inner);
    crypto_hmac_pad(block, secrets, 0x5c);
    IMB_SHA1_ONE_BLOCK(bare->manager, block, keys->outer);
}

IMB_JOB bare_job(struct bare_keys *keys, uint8_t *packet, uint32_t length)
{
    uint32_t hashed = length - BARE_ICV_SIZE;
    return (IMB_JOB){.src = packet,
                     .dst = packet + ESP_HEADROOM,
                     .cipher_start_src_offset_in_bytes = ESP_HEADROOM,
                     .msg_len_to_cipher_in_bytes = hashed - ESP_HEADROOM,
                     .iv = packet + ESP_HEADER_SIZE,
                     .iv_len_in_bytes = 16,
                     .enc_keys = keys->encrypt,
                     .dec_keys = keys->decrypt,
                     .key_len_in_bytes = 16,
                     .msg_len_to_hash_in_bytes = hashed,
                     .u.HMAC = {keys->inner, keys->outer},
                     .auth_tag_output = keys->tag,
                     .auth_tag_output_len_in_bytes = BARE_ICV_SIZE};
}

static bool hash(IMB_MGR *hasher, IMB_JOB *jobs, uint32_t count)
{
    return IMB_SUBMIT_HASH_BURST_NOCHECK(hasher, jobs, count, IMB_AUTH_HMAC_SHA_1) == count;
}

static bool cipher(IMB_MGR *manager, IMB_JOB *jobs, uint32_t count, IMB_CIPHER_DIRECTION direction)
{
    return IMB_SUBMIT_CIPHER_BURST_NOCHECK(manager, jobs, count, IMB_CIPHER_CBC, direction,
                                           IMB_KEY_128_BYTES) == count;
}

bool bare_seal(const struct bare_esp *bare, IMB_JOB *jobs, uint32_t count)
{
    return cipher(bare->manager, jobs, count, IMB_DIR_ENCRYPT) && hash(bare->hasher, jobs, count);
}

bool bare_open(const struct bare_esp *bare, IMB_JOB *jobs, uint32_t count)
{
    return hash(bare->hasher, jobs, count) && cipher(bare->manager, jobs, count, IMB_DIR_DECRYPT);
}

static uint64_t best_time_of(IMB_MGR *hasher, IMB_JOB *jobs, uint32_t count)
{
    enum { TRIES = 200 };
    uint64_t best = UINT64_MAX;
    for (unsigned i = 0; i < TRIES; i++) {
        uint64_t start = clock_nanoseconds();
        hash(hasher, jobs, count);
        uint64_t time = clock_nanoseconds() - start;
        best = time < best ? time : best;
    }
    return best;
}

void bare_choose_hasher(struct bare_esp *bare, IMB_JOB *jobs, uint32_t count)
{
    if (best_time_of(bare->manager, jobs, count) <= best_time_of(bare->hasher, jobs, count))
        bare->hasher = bare->manager;
}

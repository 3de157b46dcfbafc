#include "lab/base/iv_record.h"

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/pool.h>

bool iv_record_init(struct iv_record *record, const struct suite *suite)
{
    return !suite_is_counter_mode(suite) ||
           (record->slots = region_reserve(IV_SLOTS * sizeof *record->slots));
}

void iv_record_destroy(struct iv_record *record)
{
    region_release(record->slots, IV_SLOTS * sizeof *record->slots);
}

void iv_record_add(struct iv_record *record, const struct esp_job *opened)
{
    if (!record->slots)
        return;
    struct {
        uint32_t spi; /* with the salt, it stands for the key */
        uint8_t salt[SALT_SIZE];
        uint8_t iv[8];
    } use = {.spi = opened->set->agreement.local.spi[PORT_SERVER]};
    memcpy(use.salt, opened->set->keys.salt, sizeof use.salt);
    memcpy(use.iv, opened->data - sizeof use.iv, sizeof use.iv);
    uint64_t fingerprint = XXH3_64bits(&use, sizeof use) | UINT64_C(1) << 63;
    size_t slot = fingerprint % IV_SLOTS;
    while (record->slots[slot] && record->slots[slot] != fingerprint)
        slot = (slot + 1) % IV_SLOTS;
    if (record->slots[slot])
        record->reused++;
    else if (record->count++ < IV_LIMIT)
        record->slots[slot] = fingerprint;
}

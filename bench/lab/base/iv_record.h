/* Every GCM and GMAC IV that has come to a phone, so that a second use under one key is seen. */
#pragma once

#include "esp/esp.h"

enum { IV_SLOTS = 1 << 24, IV_LIMIT = IV_SLOTS / 4 * 3 };

struct iv_record {
    uint64_t *slots; /* fingerprints; NULL with another cipher */
    uint64_t count;  /* past IV_LIMIT they are looked for, but not kept */
    uint64_t reused;
};

bool iv_record_init(struct iv_record *record, const struct suite *suite);
void iv_record_destroy(struct iv_record *record);
/* `opened` has been found authentic. */
void iv_record_add(struct iv_record *record, const struct esp_job *opened);

/* "media", compiled. Times are milliseconds. */
#pragma once

#include <imsedge/base/address.h>

enum { GATEWAY_LIMIT = 16 };

struct media_settings {
    uint32_t gateway_count;
    struct endpoint gateways[GATEWAY_LIMIT];
    uint32_t timeout;
    uint32_t health_interval;
    uint32_t silence_timeout;
};

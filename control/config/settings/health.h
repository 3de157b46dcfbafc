/* "sip.health_checks", compiled. Times are milliseconds. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct health_settings {
    bool enabled;
    uint32_t interval;
    uint32_t failures; /* in a row, for a hop to be down */
};

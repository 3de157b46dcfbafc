/* When a worker sheds work, and how much one source or phone may ask of it. */
#pragma once

#include <stdbool.h>

struct overload_policy {
    bool enabled;
};

/* The frames of one call, from which a benchmark works out the least that it can cost. */
#pragma once

#include "lab/base/lab.h"

/* Makes a few calls, one at a time. Returns a new array with an object for each IPv4 frame of one:
 * `link`, `to_proxy`, `bytes`, and `esp_bytes`, the length of an ESP packet that it ends. */
json_t *frames_of_a_call(struct lab *lab);

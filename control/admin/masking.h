/* Keys in a message that is to be shown. */
#pragma once

#include <stddef.h>

/* Overwrites with 'x' the AKA keys, digest responses and media keys. The message may be malformed,
 * and its length stays. */
void mask_keys(char *message, size_t length);

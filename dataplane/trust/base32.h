/* RFC 4648 base 32, in lower case and unpadded. Both directions work in whole groups, so the bytes
 * are followed by BASE32_SLACK more that may be read or written. */
#pragma once

#include <imsedge/base/builder.h>

enum { BASE32_SLACK = 16 };

/* The byte after the last is zero. */
void base32_put(struct builder *out, const uint8_t *bytes, size_t size);
/* Returns how many bytes, or 0. No two texts but for their case give the same ones. */
size_t base32_read(struct text text, uint8_t *bytes);

/* Which fixed line each address is on, for NASS-IMS-bundled authentication. */
#pragma once

#include <imsedge/base/address.h>

enum { LINE_IDENTITY_SIZE = 128, LINE_LIMIT = 1000000 };

struct line {
    struct ip_prefix prefix;           /* its bits beyond the length are 0 */
    char identity[LINE_IDENTITY_SIZE]; /* fit for a quoted string */
};

/* Sorted by address, with no overlaps. */
struct lines {
    uint32_t count;
    struct line *list;
};

static inline const struct line *lines_find(const struct lines *lines,
                                            const struct ip_address *address)
{
    uint32_t low = 0, high = lines->count; /* those below `low` start at or before the address */
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (memcmp(&lines->list[middle].prefix.address, address, sizeof *address) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low && ip_prefix_contains(&lines->list[low - 1].prefix, address) ? &lines->list[low - 1]
                                                                            : NULL;
}

/* Our P-Access-Network-Info, as a whole line (TS 24.229 5.2.1 step 4). `line` may be NULL. */
void put_access_network(struct builder *out, const char *access_type, const struct line *line);

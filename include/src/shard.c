#include <imsedge/base/shard.h>

/* The key of Microsoft's RSS verification suite, which is also most drivers' default. */
const uint8_t shard_rss_key[SHARD_KEY_SIZE] = {
    0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3,
    0x8f, 0xb0, 0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3,
    0x80, 0x30, 0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa,
};

void shard_table_init(struct shard_table *table)
{
    for (size_t position = 0; position < 16; position++) {
        /* Input bit n selects the 32 key bits from n on; only their last ones matter here. */
        unsigned window = (unsigned)shard_rss_key[position + 3] << 8 | shard_rss_key[position + 4];
        for (unsigned byte = 0; byte < 256; byte++) {
            unsigned hash = 0;
            for (unsigned bit = 0; bit < 8; bit++)
                if (byte & 0x80U >> bit)
                    hash ^= window >> (8 - bit);
            table->of_byte[position][byte] = (uint8_t)(hash % SHARD_COUNT);
        }
    }
}

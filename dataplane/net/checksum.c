#include "net/checksum.h"

typedef uint32_t lanes __attribute__((vector_size(32)));

/* Each lane adds whole words, letting them wrap, and their high halves. From those two comes the
 * sum of the 16-bit halves, which 64 KB cannot overflow. */
#if defined(__x86_64__) && !defined(__clang__)
__attribute__((target_clones("avx2", "default")))
#endif
uint64_t
checksum_add_long(uint64_t sum, const uint8_t *data, size_t length)
{
    lanes whole = {0}, high = {0};
    for (; length >= 2 * sizeof(lanes); data += 2 * sizeof(lanes), length -= 2 * sizeof(lanes)) {
        lanes first, second;
        memcpy(&first, data, sizeof first);
        memcpy(&second, data + sizeof first, sizeof second);
        whole += first + second;
        high += (first >> 16) + (second >> 16);
    }
    lanes halves = whole - (high << 16) + high;
    for (size_t i = 0; i < sizeof halves / sizeof halves[0]; i++)
        sum += halves[i];
    return checksum_add_short(sum, data, length);
}

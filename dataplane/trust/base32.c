#include "trust/base32.h"

enum { GROUP_LENGTH = 16, GROUP_SIZE = 10 };

#ifdef __SSSE3__
#include <tmmintrin.h>

/* Each lane takes the two bytes that its five bits lie in, and a multiplication shifts those down.
 */
static __m128i spread_five_bytes(__m128i bytes)
{
    const __m128i pairs = _mm_setr_epi8(1, 0, 1, 0, 2, 1, 2, 1, 3, 2, 4, 3, 4, 3, 5, 4);
    const __m128i shifts = _mm_setr_epi16(32, 1024, 128, 4096, 512, 64, 2048, 256);
    return _mm_mulhi_epu16(_mm_shuffle_epi8(bytes, pairs), shifts) & _mm_set1_epi16(31);
}

static void write_group(char *to, const uint8_t *from)
{
    __m128i bytes = _mm_loadu_si128((const __m128i *)from);
    __m128i values =
        _mm_packus_epi16(spread_five_bytes(bytes), spread_five_bytes(_mm_srli_si128(bytes, 5)));
    __m128i to_digits = _mm_cmpgt_epi8(values, _mm_set1_epi8(25)) & _mm_set1_epi8('a' + 26 - '2');
    _mm_storeu_si128((__m128i *)to,
                     _mm_sub_epi8(_mm_add_epi8(values, _mm_set1_epi8('a')), to_digits));
}

static bool read_group(uint8_t *to, const char *from)
{
    typedef uint8_t octets __attribute__((vector_size(GROUP_LENGTH)));
    const __m128i order = _mm_setr_epi8(4, 3, 2, 1, 0, 12, 11, 10, 9, 8, -1, -1, -1, -1, -1, -1);
    octets group;
    memcpy(&group, from, sizeof group);
    octets letters = (group | 0x20) - 'a', digits = group - '2';
    octets are_letters = (octets)(letters < 26), are_digits = (octets)(digits < 6);
    __m128i bits = (__m128i)((letters & are_letters) | ((digits + 26) & are_digits));
    /* Neighbours join: to 10 bits, to 20, and to 40. */
    bits = _mm_maddubs_epi16(bits, _mm_set1_epi16(1 << 8 | 32));
    bits = _mm_madd_epi16(bits, _mm_set1_epi32(1 << 16 | 1024));
    bits = _mm_slli_epi64(bits, 20) | _mm_srli_epi64(bits, 32);
    _mm_storeu_si128((__m128i *)to, _mm_shuffle_epi8(bits, order));
    return _mm_movemask_epi8((__m128i)(are_letters | are_digits)) == 0xffff;
}
#else
static void write_group(char *to, const uint8_t *from)
{
    for (unsigned bit = 0; bit < 8 * GROUP_SIZE; bit += 5) {
        int pair = from[bit / 8] << 8 | from[bit / 8 + 1];
        *to++ = "abcdefghijklmnopqrstuvwxyz234567"[pair >> (11 - bit % 8) & 31];
    }
}

static bool read_group(uint8_t *to, const char *from)
{
    memset(to, 0, GROUP_SIZE + 1);
    for (unsigned bit = 0; bit < 8 * GROUP_SIZE; bit += 5, from++) {
        unsigned letter = (unsigned)((*from | 0x20) - 'a'), digit = (unsigned)(*from - '2');
        if (letter >= 26 && digit >= 6)
            return false;
        unsigned pair = (letter < 26 ? letter : digit + 26) << (11 - bit % 8);
        to[bit / 8] |= (uint8_t)(pair >> 8);
        to[bit / 8 + 1] |= (uint8_t)pair;
    }
    return true;
}
#endif

void base32_put(struct builder *out, const uint8_t *bytes, size_t size)
{
    size_t length = (8 * size + 4) / 5, at = 0;
    char *to = builder_claim(out, length), last[GROUP_LENGTH];
    if (!to)
        return;
    size_t room = length + out->capacity - out->length;
    for (; at < length && at + GROUP_LENGTH <= room; at += GROUP_LENGTH, bytes += GROUP_SIZE)
        write_group(to + at, bytes);
    if (at < length) {
        write_group(last, bytes);
        memcpy(to + at, last, length - at);
    }
}

size_t base32_read(struct text text, uint8_t *bytes)
{
    size_t size = 5 * text.length / 8, at = 0;
    uint8_t *to = bytes;
    char last[GROUP_LENGTH];
    bool is_valid = (8 * size + 4) / 5 == text.length;
    for (; at + GROUP_LENGTH <= text.length; at += GROUP_LENGTH, to += GROUP_SIZE)
        is_valid &= read_group(to, text.data + at);
    memset(last, 'a', sizeof last);
    if (at < text.length)
        memcpy(last, text.data + at, text.length - at);
    return read_group(to, last) && is_valid && !bytes[size] ? size : 0;
}

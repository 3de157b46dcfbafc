/* Appends text to a buffer that the caller owns. What does not fit is left out and sets
 * `overflowed`, so a caller checks once, at the end. */
#pragma once

#include <imsedge/base/text.h>

struct builder {
    char *data;
    size_t length;
    size_t capacity;
    bool overflowed;
};

#define BUILDER_OVER(array) ((struct builder){.data = (array), .capacity = sizeof(array)})
#define PUT(builder, literal) put_text(builder, TEXT(literal))

static inline struct text builder_text(const struct builder *builder)
{
    return (struct text){builder->data, builder->length};
}

/* Claims `length` bytes for the caller to fill, or returns NULL. */
static inline char *builder_claim(struct builder *builder, size_t length)
{
    if (length > builder->capacity - builder->length) {
        builder->overflowed = true;
        return NULL;
    }
    builder->length += length;
    return builder->data + builder->length - length;
}

static inline void put_text(struct builder *builder, struct text text)
{
    if (text.length && !text.data)
        __builtin_unreachable();
    char *to = text.length ? builder_claim(builder, text.length) : NULL;
    if (to)
        memcpy(to, text.data, text.length);
}

/* Returns the copy. */
static inline struct text put_kept(struct builder *builder, struct text text)
{
    size_t start = builder->length;
    put_text(builder, text);
    return text_skip(builder_text(builder), start);
}

static inline void put_string(struct builder *builder, const char *string)
{
    put_text(builder, text_of(string));
}

/* "00" to "99". */
extern const char digit_pairs[201];
extern const uint64_t powers_of_ten[20];

static inline size_t decimal_length(uint64_t number)
{
    /* 1233 / 4096 is just above the logarithm of two. */
    size_t power = (size_t)(64 - __builtin_clzll(number | 1)) * 1233 >> 12;
    return power + ((number | 1) >= powers_of_ten[power]);
}

static inline void put_number(struct builder *builder, uint64_t number)
{
    size_t length = decimal_length(number);
    char *to = builder_claim(builder, length);
    if (!to)
        return;
    for (; length >= 2; number /= 100)
        memcpy(to + (length -= 2), &digit_pairs[number % 100 * 2], 2);
    if (length)
        *to = (char)('0' + number);
}

static inline void put_hex(struct builder *builder, const void *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    char *to = builder_claim(builder, 2 * size);
#ifdef __SSSE3__
    if (to && size >= HEX_GROUP) { /* the last group may overlap the one before */
        size_t last = size - HEX_GROUP;
        for (size_t at = 0; at < last; at += HEX_GROUP)
            hex_write_group(to + 2 * at, (const uint8_t *)bytes + at);
        hex_write_group(to + 2 * last, (const uint8_t *)bytes + last);
        return;
    }
#endif
    for (size_t i = 0; to && i < size; i++) {
        uint8_t byte = ((const uint8_t *)bytes)[i];
        to[2 * i] = digits[byte >> 4];
        to[2 * i + 1] = digits[byte & 15];
    }
}

/* For logs, JSON and terminals: every byte outside printable ASCII becomes %XX. */
static inline void put_printable(struct builder *builder, struct text text)
{
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] >= ' ' && text.data[i] <= '~') {
            put_text(builder, (struct text){&text.data[i], 1});
        } else {
            PUT(builder, "%");
            put_hex(builder, &text.data[i], 1);
        }
    }
}

/* Likewise, but each CRLF becomes a line feed. */
static inline void put_printable_lines(struct builder *builder, struct text text)
{
    while (text.length) {
        const char *end = memmem(text.data, text.length, "\r\n", 2);
        put_printable(builder, text_between(text.data, end ? end : text_end(text)));
        put_text(builder, (struct text){"\n", end != NULL});
        text = end ? text_between(end + 2, text_end(text)) : TEXT("");
    }
}

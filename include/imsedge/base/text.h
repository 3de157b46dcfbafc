/* String views. A text owns nothing, is not NUL-terminated, and is passed by value. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <imsedge/base/hex.h>

#define LENGTH_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

struct text {
    const char *data;
    size_t length;
};

#define TEXT(literal) ((struct text){"" literal, sizeof(literal) - 1})
/* The arguments of printf's "%.*s". */
#define TEXT_ARGUMENTS(text) (int)(text).length, (text).data

static inline struct text text_of(const char *string)
{
    return (struct text){string, strlen(string)};
}

static inline struct text text_between(const char *start, const char *end)
{
    return (struct text){start, (size_t)(end - start)};
}

static inline const char *text_end(struct text text)
{
    return text.length ? text.data + text.length : text.data;
}

static inline struct text text_skip(struct text text, size_t count)
{
    return (struct text){text.data + count, text.length - count};
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c | 0x20 : c);
}

static inline bool ascii_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Line ends count as space: inside a header they can only be folding. */
static inline bool ascii_is_space(char c)
{
    return c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n');
}

/* The value of a hexadecimal digit, or -1. */
static inline int ascii_hex_value(char c)
{
    static const uint8_t successors[256] = {
        ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
        12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16};
    return successors[(uint8_t)c] - 1;
}

static inline bool text_equal(struct text a, struct text b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline bool text_equal_nocase(struct text a, struct text b)
{
    if (a.length != b.length)
        return false;
    if (text_equal(a, b))
        return true;
    for (size_t i = 0; i < a.length; i++)
        if (ascii_lower(a.data[i]) != ascii_lower(b.data[i]))
            return false;
    return true;
}

static inline bool text_holds_nocase(struct text value, struct text word)
{
    for (; value.length >= word.length; value = text_skip(value, 1))
        if (text_equal_nocase((struct text){value.data, word.length}, word))
            return true;
    return false;
}

static inline bool text_starts_with(struct text text, struct text prefix)
{
    return text.length >= prefix.length &&
           text_equal((struct text){text.data, prefix.length}, prefix);
}

static inline struct text text_trim(struct text text)
{
    while (text.length && ascii_is_space(text.data[0]))
        text = text_skip(text, 1);
    while (text.length && ascii_is_space(text.data[text.length - 1]))
        text.length--;
    return text;
}

/* Returns what precedes the first `separator`, and leaves what follows it in `rest`. */
static inline struct text text_split(struct text *rest, char separator)
{
    struct text head = *rest;
    const char *found = head.length ? memchr(head.data, separator, head.length) : NULL;
    if (!found) {
        *rest = (struct text){text_end(head), 0};
        return head;
    }
    *rest = text_between(found + 1, text_end(head));
    return text_between(head.data, found);
}

/* Reads a decimal number that is all of `text` and no more than `maximum`. */
static inline bool text_to_number(struct text text, uint32_t maximum, uint32_t *number)
{
    uint64_t value = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (!ascii_is_digit(text.data[i]))
            return false;
        value = value * 10 + (uint64_t)(text.data[i] - '0');
        if (value > maximum)
            return false;
    }
    if (text.length)
        *number = (uint32_t)value;
    return text.length > 0;
}

/* Reads exactly `size` bytes written in hexadecimal. */
static inline bool text_to_bytes(struct text text, void *bytes, size_t size)
{
    if (text.length != 2 * size)
        return false;
#ifdef __SSSE3__
    if (size >= HEX_GROUP) { /* the last group may overlap the one before */
        size_t last = size - HEX_GROUP;
        bool is_valid = true;
        for (size_t at = 0; at < last; at += HEX_GROUP)
            is_valid &= hex_read_group((uint8_t *)bytes + at, text.data + 2 * at);
        return hex_read_group((uint8_t *)bytes + last, text.data + 2 * last) && is_valid;
    }
#endif
    for (size_t i = 0; i < size; i++) {
        int high = ascii_hex_value(text.data[2 * i]);
        int low = ascii_hex_value(text.data[2 * i + 1]);
        if ((high | low) < 0)
            return false;
        ((uint8_t *)bytes)[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}

/* An object as the text of its bytes, to be kept or copied. */
#define BYTES_OF(object) ((struct text){(const char *)&(object), sizeof(object)})

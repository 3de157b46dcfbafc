#include "fuzz.h"

#include <stdio.h>
#include <stdlib.h>

void broken(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, condition);
    abort();
}

uint32_t take_number(struct text *input, size_t size)
{
    struct text bytes = take_text(input, size);
    uint32_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | (i < bytes.length ? (uint8_t)bytes.data[i] : 0U);
    return number;
}

struct text take_text(struct text *input, size_t length)
{
    struct text taken = {input->data, length < input->length ? length : input->length};
    if (taken.length)
        *input = text_skip(*input, taken.length);
    return taken;
}

struct text take_step(struct text *script)
{
    take_text(script, strlen("@@"));
    const char *end = memmem(script->data, script->length, "@@", strlen("@@"));
    return take_text(script, end ? (size_t)(end - script->data) : script->length);
}

struct text copy_of(struct text text, size_t padding)
{
    static const char bait[] = " 1:a\r\n\r\n>\";=,@";
    char *copy = malloc(text.length + padding);
    REQUIRE(copy);
    if (text.length)
        memcpy(copy, text.data, text.length);
    for (size_t at = text.length; at < text.length + padding; at++)
        copy[at] = bait[(at + padding) % (sizeof bait - 1)];
    return (struct text){copy, text.length};
}

void copy_free(struct text copy)
{
    free((char *)copy.data);
}

const struct sip_scanner *best_scanner(void)
{
    static struct sip_scanner scanner;
    REQUIRE(scanner.scan || sip_scanner_init(&scanner, PARSER_AUTO));
    return &scanner;
}

/* The slow path that all variants of the scanner share, for headers with unusual characters. */
#include "sip/repair.h"
#include "sip/scanner_variant.h"

/* Control characters are legal only as tabs, or escaped in a quoted string. */
static bool controls_are_legal(struct text header)
{
    bool quoted = false;
    for (size_t i = 0; i < header.length; i++) {
        char c = header.data[i];
        if (c == '"')
            quoted = !quoted;
        else if (c == '\\' && quoted)
            i++;
        else if (sip_is_stray(c))
            return false;
    }
    return true;
}

/* With no early end, so that the compiler can use vectors. */
static bool has_controls(struct text value)
{
    uint8_t found = 0;
    for (size_t i = 0; i < value.length; i++)
        found |= (uint8_t)(((uint8_t)value.data[i] < ' ') | (value.data[i] == 0x7f));
    return found;
}

bool sip_value_is_legal(struct text value)
{
    if (!has_controls(value))
        return true;
    for (size_t i = 0; i < value.length; i++) {
        if (value.data[i] != '\r' && value.data[i] != '\n')
            continue;
        if (!text_starts_with(text_skip(value, i), TEXT("\r\n ")) &&
            !text_starts_with(text_skip(value, i), TEXT("\r\n\t")))
            return false;
        i++;
    }
    return controls_are_legal(value);
}

/* Whether no rule looks into the value of a header with this name. */
static bool is_unread(struct text name)
{
    static const char *const free_texts[] = {"User-Agent", "Server", "Subject", "Organization"};
    for (size_t i = 0; i < LENGTH_OF(free_texts); i++)
        if (text_equal_nocase(name, text_of(free_texts[i])))
            return true;
    for (enum sip_header_id id = HEADER_OTHER + 1; id < HEADER_COUNT; id++)
        if (text_equal_nocase(name, text_of(sip_name_of(id))))
            return false;
    return name.length > 1; /* or it may be a compact one */
}

/* The next element might take one of these for the end of a line, or of the message. */
static bool has_terminator(struct text line)
{
    return memchr(line.data, '\0', line.length) || memchr(line.data, '\v', line.length) ||
           memchr(line.data, '\f', line.length);
}

bool sip_header_is_legal(struct text line)
{
    if (controls_are_legal(line))
        return true;
    struct text name =
        text_between(line.data, sip_span(line.data, text_end(line), &sip_token_chars));
    return is_unread(name) && !has_terminator(line);
}

enum cause sip_lines_tidy(const char *data, struct sip_lines *lines)
{
    unsigned kept = 0;
    size_t start = 0;
    for (unsigned i = 0; i < lines->count; i++) {
        size_t end = lines->ends[i];
        if (end - start < 2 || memchr(data + start, '\r', end - start) != data + end - 2)
            return CAUSE_BAD_LINE_END;
        /* The start line cannot be folded, so what follows it is left to fail as a header. */
        bool continues = kept > 1 && (data[start] == ' ' || data[start] == '\t');
        kept += !continues;
        lines->ends[kept - 1] = (uint16_t)end;
        start = end;
    }
    lines->count = kept;
    for (unsigned i = 1; i < kept; i++)
        if (!sip_header_is_legal(text_between(data + lines->ends[i - 1], data + lines->ends[i])))
            return CAUSE_BAD_HEADER;
    return CAUSE_NONE;
}

size_t sip_name_unusual_header(const char *data, struct sip_header *header)
{
    const char *name = data + header->start;
    const char *name_end = sip_span(name, data + header->end, &sip_token_chars), *colon = name_end;
    while (*colon == ' ' || *colon == '\t')
        colon++;
    bool is_named = name_end > name && *colon == ':';
    header->value = is_named ? (uint16_t)(colon + 1 - data) : header->end;
    return is_named ? (size_t)(name_end - name) : 0;
}

const char *sip_name_as_usual(struct sip_usual_name *storage, struct text name)
{
    if (!name.length || name.length > SIP_LONGEST_NAME)
        return NULL;
    *storage = (struct sip_usual_name){"\r\n"};
    *(char *)mempcpy(storage->text + 2, name.data, name.length) = ':';
    return storage->text + 2;
}

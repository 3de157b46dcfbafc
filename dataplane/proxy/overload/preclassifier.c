#include "proxy/overload/preclassifier.h"

bool preclassifier_take_uri(struct text start, struct sip_uri *uri)
{
    const char *end = sip_uri_scan(start.data, text_end(start), uri);
    return end && end < text_end(start) && *end == ' ';
}

typedef char octets __attribute__((vector_size(16)));

static octets pairs_at(const char *at, char mark, char letter)
{
    octets marks, letters;
    memcpy(&marks, at, sizeof marks);
    memcpy(&letters, at + 1, sizeof letters);
    return (octets)((marks == mark) & (((letters | 0x20) == letter) | (letters == '\r')));
}

/* A bit for each that is set. */
static uint64_t bits_of(octets found)
{
#ifdef __SSSE3__
    return (uint64_t)_mm_movemask_epi8((__m128i)found);
#else
    uint64_t bits = 0;
    for (size_t i = 0; i < sizeof found; i++)
        bits |= (uint64_t)(found[i] & 1) << i;
    return bits;
#endif
}

/* What follows the next `mark` that has `letter`, in either case, or a CR after it. Or empty. */
static struct text after_next(struct text text, char mark, char letter)
{
    for (size_t at = 0; at < text.length; at += SIP_PADDING) {
        uint64_t found = 0;
        for (size_t part = 0; part < SIP_PADDING; part += sizeof(octets))
            found |= bits_of(pairs_at(text.data + at + part, mark, letter)) << part;
        if (found && (at += (size_t)__builtin_ctzll(found)) < text.length)
            return text_skip(text, at + 1);
    }
    return TEXT("");
}

/* Moves `lines` past the To. */
static bool take_plain_to(struct text *lines)
{
    while ((*lines = after_next(*lines, '\n', 't')).length && lines->data[0] != '\r') {
        if (text_starts_with(*lines, TEXT("To:")) || text_starts_with(*lines, TEXT("t:"))) {
            struct text line = text_split(lines, '\n');
            return lines->length && !ascii_is_space(lines->data[0]) && text_end(line)[-2] == '>';
        }
    }
    return false;
}

bool preclassifier_shows_no_to_tag(struct text start)
{
    return take_plain_to(&start);
}

bool preclassifier_shows_head_without(struct text start, struct text name)
{
    struct text lines = start;
    while ((lines = after_next(lines, '\n', name.data[0])).length && lines.data[0] != '\r')
        if (lines.length < name.length ||
            sip_token_is((struct text){lines.data, name.length}, name))
            return false;
    return lines.length;
}

static bool offers_overload_control(struct text text)
{
    while ((text = after_next(text, ';', 'o')).length)
        if (text.length > 1 && ascii_lower(text.data[1]) == 'c')
            return true;
    return false;
}

/* A stretch that has the top Via. Mostly that comes before the To. */
static struct text around_via(struct text start, const char *after_to)
{
    struct text head = text_between(start.data, after_to);
    return text_starts_with(after_next(head, '\n', 'v'), TEXT("Via:")) ? head : start;
}

bool preclassifier_shows_plain_call(struct text start, struct sip_uri *uri)
{
    const struct text method = TEXT("INVITE ");
    struct text rest = start;
    return text_starts_with(start, method) &&
           preclassifier_take_uri(text_skip(start, method.length), uri) && take_plain_to(&rest) &&
           !offers_overload_control(around_via(start, rest.data));
}

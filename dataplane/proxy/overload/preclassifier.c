#include "proxy/overload/preclassifier.h"

bool preclassifier_take_uri(struct text start, struct sip_uri *uri)
{
    const char *end = sip_uri_scan(start.data, text_end(start), uri);
    return end && end < text_end(start) && *end == ' ';
}

typedef char octets __attribute__((vector_size(16)));

/* The bits by which a letter may differ: that of its case, or also the one between 'p' and 'r'. */
enum { EITHER_CASE = 0x20, OR_P_FOR_R = 0x22 };

static octets pairs_at(const char *at, char mark, char letter, char leeway)
{
    octets marks, letters;
    memcpy(&marks, at, sizeof marks);
    memcpy(&letters, at + 1, sizeof letters);
    return (octets)((marks == mark) & (((letters | leeway) == letter) | (letters == '\r')));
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

/* A bit for each `mark` among SIP_PADDING bytes that has `letter` or a CR after it. */
static uint64_t pairs_in(const char *at, char mark, char letter, char leeway)
{
    uint64_t found = 0;
    for (size_t part = 0; part < SIP_PADDING; part += sizeof(octets))
        found |= bits_of(pairs_at(at + part, mark, letter, leeway)) << part;
    return found;
}

/* What follows the next `mark` that has `letter`, in either case, or a CR after it. Or empty. */
static struct text after_next(struct text text, char mark, char letter)
{
    for (size_t at = 0; at < text.length; at += SIP_PADDING) {
        uint64_t found = pairs_in(text.data + at, mark, letter, EITHER_CASE);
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

static bool starts_like(const char *line, const char letters[4])
{
    uint32_t seen, wanted;
    memcpy(&seen, line, sizeof seen);
    memcpy(&wanted, letters, sizeof wanted);
    return (seen | EITHER_CASE * 0x01010101U) == wanted;
}

bool preclassifier_shows_no_priority(struct text start)
{
    for (size_t at = 0; at < start.length; at += SIP_PADDING) {
        for (uint64_t found = pairs_in(start.data + at, '\n', 'r', OR_P_FOR_R); found;
             found &= found - 1) {
            size_t line = at + (size_t)__builtin_ctzll(found) + 1;
            if (line >= start.length || starts_like(start.data + line, "reso") ||
                starts_like(start.data + line, "prio"))
                return false;
            if (start.data[line] == '\r')
                return true;
        }
    }
    return false;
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

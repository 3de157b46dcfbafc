#include "sip/route_value.h"

#include "sip/syntax.h"

enum { BLOCK = 16, PIECE_SIZE = 256, SEED_URI = 1, SEED_HEADER = 3 };

typedef char octets __attribute__((vector_size(BLOCK)));

/* Of a text with no escape, which is padded. A long one is taken a stretch at a time. */
static uint64_t fingerprint_folded(const struct fingerprint_key *key, uint64_t so_far,
                                   struct text text)
{
    char folded[PIECE_SIZE];
    folded[0] = 0;
    do {
        size_t length = text.length < PIECE_SIZE ? text.length : PIECE_SIZE;
        for (size_t at = 0; at < length; at += BLOCK) {
            octets block;
            memcpy(&block, text.data + at, BLOCK);
            block |= (octets)((block >= 'A') & (block <= 'Z')) & 0x20;
            memcpy(folded + at, &block, BLOCK);
        }
        so_far = fingerprint_text(key, so_far, (struct text){folded, length});
        text = text_skip(text, length);
    } while (text.length);
    return so_far;
}

__attribute__((cold)) static uint64_t fingerprint_escaped(const struct fingerprint_key *key,
                                                          uint64_t so_far, struct text text)
{
    char plain[PIECE_SIZE + BLOCK];
    while (text.length) {
        size_t length = 0;
        for (; text.length && length < PIECE_SIZE; length++) {
            bool is_escape = text.data[0] == '%' && text.length >= 3 &&
                             text_to_bytes((struct text){text.data + 1, 2}, &plain[length], 1);
            if (!is_escape)
                plain[length] = text.data[0];
            text = text_skip(text, is_escape ? 3 : 1);
        }
        so_far = fingerprint_folded(key, so_far, (struct text){plain, length});
    }
    return so_far;
}

/* The first piece counts in its place, and the others in any order. */
static uint64_t fingerprint_pieces(const struct fingerprint_key *key, uint64_t seed,
                                   struct text text, bool has_escapes)
{
    uint64_t sum = 0;
    for (uint64_t place = seed; text.length; place = seed + 1) {
        struct text piece = text_trim(text_split(&text, ';'));
        if (piece.length)
            sum += has_escapes ? fingerprint_escaped(key, place, piece)
                               : fingerprint_folded(key, place, piece);
    }
    return sum;
}

#define IS_AS_FOLDED(c) \
    ((c) > ' ' && (c) != '%' && (c) != ';' && (c) != '>' && ((c) < 'A' || (c) > 'Z'))

/* The usual route is "<URI>" in lower case, whose pieces need no copy. */
static bool fingerprint_usual(const struct fingerprint_key *key, struct text route, uint64_t *sum)
{
    static const struct charset as_folded = CHARSET(IS_AS_FOLDED);
    if (route.length < 2 || route.length > PIECE_SIZE || route.data[0] != '<' ||
        text_end(route)[-1] != '>')
        return false;
    const char *end = text_end(route) - 1, *at = route.data;
    *sum = 0;
    for (uint64_t place = SEED_URI; at < end; place = SEED_URI + 1) {
        const char *piece = at + 1;
        at = sip_span(piece, end, &as_folded);
        if (at == piece || (at < end && *at != ';'))
            return false;
        *sum += fingerprint_text(key, place, text_between(piece, at));
    }
    return true;
}

uint64_t sip_route_fingerprint(const struct fingerprint_key *key, struct text route)
{
    uint64_t sum;
    if (SIP_SHORT_CUTS && fingerprint_usual(key, route, &sum))
        return sum;
    const char *open =
        route.length && route.data[0] == '<' ? route.data : memrchr(route.data, '<', route.length);
    bool has_escapes = memchr(route.data, '%', route.length);
    if (open)
        route = text_between(open + 1, text_end(route));
    struct text uri = text_split(&route, '>');
    return fingerprint_pieces(key, SEED_URI, uri, has_escapes) +
           fingerprint_pieces(key, SEED_HEADER, route, has_escapes);
}

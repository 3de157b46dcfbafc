#include <imsedge/base/wildcard.h>

#include <stdlib.h>

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

struct wildcard {
    pcre2_code *expression;
    struct text prefix;
    struct text suffix;
    char texts[WILDCARD_SIZE_LIMIT];
};

struct wildcard_matcher {
    pcre2_match_data *result;
    pcre2_match_context *limits;
    int workspace[2048];
};

bool wildcard_is_in(struct text user)
{
    return user.length &&
           memchr(user.data, '!', user.length) != memrchr(user.data, '!', user.length);
}

/* Returns the length. */
static size_t unescape(struct text text, uint8_t *out)
{
    size_t length = 0;
    for (; text.length; length++) {
        bool escaped = text.data[0] == '%' && text.length >= 3 &&
                       text_to_bytes((struct text){text.data + 1, 2}, &out[length], 1);
        if (!escaped)
            out[length] = (uint8_t)text.data[0];
        text = text_skip(text, escaped ? 3 : 1);
    }
    return length;
}

struct wildcard *wildcard_compile(struct text user)
{
    struct wildcard *wildcard = user.length <= WILDCARD_SIZE_LIMIT && wildcard_is_in(user)
                                    ? malloc(sizeof *wildcard)
                                    : NULL;
    if (!wildcard)
        return NULL;
    struct text rest = {memcpy(wildcard->texts, user.data, user.length), user.length};
    wildcard->prefix = text_split(&rest, '!');
    const char *last = memrchr(rest.data, '!', rest.length);
    wildcard->suffix = text_between(last + 1, text_end(rest));

    uint8_t pattern[WILDCARD_SIZE_LIMIT];
    size_t length = unescape(text_between(rest.data, last), pattern), offset;
    int error;
    wildcard->expression = pcre2_compile(pattern, length,
                                         PCRE2_ANCHORED | PCRE2_ENDANCHORED | PCRE2_NEVER_UTF |
                                             PCRE2_NO_AUTO_CAPTURE | PCRE2_NO_AUTO_POSSESS,
                                         &error, &offset, NULL);
    if (wildcard->expression)
        return wildcard;
    free(wildcard);
    return NULL;
}

void wildcard_free(struct wildcard *wildcard)
{
    if (wildcard)
        pcre2_code_free(wildcard->expression);
    free(wildcard);
}

struct wildcard_matcher *wildcard_matcher_create(void)
{
    struct wildcard_matcher *matcher = malloc(sizeof *matcher);
    if (!matcher)
        return NULL;
    matcher->result = pcre2_match_data_create(1, NULL);
    matcher->limits = pcre2_match_context_create(NULL);
    /* Only Perl's extensions nest, and deep nesting would take memory from the heap. */
    if (matcher->result && matcher->limits && pcre2_set_depth_limit(matcher->limits, 1) == 0)
        return matcher;
    wildcard_matcher_free(matcher);
    return NULL;
}

void wildcard_matcher_free(struct wildcard_matcher *matcher)
{
    if (matcher) {
        pcre2_match_data_free(matcher->result);
        pcre2_match_context_free(matcher->limits);
    }
    free(matcher);
}

bool wildcard_matches(struct wildcard_matcher *matcher, const struct wildcard *wildcard,
                      struct text user)
{
    size_t plain = wildcard->prefix.length + wildcard->suffix.length;
    if (user.length < plain || user.length > WILDCARD_SIZE_LIMIT ||
        !text_starts_with(user, wildcard->prefix) ||
        !text_equal(text_skip(user, user.length - wildcard->suffix.length), wildcard->suffix))
        return false;
    return pcre2_dfa_match(wildcard->expression, (PCRE2_SPTR)user.data + wildcard->prefix.length,
                           user.length - plain, 0, 0, matcher->result, matcher->limits,
                           matcher->workspace, LENGTH_OF(matcher->workspace)) >= 0;
}

/* A telephone number, or its start, as people and spreadsheets write it. */
#pragma once

#include <imsedge/base/text.h>

enum { E164_DIGIT_LIMIT = 15 };

/* One digit or more, and nothing else. */
bool text_is_digits(struct text text);
/* 14 or 15 digits. */
bool text_is_imsi(struct text text);

struct written_number {
    bool has_plus;
    char digits[E164_DIGIT_LIMIT + 1]; /* may be empty, after a plus */
};

/* Takes digits, with a plus in front at most, and drops spaces, hyphens and brackets. Returns NULL,
 * or what is wrong and its cure, in words that quote nothing of `text`. */
const char *written_number_read(struct text text, struct written_number *number);

/* Its digits after a plus or after 00, which start with the country code; or NULL. */
const char *written_number_international(const struct written_number *number);

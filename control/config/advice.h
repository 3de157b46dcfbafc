/* Likely cures for mistakes in a configuration file. */
#pragma once

#include <imsedge/base/builder.h>

#define NO_BREAK_SPACE "\xc2\xa0"

static inline bool text_holds(struct text text, const char *part)
{
    return memmem(text.data, text.length, part, strlen(part)) != NULL;
}

/* What a web page or a word processor leaves in a line that looks right; NULL for none. */
const char *pasted_character(struct text text);

struct guess {
    const char *name; /* NULL while none is near */
    size_t distance;
};

/* Keeps `name` if it is near what was typed, and nearer than the guess so far, which starts zeroed.
 */
void guess_consider(struct guess *guess, struct text typed, const char *name);
/* Writes ". Did you mean ...?" for a guess that has a name. */
void put_guess(struct builder *builder, const struct guess *guess);

#include "config/advice.h"

#include <imsedge/policy/settings.h>

const char *pasted_character(struct text text)
{
    static const struct {
        const char *bytes, *advice;
    } characters[] = {
        {NO_BREAK_SPACE, "It has a no-break space: type a plain one"},
        {"\u3000", "It has a full-width space: type a plain one"},
        {"\u200b", "It has a zero-width space: type it again"},
        {"\u201c", "It has typographic quotes: type plain ones"},
        {"\u2018", "It has typographic quotes: type plain ones"},
        {"\u2013", "It has a dash: type a hyphen"},
        {"\xef\xbc", "It has full-width characters: type it in ASCII"},
        {"\xef\xbd", "It has full-width characters: type it in ASCII"},
    };
    for (size_t i = 0; i < LENGTH_OF(characters); i++)
        if (text_holds(text, characters[i].bytes))
            return characters[i].advice;
    return NULL;
}

/* Levenshtein's, in any case. */
static size_t edit_distance(struct text typed, struct text name)
{
    size_t row[NAME_SIZE + 1];
    if (name.length > NAME_SIZE)
        return SIZE_MAX;
    for (size_t j = 0; j <= name.length; j++)
        row[j] = j;
    for (size_t i = 0; i < typed.length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= name.length; j++) {
            size_t replaced =
                diagonal + (ascii_lower(typed.data[i]) != ascii_lower(name.data[j - 1]));
            size_t shifted = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replaced < shifted ? replaced : shifted;
        }
    }
    return row[name.length];
}

void guess_consider(struct guess *guess, struct text typed, const char *name)
{
    size_t distance = edit_distance(typed, text_of(name));
    if (distance <= 2 && 2 * distance <= typed.length &&
        (!guess->name || distance < guess->distance))
        *guess = (struct guess){name, distance};
}

void put_guess(struct builder *builder, const struct guess *guess)
{
    PUT(builder, ". Did you mean '");
    put_string(builder, guess->name);
    PUT(builder, "'?");
}

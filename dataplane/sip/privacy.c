#include "sip/privacy.h"

const char *const sip_privacy_names[] = {"id",      "header", "user",     "history",
                                         "session", "none",   "critical", NULL};

unsigned sip_privacy_bit(struct text value)
{
    unsigned position = 0;
    while (sip_privacy_names[position] &&
           !text_equal_nocase(value, text_of(sip_privacy_names[position])))
        position++;
    return value.length ? 1U << position : 0;
}

unsigned sip_privacy_of(const struct sip_message *message)
{
    unsigned privacy = 0;
    struct sip_values values = sip_values_of(message, HEADER_PRIVACY);
    for (struct text kinds; sip_has(message, HEADER_PRIVACY) && sip_values_next(&values, &kinds);)
        while (kinds.length)
            privacy |= sip_privacy_bit(text_trim(text_split(&kinds, ';')));
    return privacy;
}

static bool is_private_history(struct text entry, const void *unused)
{
    (void)unused;
    return text_holds_nocase(entry, TEXT("privacy=history"));
}

void sip_edit_screen_history(struct sip_edit *edit, unsigned privacy)
{
    if (privacy & (PRIVACY_HISTORY | PRIVACY_HEADER | PRIVACY_SESSION))
        sip_edit_remove(edit, HEADERS(HISTORY_INFO));
    else
        sip_edit_remove_values(edit, HEADER_HISTORY_INFO, is_private_history, NULL);
}

/* They may be in a tel URI, or in the user part of a SIP URI. */
void sip_edit_remove_category(struct sip_edit *edit, struct text value)
{
    for (const char *at = value.data, *end = text_end(value);
         (at = memchr(at, ';', (size_t)(end - at))) && end - at > 5;) {
        const char *start = at++;
        struct text name = {start, strlen(";cpc=")};
        if (!text_equal_nocase(name, TEXT(";cpc=")) && !text_equal_nocase(name, TEXT(";oli=")))
            continue;
        at = sip_span(text_end(name), end, &sip_token_chars);
        sip_edit_replace(edit, text_between(start, at));
    }
}

#include "sip/privacy.h"

const char *const sip_privacy_names[] = {"id",      "header", "user",     "history",
                                         "session", "none",   "critical", NULL};

static unsigned bit_of(struct text value)
{
    unsigned position = 0;
    while (sip_privacy_names[position] &&
           !text_equal_nocase(value, text_of(sip_privacy_names[position])))
        position++;
    /* The drafts before RFC 3323 had these. */
    bool is_former_id = text_equal_nocase(value, TEXT("full")) ||
                        text_equal_nocase(value, TEXT("uri")) ||
                        text_equal_nocase(value, TEXT("name"));
    return is_former_id ? PRIVACY_ID : 1U << position;
}

/* Whatever separates the values: one that is misread would show a withheld number. */
static unsigned bits_in(struct text list)
{
    unsigned privacy = 0;
    for (const char *at = list.data, *end = text_end(list); at < end; at++) {
        const char *start = at;
        at = sip_span(at, end, &sip_token_chars);
        if (at > start)
            privacy |= bit_of(text_between(start, at));
    }
    return privacy;
}

unsigned sip_privacy_of(const struct sip_message *message)
{
    unsigned privacy = 0;
    if (!(message->head.present & (HEADERS(PRIVACY) | HEADERS(REMOTE_PARTY_ID))))
        return 0;
    SIP_FOR_EACH_HEADER (header, message, HEADER_PRIVACY)
        privacy |= bits_in(sip_header_value(message, header));
    SIP_FOR_EACH_HEADER (header, message, HEADER_REMOTE_PARTY_ID)
        if (sip_is_marked_private(sip_header_value(message, header)))
            privacy |= PRIVACY_ID;
    return privacy;
}

/* Takes that start from `text`, in any case, and any space after it. */
static bool take_word(struct text *text, struct text word)
{
    if (text->length < word.length ||
        !text_equal_nocase((struct text){text->data, word.length}, word))
        return false;
    *text =
        text_between(sip_skip_space(text->data + word.length, text_end(*text)), text_end(*text));
    return true;
}

bool sip_is_marked_private(struct text entry)
{
    for (; entry.length; entry = text_skip(entry, 1)) {
        struct text rest = entry;
        if (ascii_lower(entry.data[0]) != 'p' || !take_word(&rest, TEXT("privacy")) ||
            !(take_word(&rest, TEXT("=")) || take_word(&rest, TEXT("%3D"))))
            continue;
        take_word(&rest, TEXT("\""));
        if (!take_word(&rest, TEXT("off")) && !take_word(&rest, TEXT("none")))
            return true;
    }
    return false;
}

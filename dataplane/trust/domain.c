#include "trust/domain.h"

#define OF_A_PARTY \
    (HEADERS(PARAMETER_CPC) | HEADERS(PARAMETER_OLI) | HEADERS(PARAMETER_VERSTAT) | \
     HEADERS(PARAMETER_IOTL))

/* Beside From, those that gateways read a party's parameters from. */
#define NAMING_A_PARTY \
    (HEADERS(P_ASSERTED_IDENTITY) | HEADERS(P_PREFERRED_IDENTITY) | HEADERS(REMOTE_PARTY_ID) | \
     HEADERS(DIVERSION))

#define NAMING_A_DEVICE (HEADERS(CONTACT) | HEADERS(ACCEPT_CONTACT) | HEADERS(REJECT_CONTACT))

/* Whether a name is that word, in any case and with any of its characters escaped. */
static bool is_spelling_of(struct text name, struct text word)
{
    for (size_t i = 0; i < word.length; i++) {
        if (!name.length)
            return false;
        char letter = name.data[0];
        bool is_escaped = letter == '%' && name.length >= 3 &&
                          text_to_bytes((struct text){name.data + 1, 2}, &letter, 1);
        if (ascii_lower(letter) != word.data[i])
            return false;
        name = text_skip(name, is_escaped ? 3 : 1);
    }
    return !name.length;
}

static bool is_barred(struct text name, sip_header_set barred)
{
    static const struct {
        const char *name;
        size_t length;
        unsigned item;
    } spellings[] = {
#define SPELLING(name, item) {name, sizeof(name) - 1, HEADER_PARAMETER_##item}
        SPELLING("+sip.instance", INSTANCE), SPELLING("cpc", CPC),         SPELLING("oli", OLI),
        SPELLING("isup-oli", OLI),           SPELLING("verstat", VERSTAT), SPELLING("iotl", IOTL)};
#undef SPELLING
    bool has_escapes = memchr(name.data, '%', name.length);
    for (size_t i = 0; i < LENGTH_OF(spellings); i++) {
        struct text word = {spellings[i].name, spellings[i].length};
        if (has_escapes ? is_spelling_of(name, word) : text_equal_nocase(name, word))
            return sip_header_set_has(barred, spellings[i].item);
    }
    return false;
}

/* The first letters of those names rule out nearly all others. */
#define MAY_START_BARRED(c) \
    ((c) <= ' ' || (c) == '%' || (c) == '+' || ((c) | 0x20) == 'c' || ((c) | 0x20) == 'o' || \
     ((c) | 0x20) == 'i' || ((c) | 0x20) == 'v')
static const struct charset barred_initials = CHARSET(MAY_START_BARRED);

/* All of its value goes, so that no rest of it joins what is before. */
static const char *parameter_end(const char *name_end, const char *end)
{
    const char *at = sip_skip_space(name_end, end);
    if (at < end && *at == '=')
        at = sip_skip_space(at + 1, end);
    else
        at = name_end;
    const char *closed = at < end && *at == '"' ? sip_skip_quoted(at, end) : NULL;
    if (closed)
        return closed;
    while (at < end && !strchr(";@>?,\" \t\r\n", *at))
        at++;
    return at;
}

/* From a place outside quotes: `place`, or the end of the quoted string that it is in. */
static const char *outside_quotes(const char *from, const char *place, const char *end)
{
    for (const char *quote; from < place && (quote = memchr(from, '"', (size_t)(place - from)));)
        if (!(from = sip_skip_quoted(quote, end)))
            return end;
    return from > place ? from : place;
}

/* Takes from `rest` the next one that is barred, with its semicolon. It may be in the user part of
 * a URI, among the URI's parameters or among the header's, so every semicolon is looked at. */
static bool take_barred(struct text *rest, sip_header_set barred, struct text *parameter)
{
    const char *end = text_end(*rest), *unquoted = rest->data;
    for (const char *at = rest->data; (at = sip_find_semicolon(at, end, &barred_initials)) < end;) {
        const char *semicolon = at, *name = sip_skip_space(at + 1, end);
        at = name;
        if (name[0] == '+' && name[1] == 'g') /* 3GPP's feature tags, of which there are many */
            continue;
        at = sip_span(name, end, &sip_token_chars);
        if (!is_barred(text_between(name, at), barred))
            continue;
        unquoted = outside_quotes(unquoted, semicolon, end);
        if (unquoted != semicolon) {
            at = unquoted;
            continue;
        }
        *parameter = text_between(semicolon, parameter_end(at, end));
        *rest = text_between(text_end(*parameter), end);
        return true;
    }
    return false;
}

static bool remove_parameters(struct sip_edit *edit, struct text value, sip_header_set barred)
{
    bool has_removed = false;
    for (struct text parameter; take_barred(&value, barred, &parameter); has_removed = true)
        sip_edit_replace(edit, parameter);
    return has_removed;
}

static void remove_parameters_in(struct sip_edit *edit, sip_header_set headers,
                                 sip_header_set barred)
{
    const struct sip_message *message = edit->message;
    for (headers &= message->head.present & ~edit->removed; headers; headers &= headers - 1)
        SIP_FOR_EACH_HEADER (header, message, sip_header_set_first(headers))
            remove_parameters(edit, sip_header_value(message, header), barred);
}

bool trust_put_without_parameters(struct builder *out, struct text text, sip_header_set barred)
{
    const char *start = text.data, *kept = start;
    for (struct text parameter; take_barred(&text, barred, &parameter); kept = text.data)
        put_text(out, text_between(kept, parameter.data));
    if (kept == start)
        return false;
    put_text(out, text);
    return true;
}

bool trust_claims_callback(const struct sip_message *message)
{
    SIP_FOR_EACH_HEADER (header, message, HEADER_PRIORITY)
        if (text_holds_nocase(sip_header_value(message, header), TEXT("psap-callback")))
            return true;
    return false;
}

bool trust_remove(struct sip_edit *edit, sip_header_set barred)
{
    const struct sip_message *message = edit->message;
    if (message->is_request) /* 4.4.7 */
        barred &= ~HEADERS(REASON);
    if (message->method == METHOD_REGISTER) /* a registrar needs it (RFC 5626) */
        barred &= ~HEADERS(PARAMETER_INSTANCE);
    if (barred & HEADERS(PSAP_CALLBACK) && trust_claims_callback(message))
        barred |= HEADERS(PRIORITY);
    if (barred & ~edit->removed & HEADERS(REMOTE_PARTY_ID) &&
        sip_has(message, HEADER_REMOTE_PARTY_ID) && !sip_has(message, HEADER_PRIVACY) &&
        sip_privacy_of(message))
        PUT(sip_edit_append(edit), "Privacy: id\r\n");
    sip_edit_remove(edit, barred);

    if (barred & HEADERS(PARAMETER_INSTANCE))
        remove_parameters_in(edit, NAMING_A_DEVICE, HEADERS(PARAMETER_INSTANCE));
    if (!(barred & OF_A_PARTY))
        return false;
    remove_parameters_in(edit, NAMING_A_PARTY, barred & OF_A_PARTY);
    return message->is_request && remove_parameters(edit, message->from.text, barred & OF_A_PARTY);
}

/* The parameter's token has the From's length in two bytes, the From, and the route. */
#include "trust/withheld.h"

enum { LENGTH_SIZE = 2 };

enum cause withheld_put(struct builder *out, struct sealer *sealer, struct hiding_key_id key,
                        struct text call_id, struct withheld withheld)
{
    char storage[SEALED_TEXT_LIMIT];
    struct builder plain = BUILDER_OVER(storage);
    size_t length = withheld.from.length;
    if (!length && !withheld.route.length)
        return CAUSE_NONE;
    put_text(&plain, (struct text){(char[]){(char)(length >> 8), (char)length}, LENGTH_SIZE});
    put_text(&plain, withheld.from);
    put_text(&plain, withheld.route);
    if (plain.overflowed)
        return CAUSE_MESSAGE_TOO_LARGE;
    PUT(out, ";private=");
    return seal(sealer, key, SEALED_PRIVATE, call_id, builder_text(&plain), out);
}

enum cause withheld_open(struct withheld *withheld, struct sealer *sealer, struct text call_id,
                         struct text uri_parameters, struct builder *storage)
{
    struct text token;
    struct unsealed unsealed;
    *withheld = (struct withheld){TEXT(""), TEXT("")};
    if (!sip_parameter_find(uri_parameters, TEXT("private"), &token))
        return CAUSE_NONE;
    enum cause cause = unseal(sealer, token, call_id, &unsealed);
    if (cause)
        return cause;
    if (unsealed.kind != SEALED_PRIVATE || !unsealed.is_of_call)
        return CAUSE_BORDER_TOKEN_FORGED;
    struct text plain = put_kept(storage, unsealed.text);
    if (storage->overflowed || !plain.data || plain.length < LENGTH_SIZE)
        return CAUSE_MESSAGE_TOO_LARGE;
    const uint8_t *bytes = (const uint8_t *)plain.data;
    withheld->from = (struct text){plain.data + LENGTH_SIZE, (size_t)bytes[0] << 8 | bytes[1]};
    withheld->route = text_skip(plain, LENGTH_SIZE + withheld->from.length);
    return CAUSE_NONE;
}

bool withheld_restore_to(struct sip_edit *edit, struct text from, struct text to_tag)
{
    const struct sip_message *message = edit->message;
    struct sip_name_addr original;
    if (!message->is_request || !sip_name_addr_parse(from, &original) ||
        !text_equal(original.tag, to_tag))
        return false;
    put_text(sip_edit_replace(edit, sip_value(message, HEADER_TO)), from);
    return true;
}

void withheld_replace_uri(struct sip_edit *edit, const struct sip_name_addr *address,
                          struct text token, struct own_uri self)
{
    struct text uri = uri_without_headers(&address->uri);
    bool is_bare = uri.data[-1] != '<';
    if (address->display.length)
        sip_edit_replace(edit, text_between(address->display.data, uri.data - strlen("<")));
    struct builder *out = sip_edit_replace(edit, uri);
    put_text(out, is_bare ? TEXT("<sip:") : TEXT("sip:"));
    put_text(out, token);
    PUT(out, "@");
    put_own_place(out, self);
    put_text(out, (struct text){">", is_bare});
}

void withheld_restore_uri(struct sip_edit *edit, const struct sip_uri *uri, struct text opened)
{
    bool is_bare = uri->text.data[-1] != '<';
    struct builder *out = sip_edit_replace(edit, uri_without_headers(uri));
    put_text(out, (struct text){"<", is_bare});
    put_text(out, opened);
    put_text(out, (struct text){">", is_bare});
}

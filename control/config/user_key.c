#include "config/user_key.h"

#include <imsedge/base/written_number.h>

static void put_lower(struct builder *out, struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        put_text(out, (struct text){&(char){ascii_lower(text.data[i])}, 1});
}

static void put_unescaped(struct builder *out, struct text text)
{
    while (text.length) {
        char c = text.data[0];
        bool is_escape =
            c == '%' && text.length >= 3 && text_to_bytes((struct text){text.data + 1, 2}, &c, 1);
        /* RFC 3261 19.1.4: a reserved character is not its escape. */
        if (is_escape && strchr(";/?:@&=+$,%", c))
            put_lower(out, (struct text){text.data, 3});
        else
            put_text(out, (struct text){is_escape ? &c : text.data, 1});
        text = text_skip(text, is_escape ? 3 : 1);
    }
}

void put_private_key(struct builder *out, struct text identity)
{
    const char *at = memrchr(identity.data, '@', identity.length);
    const char *realm = at ? at : text_end(identity);
    put_text(out, text_between(identity.data, realm));
    put_lower(out, text_between(realm, text_end(identity)));
}

bool put_number_key(struct builder *out, const struct sip_uri *uri)
{
    char storage[1 + E164_DIGIT_LIMIT];
    struct builder dialled = BUILDER_OVER(storage);
    sip_put_dialled(&dialled, uri);
    struct text number = builder_text(&dialled);
    if (dialled.overflowed || number.length < 2 || number.data[0] != '+' ||
        !text_is_digits(text_skip(number, 1)))
        return false;
    put_text(out, number);
    return true;
}

void put_public_key(struct builder *out, const struct sip_uri *uri)
{
    struct text context;
    put_lower(out, text_split(&(struct text){uri->text.data, uri->text.length}, ':'));
    PUT(out, ":");
    bool is_global = put_number_key(out, uri);
    if (!is_global)
        put_unescaped(out, uri->user);
    if (sip_uri_is_sip(uri)) {
        PUT(out, "@");
        put_lower(out, uri->host);
        if (uri->port) {
            PUT(out, ":");
            put_number(out, uri->port);
        }
    } else if (!is_global && sip_uri_parameter(uri, TEXT("phone-context"), &context)) {
        PUT(out, ";phone-context=");
        put_lower(out, context);
    }
}

struct text imsi_key_of(struct text private_identity)
{
    struct text user = text_split(&private_identity, '@');
    return text_is_imsi(user) ? user : TEXT("");
}

/* Some exchanges build their tags from their address. Such a tag has one form on either side, as a
 * hidden Call-ID has, and no state holds the pair. */
#include "ibcf/ibcf.h"

static bool has_ipv4_address(struct text tag)
{
    unsigned dots = 0;
    for (size_t i = 1; i + 1 < tag.length; i++) {
        if (tag.data[i] == '.' && ascii_is_digit(tag.data[i - 1]) &&
            ascii_is_digit(tag.data[i + 1])) {
            if (++dots == 3)
                return true;
        } else if (!ascii_is_digit(tag.data[i])) {
            dots = 0;
        }
    }
    return false;
}

/* Any address, so that a reload of the inside prefixes changes no dialog's tag. */
static bool names_host(const struct border_message *context, struct text tag)
{
    if (!tag.length || !memchr(tag.data, '.', tag.length))
        return false;
    for (uint32_t i = 0; i < context->policy->inside_domain_count; i++)
        if (text_holds_nocase(tag, inside_domain(context->policy, i)))
            return true;
    return has_ipv4_address(tag);
}

static bool seals_tags(const struct border_message *context)
{
    return context->hidden & HIDE_HOSTS && !(context->border.flags & ROUTE_TOKEN_CLEAR_TAGS);
}

/* Returns its form on the other side. */
static struct text translate(struct border_message *context, struct text tag)
{
    struct text other = tag;
    if (!context->is_outward)
        identifiers_open(context, tag, SEALED_TAG, &other);
    else if (names_host(context, tag))
        other = identifiers_seal(context, SEALED_TAG, tag);
    if (other.data != tag.data)
        put_text(sip_edit_replace(context->edit, tag), other);
    return other;
}

void tags_translate(struct border_message *context)
{
    const struct sip_message *message = context->message;
    if (!seals_tags(context))
        return;
    struct text *ours =
        message->is_request == context->is_outward ? &context->from_tag : &context->to_tag;
    struct text other = translate(context, *ours);
    context->changes_parties |= other.data != ours->data;
    *(context->is_outward ? &context->sent_tag : ours) = other;
}

/* Takes what precedes the next separator, which is in lower case. */
static struct text split_at(struct text *rest, struct text separator)
{
    struct text head = *rest;
    for (size_t at = 0; at + separator.length <= head.length; at++) {
        if (text_equal_nocase((struct text){head.data + at, separator.length}, separator)) {
            *rest = text_skip(head, at + separator.length);
            return (struct text){head.data, at};
        }
    }
    *rest = (struct text){text_end(head), 0};
    return head;
}

void tags_translate_referred(struct border_message *context, struct text parameters,
                             bool is_escaped)
{
    while (seals_tags(context) && parameters.length) {
        struct text value = split_at(&parameters, is_escaped ? TEXT("%3b") : TEXT(";"));
        struct text name = text_trim(split_at(&value, is_escaped ? TEXT("%3d") : TEXT("=")));
        if (!context->is_outward || text_equal_nocase(name, TEXT("from-tag")) ||
            text_equal_nocase(name, TEXT("remote-tag")))
            translate(context, text_trim(value));
    }
}

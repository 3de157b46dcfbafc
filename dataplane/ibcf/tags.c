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
static bool names_host(const struct crossing *crossing, struct text tag)
{
    if (!tag.length || !memchr(tag.data, '.', tag.length))
        return false;
    for (uint32_t i = 0; i < crossing->policy->inside_domain_count; i++)
        if (text_holds_nocase(tag, inside_domain(crossing->policy, i)))
            return true;
    return has_ipv4_address(tag);
}

static bool seals_tags(const struct crossing *crossing)
{
    return crossing->hidden & HIDE_HOSTS && !(crossing->passage.flags & PASS_CLEAR_TAGS);
}

/* Returns its form on the other side. */
static struct text translate(struct crossing *crossing, struct text tag)
{
    struct text other = tag;
    if (!crossing->is_outward)
        identifiers_open(crossing, tag, SEALED_TAG, &other);
    else if (names_host(crossing, tag))
        other = identifiers_seal(crossing, SEALED_TAG, tag);
    if (other.data != tag.data)
        put_text(sip_edit_replace(crossing->edit, tag), other);
    return other;
}

void tags_translate(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    if (!seals_tags(crossing))
        return;
    struct text *ours =
        message->is_request == crossing->is_outward ? &crossing->from_tag : &crossing->to_tag;
    struct text other = translate(crossing, *ours);
    crossing->changes_parties |= other.data != ours->data;
    *(crossing->is_outward ? &crossing->sent_tag : ours) = other;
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

void tags_translate_referred(struct crossing *crossing, struct text parameters, bool is_escaped)
{
    while (seals_tags(crossing) && parameters.length) {
        struct text value = split_at(&parameters, is_escaped ? TEXT("%3b") : TEXT(";"));
        struct text name = text_trim(split_at(&value, is_escaped ? TEXT("%3d") : TEXT("=")));
        if (!crossing->is_outward || text_equal_nocase(name, TEXT("from-tag")) ||
            text_equal_nocase(name, TEXT("remote-tag")))
            translate(crossing, text_trim(value));
    }
}

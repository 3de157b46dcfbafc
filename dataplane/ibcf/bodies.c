/* Hosts of ours in the bodies that the network writes: SDP, XML, and messages or their heads. What
 * users write or send is theirs, and a signed or encoded part cannot be changed. */
#include "ibcf/ibcf.h"
#include "sip/body.h"
#include "sip/sdp_body.h"

enum { IMSI_LENGTH = 15 };

/* The other party sends media to what these say, or must give it back unchanged. */
static bool is_needed_by_media(struct text line)
{
    static const char *const starts[] = {
        "c=",      "a=rtcp:", "a=candidate:",     "a=remote-candidates:", "a=path:",
        "a=altc:", "a=ccap:", "a=source-filter:", "a=file-selector:",     "a=fmtp:"};
    for (size_t i = 0; i < LENGTH_OF(starts); i++) {
        struct text start = text_of(starts[i]);
        if (line.length >= start.length &&
            text_equal_nocase((struct text){line.data, start.length}, start))
            return true;
    }
    return false;
}

/* Whether SDP in it is an offer or an answer, and not a list of capabilities. */
static bool negotiates(const struct sip_message *message)
{
    return message->status < 300 &&
           (method_may_negotiate(message->method) || message->method == METHOD_ACK);
}

static bool mask_by_name(struct border_message *context, struct text before, struct text host,
                         struct text place)
{
    (void)host;
    masks_replace(context, place, masks_is_in_content_id(before));
    return true;
}

/* In a part's name, and where a length has been stated that we do not change. */
static bool mask_in_place(struct border_message *context, struct text before, struct text host,
                          struct text place)
{
    (void)before, (void)host;
    masks_replace(context, place, true);
    return true;
}

/* Many readers want an address where the grammar would allow a name too. */
static bool mask_in_sdp(struct border_message *context, struct text before, struct text host,
                        struct text place)
{
    const char *line_end = memrchr(before.data, '\n', before.length);
    struct text line = line_end ? text_between(line_end + 1, host.data) : before;
    bool is_origin = text_starts_with(line, TEXT("o="));
    if (!is_origin && negotiates(context->message) && is_needed_by_media(line))
        return false;
    struct text type = text_skip(line, line.length > strlen("IP4 ") ? line.length - 4 : 0);
    if (text_equal_nocase(type, TEXT("IP4 ")))
        put_string(sip_edit_replace(context->edit, place), is_origin ? "127.0.0.1" : "0.0.0.0");
    else if (text_equal_nocase(type, TEXT("IP6 ")))
        put_string(sip_edit_replace(context->edit, place), is_origin ? "::1" : "::");
    else
        masks_replace(context, place, false);
    return true;
}

/* Some phones give their IMSI or IMEI as the user name in "o=", which is the second line. */
static void mask_origin_user(struct border_message *context, struct text sdp)
{
    text_split(&sdp, '\n');
    if (!text_starts_with(sdp, TEXT("o=")))
        return;
    struct text line = text_skip(text_split(&sdp, '\n'), strlen("o="));
    struct text user = text_split(&line, ' ');
    size_t digits = 0;
    for (size_t i = 0; i < user.length && digits < IMSI_LENGTH; i++)
        digits = ascii_is_digit(user.data[i]) ? digits + 1 : 0;
    if (digits == IMSI_LENGTH)
        PUT(sip_edit_replace(context->edit, user), "-");
}

/* A gateway's SDP takes the place of an anchored call's, but an emergency may go without one. */
static void mask_sdp(struct border_message *context, struct text sdp)
{
    bool is_replaced = context->anchor && !context->is_vital && negotiates(context->message);
    if (is_replaced || context->voids_sdp)
        return;
    masks_search(context, sdp, mask_in_sdp);
    if (devices_are_hidden(context))
        mask_origin_user(context, sdp);
}

static void mask_text(struct border_message *context, struct text text)
{
    masks_search(context, text, mask_by_name);
    if (devices_are_hidden(context))
        devices_hide_in(context, text);
}

/* Takes the lines up to an empty one. */
static struct text take_head(struct text *rest)
{
    const char *start = rest->data;
    while (rest->length && text_trim(text_split(rest, '\n')).length)
        continue;
    return text_between(start, rest->data);
}

/* A reg-event document repeats the Contact of a REGISTER, which its reader looks for. */
static bool is_maskable_xml(struct text subtype)
{
    size_t length = strlen("xml");
    return subtype.length >= length &&
           text_equal_nocase(text_skip(subtype, subtype.length - length), TEXT("xml")) &&
           !text_equal_nocase(subtype, TEXT("reginfo+xml"));
}

static void mask_leaf(struct border_message *context, const struct body_part *part,
                      struct text subtype)
{
    struct text rest = part->content;
    if (is_maskable_xml(subtype)) {
        mask_text(context, rest);
    } else if (text_equal_nocase(subtype, TEXT("cpim"))) {
        mask_text(context, take_head(&rest));
    } else if (text_equal_nocase(subtype, TEXT("sipfrag")) ||
               text_equal_nocase(subtype, TEXT("sip"))) {
        mask_text(context, take_head(&rest));
        masks_search(context, rest, mask_in_place);
    }
}

/* Each level has a letter of its own, so that no boundary is the start of another. */
static void blank_boundary(struct border_message *context, struct text boundary, unsigned depth)
{
    struct builder *out = sip_edit_replace(context->edit, boundary);
    for (size_t i = 0; i < boundary.length; i++)
        put_text(out, (struct text){&"xyz"[depth], 1});
}

static void mask_part(struct border_message *context, const struct body_part *part, unsigned depth);

/* A part is found by the name that a header or another part has for it, so they change alike. */
/* NOLINTNEXTLINE(misc-no-recursion): to MULTIPART_DEPTH_LIMIT */
static void mask_multipart(struct border_message *context, struct multipart *multipart,
                           unsigned depth)
{
    size_t length = multipart->boundary.length;
    bool boundary_tells = masks_would_change(context, multipart->boundary);
    if (boundary_tells)
        blank_boundary(context, multipart->boundary, depth);
    for (struct body_part part; multipart->rest.length;) {
        const char *head = multipart->rest.data;
        if (boundary_tells)
            blank_boundary(context, (struct text){head - length, length}, depth);
        if (!multipart_take(multipart, &part))
            break;
        masks_search(context, text_between(head, part.content.data), mask_in_place);
        unsigned edits = context->edit->count;
        mask_part(context, &part, depth + 1);
        if (context->edit->count != edits && part.length_header.length)
            sip_edit_replace(context->edit, part.length_header); /* it would be stale */
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): likewise */
static void mask_part(struct border_message *context, const struct body_part *part, unsigned depth)
{
    struct text parameters = part->type, subtype = text_split(&parameters, ';');
    struct multipart multipart;
    text_split(&subtype, '/');
    subtype = text_trim(subtype);
    if (part->is_encoded || text_equal_nocase(subtype, TEXT("signed")))
        return;
    if (text_equal_nocase(subtype, TEXT("sdp"))) {
        mask_sdp(context, part->content);
    } else if (body_part_content(part) != CONTENT_MULTIPART) {
        mask_leaf(context, part, subtype);
    } else if (depth < MULTIPART_DEPTH_LIMIT && multipart_open(part, &multipart)) {
        mask_multipart(context, &multipart, depth);
        if (!depth) /* its "start" names a part */
            masks_search(context, parameters, mask_in_place);
    }
}

void bodies_mask(struct border_message *context)
{
    struct sip_edit *edit = context->edit;
    struct body_part body = sip_body_of(context->message);
    unsigned edits = edit->count;
    size_t length = sip_edit_body_length(edit);
    mask_part(context, &body, 0);
    if (edit->count != edits)
        sip_edit_restate_length(edit, length);
}

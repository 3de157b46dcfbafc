#include "sip/sdp_body.h"

#include "sip/body.h"
#include "sip/sdp.h"

static void state_type(struct sip_edit *edit)
{
    sip_edit_remove(edit, HEADERS(CONTENT_DISPOSITION) | HEADERS(CONTENT_ENCODING));
    PUT(sip_edit_supplant(edit, HEADER_CONTENT_TYPE), "Content-Type: application/sdp\r\n");
}

void sip_edit_keep_only_sdp(struct sip_edit *edit, struct text sdp)
{
    struct text body = edit->message->body;
    if (sdp.length == body.length)
        return;
    sip_edit_replace(edit, text_between(body.data, sdp.data));
    sip_edit_replace(edit, text_between(text_end(sdp), text_end(body)));
    state_type(edit);
}

void sip_edit_set_sdp(struct sip_edit *edit, struct text sdp)
{
    put_text(sip_edit_replace(edit, edit->message->body), sdp);
    state_type(edit);
    sip_edit_state_length(edit, sdp.length);
}

void sip_edit_refuse_streams(struct sip_edit *edit, struct text model)
{
    char storage[4096];
    sip_edit_set_sdp(edit, sdp_refusal(&BUILDER_OVER(storage), model));
}

static bool is_within(struct text range, struct text whole)
{
    return range.data >= whole.data && text_end(range) <= text_end(whole);
}

static bool is_about(const struct sip_message *message, enum sip_header_id id, struct text range,
                     struct text text)
{
    struct text name = text_of(sip_name_of(id));
    if (!range.length)
        return text_starts_with(text, name) && text.length > name.length &&
               text.data[name.length] == ':';
    SIP_FOR_EACH_HEADER (header, message, id)
        if (is_within((struct text){range.data, 1}, sip_header_line(message, header)))
            return true;
    return false;
}

static bool changes_length(struct text range, struct text text, const void *message)
{
    return is_about(message, HEADER_CONTENT_LENGTH, range, text);
}

static bool changes_body(struct text range, struct text text, const void *context)
{
    const struct sip_message *message = context;
    return is_within(range, message->body) || is_about(message, HEADER_CONTENT_TYPE, range, text) ||
           is_about(message, HEADER_CONTENT_DISPOSITION, range, text) ||
           is_about(message, HEADER_CONTENT_ENCODING, range, text);
}

static bool changes_part(struct text range, struct text text, const void *part)
{
    (void)text;
    return is_within(range, *(const struct text *)part);
}

static void retract_length(struct sip_edit *edit)
{
    sip_edit_retract(edit, changes_length, edit->message);
    edit->removed &= ~HEADERS(CONTENT_LENGTH);
    edit->has_stated_length = false;
}

void sip_edit_restate_length(struct sip_edit *edit, size_t stated)
{
    const struct sip_message *message = edit->message;
    bool is_edited = stated != message->body.length || !sip_has(message, HEADER_CONTENT_LENGTH);
    if (is_edited)
        retract_length(edit);
    edit->has_stated_length = false;
    sip_edit_state_length(edit, sip_edit_body_length(edit));
}

/* False, with the body's edits in any state, if that is not possible. */
static bool replace_in_place(struct sip_edit *edit, struct text sdp)
{
    struct sdp_place old;
    /* A rule that has taken out the type has replaced the whole body, or kept only the SDP. */
    if (edit->removed & HEADERS(CONTENT_TYPE) || sip_locate_sdp(edit->message, &old) != SDP_PRESENT)
        return false;
    sip_edit_retract(edit, changes_part, &old.sdp);
    for (unsigned i = 0; i < old.depth; i++) /* some phones give each part one */
        if (old.length_headers[i].length)
            sip_edit_replace(edit, old.length_headers[i]);
    if (sip_edit_size(edit) + sdp.length > SIP_SIZE_LIMIT + old.sdp.length - SIP_PADDING)
        return false;
    struct builder *out = sip_edit_replace(edit, old.sdp);
    put_text(out, sdp);
    if (old.depth) /* RFC 2046 5.1.1: the line end before a delimiter is part of that */
        PUT(out, "\r\n");
    sip_edit_state_length(edit, sip_edit_body_length(edit));
    return true;
}

void sip_edit_replace_sdp(struct sip_edit *edit, struct text sdp)
{
    retract_length(edit);
    if (sdp.length && replace_in_place(edit, sdp))
        return;
    sip_edit_retract(edit, changes_body, edit->message);
    edit->removed &=
        ~(HEADERS(CONTENT_TYPE) | HEADERS(CONTENT_DISPOSITION) | HEADERS(CONTENT_ENCODING));
    if (sdp.length)
        sip_edit_set_sdp(edit, sdp);
    else
        sip_edit_remove_body(edit);
}

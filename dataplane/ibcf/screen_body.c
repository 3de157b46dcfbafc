/* TS 24.229 5.10.6.3 and RFC 5621. A response cannot be refused, so it loses what a request would
 * be refused for. */
#include "ibcf/ibcf.h"
#include "sip/body.h"
#include "sip/sdp.h"

struct walk {
    struct crossing *crossing;
    bool reads_types;
    bool reads_codecs;
    uint32_t parts_left;
    enum cause cause;
};

static bool is_listed(const struct body_rules *rules, struct text parameters)
{
    struct text subtype = text_split(&parameters, ';'), type = text_trim(text_split(&subtype, '/'));
    for (uint32_t i = 0; i < rules->type_count; i++) {
        struct text listed = text_of(rules->types[i]);
        if (text_equal_nocase(text_split(&listed, '/'), type) &&
            (listed.data[0] == '*' || text_equal_nocase(listed, text_trim(subtype))))
            return true;
    }
    return !rules->type_count;
}

static bool is_allowed(const struct crossing *crossing, struct text type)
{
    for (unsigned i = 0; i < crossing->rule_count; i++)
        if (!is_listed(&crossing->rules[i]->body, type))
            return false;
    return true;
}

/* RFC 3261 20.11: unless it says otherwise. */
static bool is_required(const struct body_part *part)
{
    struct text handling;
    return !part->disposition.length ||
           !sip_parameter_find(sip_parameters_after_token(part->disposition), TEXT("handling"),
                               &handling) ||
           !text_equal_nocase(handling, TEXT("optional"));
}

static bool is_multipart(struct text type)
{
    return text_equal_nocase(text_trim(text_split(&type, '/')), TEXT("multipart"));
}

static size_t void_sdp(struct crossing *crossing, const struct body_part *part)
{
    struct builder *out = sip_edit_replace(crossing->edit, part->content);
    size_t start = out->length;
    sdp_put_void(out, part->content);
    return out->length - start;
}

static size_t screen_leaf(struct walk *walk, const struct body_part *part, bool is_optional)
{
    enum content content = walk->reads_codecs ? body_part_content(part) : CONTENT_OTHER;
    size_t length = part->content.length;
    if (!is_allowed(walk->crossing, part->type.length ? part->type : TEXT("text/plain"))) {
        if (!is_optional && is_required(part) && walk->crossing->message->is_request)
            walk->cause = CAUSE_BODY_TYPE_SCREENED;
        return 0;
    }
    if (content == CONTENT_SDP && walk->crossing->voids_sdp)
        length = void_sdp(walk->crossing, part);
    else if (content == CONTENT_HIDDEN ||
             (content == CONTENT_SDP && !screen_codecs(walk->crossing, part->content, &length)))
        walk->cause = CAUSE_CODECS_SCREENED;
    return part->whole.length - part->content.length + length;
}

/* Returns the length that it has afterwards, which is 0 if it is to go. */
/* NOLINTNEXTLINE(misc-no-recursion): to MULTIPART_DEPTH_LIMIT */
static size_t screen_part(struct walk *walk, const struct body_part *part, unsigned depth,
                          bool is_optional)
{
    struct multipart multipart;
    size_t length = part->whole.length;
    bool keeps_any = false;
    if (!is_multipart(part->type))
        return screen_leaf(walk, part, is_optional);
    if (depth == MULTIPART_DEPTH_LIMIT || part->is_encoded || !multipart_open(part, &multipart)) {
        walk->cause = CAUSE_BODY_UNREADABLE;
        return 0;
    }
    for (struct body_part inner; !walk->cause && multipart_take(&multipart, &inner);) {
        size_t left = screen_part(walk, &inner, depth + 1, is_optional || !is_required(part));
        if (!walk->parts_left--)
            walk->cause = CAUSE_BODY_TOO_LARGE;
        if (!left) {
            sip_edit_replace(walk->crossing->edit, inner.whole);
        } else if (left != inner.whole.length && inner.length_header.length) {
            sip_edit_replace(walk->crossing->edit, inner.length_header); /* it would be stale */
            left -= inner.length_header.length;
        }
        keeps_any |= left > 0;
        length = length - inner.whole.length + left;
    }
    return keeps_any ? length : 0;
}

void screen_body(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    struct walk walk = {crossing, .reads_codecs = crossing->voids_sdp, .parts_left = UINT32_MAX};
    size_t length = message->body.length;
    for (unsigned i = 0; length && i < crossing->rule_count; i++) {
        const struct body_rules *rules = &crossing->rules[i]->body;
        walk.reads_types |= rules->type_count || rules->parts;
        walk.reads_codecs |= crossing->rules[i]->media_count > 0;
        if (rules->parts && rules->parts < walk.parts_left)
            walk.parts_left = rules->parts;
        if (rules->size && length > rules->size)
            walk.cause = CAUSE_BODY_TOO_LARGE;
    }
    if (!walk.cause && (walk.reads_types || walk.reads_codecs)) {
        struct body_part body = sip_body_of(message);
        walk.cause = sip_body_is_ambiguous(message) ? CAUSE_BODY_UNREADABLE : CAUSE_NONE;
        length = walk.cause ? 0 : screen_part(&walk, &body, 0, false);
    }
    if (walk.cause && message->is_request && message->method != METHOD_ACK) {
        crossing_fail(crossing, walk.cause);
        return;
    }
    if (walk.cause)
        count_cause(crossing->ibcf->proxy->counters, walk.cause, NULL);
    if (message->body.length && (walk.cause || !length))
        sip_edit_remove_body(crossing->edit);
    else
        sip_edit_state_length(crossing->edit, length);
}

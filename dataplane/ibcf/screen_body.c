/* TS 24.229 5.10.6.3 and RFC 5621. A response or an ACK cannot be refused, so it loses what a
 * request would be refused for. But a call cannot go on without its offer and answer. */
#include "ibcf/calls.h"
#include "media/anchoring.h"
#include "sip/body.h"
#include "sip/sdp.h"
#include "sip/sdp_body.h"

struct walk {
    struct border_message *context;
    bool reads_types;
    bool reads_codecs;
    bool keeps_sdp;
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

static bool is_allowed(const struct border_message *context, struct text type)
{
    for (unsigned i = 0; i < context->rule_count; i++)
        if (!is_listed(&context->rules[i]->body, type))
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

static size_t void_sdp(struct border_message *context, const struct body_part *part)
{
    struct builder *out = sip_edit_replace(context->edit, part->content);
    size_t start = out->length;
    sdp_put_void(out, part->content);
    return out->length - start;
}

static size_t screen_leaf(struct walk *walk, const struct body_part *part, bool is_optional)
{
    enum content content = body_part_content(part);
    size_t length = part->content.length;
    if (!is_allowed(walk->context, part->type.length ? part->type : TEXT("text/plain"))) {
        if (!is_optional && is_required(part) && walk->context->message->is_request)
            walk->cause = CAUSE_BODY_TYPE_SCREENED;
        return 0;
    }
    walk->keeps_sdp |= content == CONTENT_SDP || content == CONTENT_HIDDEN;
    if (!walk->reads_codecs)
        return part->whole.length;
    if (content == CONTENT_SDP && walk->context->voids_sdp)
        length = void_sdp(walk->context, part);
    else if (content == CONTENT_HIDDEN ||
             (content == CONTENT_SDP && !screen_codecs(walk->context, part->content, &length)))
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
            sip_edit_replace(walk->context->edit, inner.whole);
        } else if (left != inner.whole.length && inner.length_header.length) {
            sip_edit_replace(walk->context->edit, inner.length_header); /* it would be stale */
            left -= inner.length_header.length;
        }
        keeps_any |= left > 0;
        length = length - inner.whole.length + left;
    }
    return keeps_any ? length : 0;
}

static bool may_negotiate(const struct sip_message *message)
{
    return method_may_negotiate(message->method) || message->method == METHOD_ACK;
}

/* Whether it has an offer or an answer that no later message repeats. */
static bool has_binding_sdp(const struct sip_message *message)
{
    bool is_reliable = message->is_request || message->status >= 200 ||
                       sip_lists_token(message, HEADER_REQUIRE, TEXT("100rel"));
    return may_negotiate(message) && message->status < 300 && is_reliable &&
           message_has_sdp(message);
}

/* By the rules of both peers, for a body of this length. */
static struct walk start_walk(struct border_message *context, size_t length)
{
    const struct sip_message *message = context->message;
    struct walk walk = {context, .reads_codecs = context->voids_sdp, .parts_left = UINT32_MAX};
    bool may_have_codecs = !message->is_request || may_negotiate(message);
    for (unsigned i = 0; length && i < context->rule_count; i++) {
        const struct body_rules *rules = &context->rules[i]->body;
        walk.reads_types |= rules->type_count || rules->parts;
        walk.reads_codecs |= context->rules[i]->media_count > 0 && may_have_codecs;
        if (rules->parts && rules->parts < walk.parts_left)
            walk.parts_left = rules->parts;
        if (rules->size && length > rules->size)
            walk.cause = CAUSE_BODY_TOO_LARGE;
    }
    return walk;
}

/* False if the SDP by itself may not pass either. */
static bool pass_sdp_alone(struct border_message *context)
{
    struct text sdp;
    if (sip_find_sdp(context->message, &sdp) != SDP_PRESENT ||
        sdp.length == context->message->body.length)
        return false;
    struct walk walk = start_walk(context, sdp.length);
    struct body_part part = {.type = TEXT("application/sdp"), .content = sdp, .whole = sdp};
    size_t length = walk.cause ? 0 : screen_leaf(&walk, &part, true);
    if (walk.cause || !length)
        return false;
    sip_edit_keep_only_sdp(context->edit, sdp);
    sip_edit_state_length(context->edit, length);
    return true;
}

/* The streams that the receiver expects: those of its own offer, if we know that. */
static struct text expected_streams(struct border_message *context)
{
    const struct sip_message *message = context->message;
    struct text sdp = context->response
                          ? offer_sent_in(context->ibcf->proxy, context->response->branch)
                          : TEXT("");
    if (!sdp.length && sip_find_sdp(message, &sdp) != SDP_PRESENT)
        return TEXT("");
    return sdp;
}

/* The message completes its transaction, with every stream refused. Then its call is ended. */
static void salvage_sdp(struct border_message *context)
{
    const struct sip_message *message = context->message;
    if (pass_sdp_alone(context))
        return;
    const struct border_call *call = border_call_find(context);
    if (call && call->record.is_emergency) { /* the longer edit undoes those of the walk */
        put_text(sip_edit_replace(context->edit, message->body), message->body);
        sip_edit_state_length(context->edit, message->body.length);
    } else {
        sip_edit_refuse_streams(context->edit, expected_streams(context));
        context->ends_call = true;
    }
}

void screen_body(struct border_message *context)
{
    const struct sip_message *message = context->message;
    size_t length = message->body.length;
    struct walk walk = start_walk(context, length);
    if (!walk.cause && !walk.reads_types && !walk.reads_codecs) {
        sip_edit_state_length(context->edit, length);
        return;
    }
    if (!walk.cause) {
        struct body_part body = sip_body_of(message);
        walk.cause = sip_body_is_ambiguous(message) ? CAUSE_BODY_UNREADABLE : CAUSE_NONE;
        length = walk.cause ? 0 : screen_part(&walk, &body, 0, false);
    }
    bool may_be_refused = message->is_request && message->method != METHOD_ACK;
    if (walk.cause && may_be_refused) {
        context_fail(context, walk.cause);
        return;
    }
    if (walk.cause)
        count_cause(context->ibcf->proxy->counters, walk.cause, NULL);
    if ((walk.cause || !walk.keeps_sdp) && !may_be_refused && has_binding_sdp(message))
        salvage_sdp(context);
    else if (message->body.length && (walk.cause || !length))
        sip_edit_remove_body(context->edit);
    else
        sip_edit_state_length(context->edit, length);
}

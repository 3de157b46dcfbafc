/* TS 24.229 5.10.8, with RFC 3323, 3325 and 5379. What must be put back later travels sealed in our
 * Record-Route. thig.c and identifiers.c take out Via, Record-Route and Contact. */
#include "ibcf/calls.h"

enum { PERFORMED = PRIVACY_HEADER | PRIVACY_USER | PRIVACY_HISTORY };

static bool is_privacy_tag(struct text extension, const void *unused)
{
    (void)unused;
    return text_equal_nocase(extension, TEXT("privacy"));
}

/* RFC 3323 5: what has been done is no longer asked for. "id" stays (4.4.2). */
static void ask_for_the_rest(struct border_message *context, unsigned left)
{
    if (!(left & ~(unsigned)PRIVACY_CRITICAL))
        left = 0;
    if (!(left & (PERFORMED | PRIVACY_SESSION)))
        sip_edit_remove_values(context->edit, HEADER_PROXY_REQUIRE, is_privacy_tag, NULL);
    sip_edit_remove(context->edit, HEADERS(PRIVACY));
    const char *before = "Privacy: ";
    struct builder *out = sip_edit_append(context->edit);
    for (unsigned position = 0; sip_privacy_names[position]; position++) {
        if (left >> position & 1) {
            put_string(out, before);
            put_string(out, sip_privacy_names[position]);
            before = ";";
        }
    }
    put_string(out, *before == ';' ? "\r\n" : "");
}

static unsigned privacy_possible(const struct border_message *context)
{
    bool is_anchored =
        context->to->media.anchors || (context->from && context->from->media.anchors);
    unsigned session = is_anchored ? PRIVACY_SESSION : 0;
    /* Only what leaves by the far side has a token of ours to come back by. */
    if (!context->is_outward || context->message->method == METHOD_REGISTER)
        return PRIVACY_ID | PRIVACY_HISTORY | session;
    return PRIVACY_LASTING | session;
}

/* Our callee or notifier asks in its response, which its own route cannot show. With no call that
 * remembers, it may have. */
static bool may_have_asked(struct border_message *context)
{
    return context->is_outward && context->message->is_request && !context->is_initial &&
           context->border.flags & ROUTE_TOKEN_BEGAN_FAR && !border_call_find(context);
}

void privacy_apply(struct border_message *context)
{
    const struct sip_message *message = context->message;
    if (!context->to || context->to->keeps_privacy || context->service.length)
        return;
    unsigned asked = privacy_asked_by(message), possible = privacy_possible(context);
    unsigned wanted = asked ? asked : context->to->default_privacy;
    if (!context->is_vital && privacy_is_beyond(message, sip_privacy_of(message), possible))
        context_fail(context, CAUSE_PRIVACY_UNAVAILABLE);
    if (context->is_outward) {
        wanted |= context->border.flags & ROUTE_TOKEN_PRIVACY;
        context->border.flags |= (uint8_t)(wanted & possible & ROUTE_TOKEN_PRIVACY);
    }
    context->privacy = (wanted & possible) | (wanted & WITHHELD_IDENTITY ? PRIVACY_ID : 0);

    bool has_identity = message->head.present & privacy_barred(PRIVACY_ID);
    if (has_identity && may_have_asked(context))
        wanted |= PRIVACY_ID;
    if (wanted)
        trust_remove(context->edit, privacy_barred(wanted));
    privacy_remove_private_entries(context->edit);
    if (context->privacy & PRIVACY_USER && message->is_request)
        context->changes_parties |= privacy_hide_from(context->edit, context->sent_tag);
    unsigned written = sip_privacy_of(message);
    if (written & context->privacy & PERFORMED)
        ask_for_the_rest(context, written & ~(context->privacy & PERFORMED));
}

void privacy_put_parameter(struct border_message *context, struct builder *out, struct text route)
{
    const struct sip_message *message = context->message;
    struct sealer *sealer = &context->ibcf->sealer;
    struct withheld withheld = {.route = route};
    if (context->privacy & PRIVACY_USER && message->is_request)
        withheld.from = sip_value(message, HEADER_FROM);
    if (withheld.from.length || route.length)
        context_fail(context,
                     withheld_put(out, sealer, sealer->keys.current, context->call_id, withheld));
}

struct text privacy_open_parameter(struct border_message *context, struct text uri_parameters)
{
    struct withheld withheld;
    if (!(context->border.flags & (PRIVACY_HEADER | PRIVACY_USER)))
        return TEXT("");
    context_fail(context, withheld_open(&withheld, &context->ibcf->sealer, context->call_id,
                                        uri_parameters, &context->scratch));
    context->changes_parties |= withheld_restore_to(context->edit, withheld.from, context->to_tag);
    return withheld.route;
}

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
static void ask_for_the_rest(struct crossing *crossing, unsigned left)
{
    if (!(left & ~(unsigned)PRIVACY_CRITICAL))
        left = 0;
    if (!(left & (PERFORMED | PRIVACY_SESSION)))
        sip_edit_remove_values(crossing->edit, HEADER_PROXY_REQUIRE, is_privacy_tag, NULL);
    sip_edit_remove(crossing->edit, HEADERS(PRIVACY));
    const char *before = "Privacy: ";
    struct builder *out = sip_edit_append(crossing->edit);
    for (unsigned position = 0; sip_privacy_names[position]; position++) {
        if (left >> position & 1) {
            put_string(out, before);
            put_string(out, sip_privacy_names[position]);
            before = ";";
        }
    }
    put_string(out, *before == ';' ? "\r\n" : "");
}

static unsigned privacy_possible(const struct crossing *crossing)
{
    bool is_anchored =
        crossing->to->media.anchors || (crossing->from && crossing->from->media.anchors);
    unsigned session = is_anchored ? PRIVACY_SESSION : 0;
    /* Only what leaves by the far side has a token of ours to come back by. */
    if (!crossing->is_outward || crossing->message->method == METHOD_REGISTER)
        return PRIVACY_ID | PRIVACY_HISTORY | session;
    return PRIVACY_LASTING | session;
}

/* Our callee or notifier asks in its response, which its own route cannot show. With no call that
 * remembers, it may have. */
static bool may_have_asked(struct crossing *crossing)
{
    return crossing->is_outward && crossing->message->is_request && !crossing->is_initial &&
           crossing->passage.flags & PASS_BEGAN_FAR && !border_call_find(crossing);
}

void privacy_apply(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    if (!crossing->to || crossing->to->keeps_privacy || crossing->service.length)
        return;
    unsigned asked = privacy_asked_by(message), possible = privacy_possible(crossing);
    unsigned wanted = asked ? asked : crossing->to->default_privacy;
    if (!crossing->is_vital && privacy_is_beyond(message, sip_privacy_of(message), possible))
        crossing_fail(crossing, CAUSE_PRIVACY_UNAVAILABLE);
    if (crossing->is_outward) {
        wanted |= crossing->passage.flags & PASS_PRIVACY;
        crossing->passage.flags |= (uint8_t)(wanted & possible & PASS_PRIVACY);
    }
    crossing->privacy = (wanted & possible) | (wanted & WITHHELD_IDENTITY ? PRIVACY_ID : 0);

    bool has_identity = message->head.present & privacy_barred(PRIVACY_ID);
    if (has_identity && may_have_asked(crossing))
        wanted |= PRIVACY_ID;
    if (wanted)
        trust_remove(crossing->edit, privacy_barred(wanted));
    privacy_remove_private_entries(crossing->edit);
    if (crossing->privacy & PRIVACY_USER && message->is_request)
        crossing->changes_parties |= privacy_hide_from(crossing->edit, crossing->sent_tag);
    unsigned written = sip_privacy_of(message);
    if (written & crossing->privacy & PERFORMED)
        ask_for_the_rest(crossing, written & ~(crossing->privacy & PERFORMED));
}

void privacy_put_parameter(struct crossing *crossing, struct builder *out, struct text route)
{
    const struct sip_message *message = crossing->message;
    struct sealer *sealer = &crossing->ibcf->sealer;
    struct withheld withheld = {.route = route};
    if (crossing->privacy & PRIVACY_USER && message->is_request)
        withheld.from = sip_value(message, HEADER_FROM);
    if (withheld.from.length || route.length)
        crossing_fail(crossing,
                      withheld_put(out, sealer, sealer->keys.current, crossing->call_id, withheld));
}

struct text privacy_open_parameter(struct crossing *crossing, struct text uri_parameters)
{
    struct withheld withheld;
    if (!(crossing->passage.flags & (PRIVACY_HEADER | PRIVACY_USER)))
        return TEXT("");
    crossing_fail(crossing, withheld_open(&withheld, &crossing->ibcf->sealer, crossing->call_id,
                                          uri_parameters, &crossing->scratch));
    crossing->changes_parties |=
        withheld_restore_to(crossing->edit, withheld.from, crossing->to_tag);
    return withheld.route;
}

/* A branch's note has what we have changed of the headers that its responses echo.
 *
 * Some of that a response cannot do without. The rest saves opening the tokens that we have just
 * made: it is used only where the response has the very text that we sent, and goes with the final
 * response. Any other text, and any later response, is opened as usual. */
#include "ibcf/ibcf.h"

static bool is_needed(const struct text *echo)
{
    return echo[ECHO_REMOVED_VIAS].length || echo[ECHO_FROM].length;
}

void echo_note(struct border_message *context, struct branch *branch)
{
    const struct sip_message *message = context->message;
    struct text *echo = context->echo;
    if (context->changes_parties) {
        echo[ECHO_FROM] = sip_value(message, HEADER_FROM);
        echo[ECHO_TO] = sip_value(message, HEADER_TO);
    }
    branch->has_one_via = echo[ECHO_REMOVED_VIAS].length > 0;
    if (!is_needed(echo) && !echo[ECHO_SENT_VIAS].length && !(context->hidden & HIDE_CALL_ID))
        return;
    echo[ECHO_CALL_ID] = message->call_id;
    echo[ECHO_SENT_CALL_ID] = context->is_outward ? context->far_call_id : context->call_id;
    struct ibcf *ibcf = context->ibcf;
    if (!store_put_fields(&ibcf->proxy->store, &branch->note, echo, ECHO_FIELDS, ECHO_SIZE_LIMIT) ||
        !is_needed(echo))
        return;
    for (size_t i = ECHO_CALL_ID; i < ECHO_FIELDS; i++)
        echo[i] = TEXT("");
    context_fail(context, store_put_fields(&ibcf->proxy->store, &branch->note, echo, ECHO_FIELDS,
                                           SIP_SIZE_LIMIT));
}

void echo_recall(struct border_message *context, const struct branch *branch)
{
    struct text *echo = context->echo;
    if (!branch->note.first)
        return;
    store_get_fields(&context->ibcf->proxy->store, branch->note, echo, ECHO_FIELDS,
                     &context->ibcf->echoed);
    if (!text_equal(echo[ECHO_SENT_CALL_ID], context->message->call_id))
        for (size_t i = ECHO_CALL_ID; i < ECHO_FIELDS; i++)
            echo[i] = TEXT(""); /* a token is good for one call only */
}

void echo_put_back(struct border_message *context, struct response *response)
{
    const struct sip_message *message = context->message;
    const struct text *echo = context->echo;
    if (echo[ECHO_REMOVED_VIAS].length) {
        response->rewrites_vias = true;
        sip_edit_remove(context->edit, HEADERS(VIA));
        struct builder *out = sip_edit_prepend(context->edit, HEADER_VIA);
        PUT(out, "Via: ");
        put_text(out, echo[ECHO_REMOVED_VIAS]);
        PUT(out, "\r\n");
    }
    if (!echo[ECHO_FROM].length)
        return;
    put_text(sip_edit_replace(context->edit, sip_value(message, HEADER_FROM)), echo[ECHO_FROM]);
    struct builder *out = sip_edit_replace(context->edit, sip_value(message, HEADER_TO));
    put_text(out, echo[ECHO_TO]);
    if (response->transaction->is_initial && message->to.tag.length) {
        PUT(out, ";tag=");
        put_text(out, context->sent_tag);
    }
}

void echo_forget(const struct border_message *context, struct branch *branch)
{
    if (context->message->status >= 200 && !is_needed(context->echo))
        store_drop(&context->ibcf->proxy->store, &branch->note);
}

bool echo_restore_vias(struct border_message *context)
{
    const struct sip_message *message = context->message;
    const struct sip_header *line = sip_first(message, HEADER_VIA);
    struct text below = message->later_vias;
    if (!below.length && line->next) {
        line = sip_header_numbered(message, line->next);
        below = sip_header_value(message, line);
    }
    if (line->next || !below.length || !text_equal(below, context->echo[ECHO_SENT_VIAS]))
        return false;
    put_text(sip_edit_replace(context->edit, below), context->echo[ECHO_VIAS]);
    return true;
}

/* A transaction's note has what we have changed of the headers that its responses echo.
 *
 * Some of that a response cannot do without. The rest saves opening the tokens that we have just
 * made: it is used only where the response has the very text that we sent, and goes with the final
 * response. Any other text, and any later response, is opened as usual. */
#include "ibcf/ibcf.h"

static bool is_needed(const struct text *echo)
{
    return echo[ECHO_REMOVED_VIAS].length || echo[ECHO_FROM].length;
}

void echo_note(struct crossing *crossing, struct transaction *transaction)
{
    const struct sip_message *message = crossing->message;
    struct text *echo = crossing->echo;
    if (crossing->changes_parties) {
        echo[ECHO_FROM] = sip_value(message, HEADER_FROM);
        echo[ECHO_TO] = sip_value(message, HEADER_TO);
    }
    transaction->has_one_via = echo[ECHO_REMOVED_VIAS].length > 0;
    if (!is_needed(echo) && !echo[ECHO_SENT_VIAS].length && !(crossing->hidden & HIDE_CALL_ID))
        return;
    echo[ECHO_CALL_ID] = message->call_id;
    echo[ECHO_SENT_CALL_ID] = crossing->is_outward ? crossing->far_call_id : crossing->call_id;
    struct ibcf *ibcf = crossing->ibcf;
    if (!store_put_fields(&ibcf->proxy->store, &transaction->note, echo, ECHO_FIELDS, &ibcf->stored,
                          ECHO_SIZE_LIMIT) ||
        !is_needed(echo))
        return;
    for (size_t i = ECHO_CALL_ID; i < ECHO_FIELDS; i++)
        echo[i] = TEXT("");
    crossing_fail(crossing, store_put_fields(&ibcf->proxy->store, &transaction->note, echo,
                                             ECHO_FIELDS, &ibcf->stored, SIP_SIZE_LIMIT));
}

void echo_recall(struct crossing *crossing, const struct transaction *transaction)
{
    struct text *echo = crossing->echo;
    if (!transaction->note.first)
        return;
    store_get_fields(&crossing->ibcf->proxy->store, transaction->note, echo, ECHO_FIELDS,
                     &crossing->ibcf->echoed);
    if (!text_equal(echo[ECHO_SENT_CALL_ID], crossing->message->call_id))
        for (size_t i = ECHO_CALL_ID; i < ECHO_FIELDS; i++)
            echo[i] = TEXT(""); /* a token is good for one call only */
}

void echo_put_back(struct crossing *crossing, struct response *response)
{
    const struct sip_message *message = crossing->message;
    const struct text *echo = crossing->echo;
    if (echo[ECHO_REMOVED_VIAS].length) {
        response->rewrites_vias = true;
        sip_edit_remove(crossing->edit, HEADERS(VIA));
        struct builder *out = sip_edit_prepend(crossing->edit, HEADER_VIA);
        PUT(out, "Via: ");
        put_text(out, echo[ECHO_REMOVED_VIAS]);
        PUT(out, "\r\n");
    }
    if (!echo[ECHO_FROM].length)
        return;
    put_text(sip_edit_replace(crossing->edit, sip_value(message, HEADER_FROM)), echo[ECHO_FROM]);
    struct builder *out = sip_edit_replace(crossing->edit, sip_value(message, HEADER_TO));
    put_text(out, echo[ECHO_TO]);
    if (response->transaction->is_initial && message->to.tag.length) {
        PUT(out, ";tag=");
        put_text(out, crossing->sent_tag);
    }
}

void echo_forget(const struct crossing *crossing, struct transaction *transaction)
{
    if (crossing->message->status >= 200 && !is_needed(crossing->echo))
        store_drop(&crossing->ibcf->proxy->store, &transaction->note);
}

bool echo_restore_vias(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    const struct sip_header *line = sip_first(message, HEADER_VIA);
    struct text below = message->later_vias;
    if (!below.length && line->next) {
        line = sip_header_numbered(message, line->next);
        below = sip_header_value(message, line);
    }
    if (line->next || !below.length || !text_equal(below, crossing->echo[ECHO_SENT_VIAS]))
        return false;
    put_text(sip_edit_replace(crossing->edit, below), crossing->echo[ECHO_VIAS]);
    return true;
}

/* A response on its way back across the border. */
#include "ibcf/calls.h"
#include "proxy/session_timer.h"

/* A transaction's note has what we have changed of the headers that its responses echo. */
enum { ECHO_VIAS, ECHO_FROM, ECHO_TO, ECHO_FIELDS };

void ibcf_note_echo(struct crossing *crossing, struct transaction *transaction)
{
    const struct sip_message *message = crossing->message;
    struct text fields[ECHO_FIELDS] = {crossing->removed_vias};
    if (crossing->changes_parties) {
        fields[ECHO_FROM] = sip_value(message, HEADER_FROM);
        fields[ECHO_TO] = sip_value(message, HEADER_TO);
    }
    transaction->has_one_via = crossing->removed_vias.length > 0;
    if (crossing->changes_parties || transaction->has_one_via)
        crossing_fail(crossing,
                      store_put_fields(&crossing->ibcf->proxy->store, &transaction->note, fields,
                                       ECHO_FIELDS, &crossing->ibcf->stored, SIP_SIZE_LIMIT));
}

static void put_echo_back(struct crossing *crossing, struct response *response)
{
    const struct sip_message *message = crossing->message;
    struct text fields[ECHO_FIELDS];
    store_get_fields(&response->proxy->store, response->transaction->note, fields, ECHO_FIELDS,
                     &crossing->ibcf->stored);
    if (fields[ECHO_VIAS].length) {
        response->rewrites_vias = true;
        sip_edit_remove(crossing->edit, HEADERS(VIA));
        struct builder *out = sip_edit_prepend(crossing->edit, HEADER_VIA);
        PUT(out, "Via: ");
        put_text(out, fields[ECHO_VIAS]);
        PUT(out, "\r\n");
    }
    if (!fields[ECHO_FROM].length)
        return;
    put_text(sip_edit_replace(crossing->edit, sip_value(message, HEADER_FROM)), fields[ECHO_FROM]);
    struct builder *out = sip_edit_replace(crossing->edit, sip_value(message, HEADER_TO));
    put_text(out, fields[ECHO_TO]);
    if (response->transaction->is_initial && message->to.tag.length) {
        PUT(out, ";tag=");
        put_text(out, message->to.tag);
    }
}

/* 5.10.2.1 and 5.10.3.1. */
static bool sends_register_elsewhere(const struct response *response)
{
    unsigned status = response->message->status;
    return response->transaction->method == METHOD_REGISTER && !response->transaction->cause &&
           (status / 100 == 3 || status == 480);
}

struct verdict ibcf_response(struct ibcf *ibcf, struct response *response)
{
    struct transaction *transaction = response->transaction;
    const struct hop *upstream = &transaction->upstream;
    if (sends_register_elsewhere(response))
        return course_try_next(response->proxy, transaction, response->message)
                   ? verdict_of(ACTION_TAKEN)
                   : (struct verdict){ACTION_REPLACE, CAUSE_BORDER_TIMEOUT};
    struct crossing crossing;
    crossing_start(&crossing, ibcf, response->edit);
    crossing.passage = transaction->passage;
    crossing.shard = transaction->shard;
    crossing.is_initial = transaction->is_initial;
    crossing.self = proxy_own_uri(response->proxy, upstream->interface, &upstream->endpoint.address,
                                  upstream->transport);
    crossing_settle(&crossing, !transaction->passage.is_outward);
    identifiers_translate_call_id(&crossing);
    if (transaction->note.first)
        put_echo_back(&crossing, response);

    trust_domain_apply(&crossing, NULL);
    screen_headers(&crossing);
    screen_body(&crossing);
    privacy_apply(&crossing);
    screen_numbers(&crossing, NULL);
    identifiers_translate(&crossing);
    masks_apply(&crossing);
    thig_response(&crossing, response);
    session_timer_complete(response);
    if (crossing.cause)
        return verdict_reject(crossing.cause);
    transaction->passage.flags = crossing.passage.flags;
    border_call_follow_response(&crossing, response);
    return crossing.cause ? verdict_reject(crossing.cause) : verdict_forward();
}

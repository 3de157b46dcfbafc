/* What a call's record takes from its messages: the parties and the ICID. */
#include "ibcf/calls.h"

void record_note_party(struct call_record *record, enum record_text which,
                       const struct sip_uri *uri)
{
    char storage[NUMBER_SIZE];
    struct text number = number_of(uri, storage);
    record_set_text(record, which, number.length ? number : uri->text);
}

/* RFC 3325 9.1 allows a SIP URI and a tel URI, in either order. A bill wants the number. */
void record_note_caller(struct call_record *record, const struct sip_message *message,
                        bool is_trusted)
{
    struct sip_values values = sip_values_of(message, HEADER_P_ASSERTED_IDENTITY);
    struct sip_name_addr asserted;
    struct text first = TEXT("");
    record->caller_proof = CALLER_CLAIMED;
    while (is_trusted && sip_values_refill(&values) &&
           sip_name_addr_next(&values.rest, &asserted)) {
        char storage[NUMBER_SIZE];
        struct text number = number_of(&asserted.uri, storage);
        record->caller_proof = CALLER_ASSERTED;
        if (number.length) {
            record_set_text(record, RECORD_CALLING, number);
            return;
        }
        first = first.length ? first : asserted.uri.text;
    }
    if (first.length)
        record_set_text(record, RECORD_CALLING, first);
    else
        record_note_party(record, RECORD_CALLING, &message->from.uri);
}

void record_note_icid(const struct border_message *context, struct border_call *call,
                      const struct border_peer *sender)
{
    if (call->record.lengths[RECORD_ICID] || !trust_domain_admits(sender, HEADER_P_CHARGING_VECTOR))
        return;
    record_set_text(&call->record, RECORD_ICID, sip_unquote(sip_icid_of(context->message)));
    call->has_peers_icid = !context->is_outward;
}

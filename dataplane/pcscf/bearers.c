/* Which messages of a call the control thread is asked about, for its bearers: those that complete
 * an offer and answer, or may open a gate (TS 29.213 annex B). */
#include "pcscf/pcscf.h"

/* RFC 5009 8: a value for each m-line, and the last for all further ones. Only the called side can
 * authorise early media, and a phone only if its policy says so (5.2.7.3). */
static bool read_early_media(const struct media_call *call, const struct sip_message *message,
                             bool from_phone, uint8_t directions[MEDIA_LINE_LIMIT])
{
    if (!sip_has(message, HEADER_P_EARLY_MEDIA) || from_phone == call->facts.phone_is_caller ||
        (from_phone && !call->facts.may_send_early_media))
        return false;
    size_t count = 0;
    struct sip_values values = sip_values_of(message, HEADER_P_EARLY_MEDIA);
    for (struct text value; count < MEDIA_LINE_LIMIT && sip_values_next(&values, &value);)
        count += direction_parse(value, &directions[count]);
    if (count)
        memset(directions + count, directions[count - 1], MEDIA_LINE_LIMIT - count);
    return count;
}

static bool states_early_media(const struct media_call *call, const struct sip_message *message,
                               bool from_phone)
{
    uint8_t directions[MEDIA_LINE_LIMIT];
    return read_early_media(call, message, from_phone, directions);
}

/* An offer comes with its answer, so it is asked about by itself only if it could be refused. */
bool bearers_concern_request(const struct request *request, const struct media_call *call)
{
    const struct sip_message *message = request->message;
    enum sip_method method = message->method;
    if (!call->facts.backend)
        return false;
    if ((method == METHOD_UPDATE || method == METHOD_PRACK) &&
        states_early_media(call, message, request->origin.side == SIDE_ACCESS))
        return true;
    if (method == METHOD_ACK || method == METHOD_PRACK)
        return message_has_sdp(message);
    return policy_of(request->proxy)->asks_about_offers && !call->facts.is_emergency &&
           (method == METHOD_INVITE || (method == METHOD_UPDATE && message_has_sdp(message)));
}

bool bearers_concern_response(const struct response *response, const struct media_call *call)
{
    struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    if (!call->facts.backend || !method_may_negotiate(transaction->method) ||
        transaction_is_final(transaction))
        return false;
    if (message->status >= 300) /* what was granted for its offer is to be given back */
        return media_transaction_of(transaction)->was_asked_about && !transaction->is_initial;
    if (transaction->is_initial && !response_makes_dialog(response))
        return false;
    return (transaction->is_initial && message->status >= 200) || message_has_sdp(message) ||
           states_early_media(call, message, !phone_sent(transaction));
}

void bearers_complete_query(struct media_query *query, const struct media_call *call,
                            const struct sip_message *message)
{
    query->concerns_bearers = true;
    query->states_early_media =
        read_early_media(call, message, is_from_phone(query), query->early_media);
}

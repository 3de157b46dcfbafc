#include "qos/offers.h"

#include "sip/message.h"

/* Once an INVITE's exchange is settled, SDP in its further responses is ignored (RFC 6337 3.1). */
enum invite_state { INVITE_NONE, INVITE_OPEN, INVITE_SETTLED };

static enum sdp_role follow_invite_response(struct offers *offers,
                                            const struct media_query *message, bool follows_offer)
{
    if (offers->invite_state == INVITE_SETTLED && offers->inviter != message->sender &&
        offers->invite_cseq == message->cseq)
        return SDP_REPEAT;
    *offers = (struct offers){.invite_cseq = message->cseq,
                              .invite_state = message->is_reliable || message->status >= 200
                                                  ? INVITE_SETTLED
                                                  : INVITE_OPEN,
                              .inviter = (uint8_t)other_side(message->sender),
                              .awaits_answer = !follows_offer};
    return follows_offer ? SDP_ANSWER : SDP_OFFER;
}

enum sdp_role offers_follow(struct offers *offers, const struct media_query *message,
                            bool follows_offer)
{
    if (message->is_late)
        return SDP_REPEAT;
    if (message->status && message->method == METHOD_INVITE)
        return follow_invite_response(offers, message, follows_offer);
    bool answers_late = !message->status && offers->awaits_answer &&
                        message->sender == offers->inviter &&
                        (message->method == METHOD_ACK || message->method == METHOD_PRACK);
    if (!answers_late && !(message->status && follows_offer))
        return message->status || message->method == METHOD_ACK ? SDP_REPEAT : SDP_OFFER;
    offers->awaits_answer &= !answers_late;
    if (offers->invite_state == INVITE_OPEN)
        offers->invite_state = INVITE_SETTLED;
    return SDP_ANSWER;
}

void offers_serialize(struct serializer *serializer, struct offers *offers)
{
    serialize_32(serializer, &offers->invite_cseq);
    serialize_8(serializer, &offers->invite_state, INVITE_SETTLED);
    serialize_8(serializer, &offers->inviter, MEDIA_SIDES - 1);
    serialize_flag(serializer, &offers->awaits_answer);
}

bool query_may_be_refused(const struct media_query *message)
{
    return !message->status && message->method != METHOD_ACK;
}

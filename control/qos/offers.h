/* Which SDP in a dialog is an offer, and which an answer (RFC 3264, RFC 6337). Bearers and anchored
 * media both go by this. */
#pragma once

#include <imsedge/base/serializer.h>
#include <imsedge/messages/media_query.h>

enum { FORK_LIMIT = 16 };

enum sdp_role { SDP_REPEAT, SDP_OFFER, SDP_ANSWER };

/* Of one dialog. Zeroed at the start. */
struct offers {
    /* The latest INVITE that has had SDP in a response. */
    uint32_t invite_cseq;
    uint8_t invite_state;
    uint8_t inviter;    /* enum media_side */
    bool awaits_answer; /* that SDP was an offer, and the PRACK or ACK has not come */
};

/* For a message with SDP. `follows_offer` says of a response whether its request had one. */
enum sdp_role offers_follow(struct offers *offers, const struct media_query *message,
                            bool follows_offer);

void offers_serialize(struct serializer *serializer, struct offers *offers);

/* Whether the message is a request that has a response. */
bool query_may_be_refused(const struct media_query *message);

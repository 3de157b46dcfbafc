/* Holding a call's messages. While the control thread is asked about one, that and the call's later
 * ones are parked in order. A role has three rules for it, after all that may refuse a message or
 * change its SDP: wait for its turn, ask if there is anything to ask, and take the answer. */
#pragma once

#include "media/call.h"

/* Parks `request`, or without one `response`, behind any earlier messages. With a `query` it is the
 * first, and is parked until that has been answered. After a failure the query has been given back.
 */
struct verdict media_hold(struct media_calls *calls, struct media_call *call,
                          struct request *request, struct response *response,
                          struct media_query *query);

/* Whether a message that has just come must wait for its turn. `call` may be NULL. */
static inline bool media_is_blocked(const struct media_call *call)
{
    return call && call->parked.count;
}

/* Gives a message the SDP that it has been answered with, if any. `sdp` is that, as the role's
 * rules have left it. Returns the refusal of its offer. */
enum cause media_take_answer(const struct media_query *answer, struct sip_edit *edit,
                             struct text sdp);

static inline struct text media_answered_sdp(const struct media_query *answer)
{
    return (struct text){answer->rewritten, answer->rewritten_length};
}

/* These take up the message that was asked about, and then those behind it. The caller holds the
 * call from before the first until after the second, which gives the query back. */
void media_resume_asked(struct media_calls *calls, struct media_call *call,
                        const struct media_query *answer);
void media_resume_rest(struct media_calls *calls, struct media_call *call,
                       struct media_query *answer);

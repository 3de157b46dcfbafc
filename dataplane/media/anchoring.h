/* What every role does about a call whose SDP the control thread is to see. Where its media is
 * anchored that is every SDP, as each is replaced by the gateway's (TS 24.229 6.7). */
#pragma once

#include "media/hold.h"

bool message_has_sdp(const struct sip_message *message);
/* The SDP of the request as we sent it on, as proxy_recall_request has it; or empty. */
struct text offer_sent_in(struct proxy *proxy, const struct branch *branch);

/* A question about a message, with its SDP as the edits have left it. NULL if too many are open. */
struct media_query *query_about_request(struct media_calls *calls, const struct media_call *call,
                                        struct request *request, enum media_side sender);
struct media_query *query_about_response(struct media_calls *calls, const struct media_call *call,
                                         struct response *response, enum media_side sender);

/* Whether the gateway has to hear of it. */
bool anchoring_concerns_request(const struct request *request, const struct media_call *call);
bool anchoring_concerns_response(const struct response *response, const struct media_call *call);

/* A request in a dialog that may have an offer holds the call, so that its failure is noticed. */
void anchoring_attach(struct request *request, struct media_call *call);
/* For a transaction that holds a call, once it has its final status. */
void anchoring_let_go(struct media_calls *calls, struct transaction *transaction, unsigned status);

/* For a call that we do not know, as it ends: an earlier run may have left ports or a bearer. */
void anchoring_end_old_call(struct media_calls *calls, uint64_t key);

/* Once no rule will change the request's body: spares its answer a search for the offer. */
void media_note_offer(struct request *request);

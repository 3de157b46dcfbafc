/* What both roles do about a call whose SDP the control thread is to see. Where its media is
 * anchored that is every SDP, as each is replaced by the gateway's (TS 24.229 6.7). */
#pragma once

#include "proxy/proxy.h"

bool message_has_sdp(const struct sip_message *message);
/* The SDP of the request as we sent it on, as proxy_recall_request has it; or empty. */
struct text offer_sent_in(struct proxy *proxy, const struct transaction *transaction);

/* A question about a message, with its SDP as `edit` has left it. NULL if too many are open. */
struct media_query *query_about_request(struct request *request, const struct call *call,
                                        enum media_side sender);
struct media_query *query_about_response(struct response *response, const struct call *call,
                                         enum media_side sender);

/* Whether the gateway has to hear of it. */
bool anchoring_concerns_request(const struct request *request, const struct call *call);
bool anchoring_concerns_response(const struct response *response, const struct call *call);

/* A request in a dialog that may have an offer holds the call, so that its failure is noticed. */
void anchoring_attach(struct request *request, const struct call *call);
/* For any call that a transaction holds, once that has its final status. */
void anchoring_let_go(struct proxy *proxy, struct transaction *transaction, unsigned status);

/* For a BYE in a dialog that we do not know: an earlier run may have left ports or a bearer. */
void anchoring_end_old_call(struct proxy *proxy, uint64_t key);
void anchoring_take_stop(struct proxy *proxy, struct call_handle handle);

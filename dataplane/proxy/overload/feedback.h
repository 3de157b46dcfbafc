/* RFC 7339 as a server: the share of their requests that we ask our neighbours to hold back. */
#pragma once

#include "sip/message.h"
#include "transport/transport.h"

/* Zeroed, it asks for nothing. It counts the requests of those alone that offer to heed it. */
struct feedback {
    uint64_t period_ends;
    uint32_t received;
    uint32_t shed;
    uint32_t reduction; /* percent */
};

/* The room that the functions below need after a message. */
enum { FEEDBACK_ROOM = 80 + SIP_PADDING };

struct proxy;

/* Whether the top Via of a request offers the loss algorithm. */
bool feedback_is_offered(const struct sip_message *request);
/* Whether a Via below the top one may have a parameter of overload control. */
bool feedback_is_planted(const struct sip_message *response);

void feedback_count_received(struct proxy *proxy);

/* These edit a message that has been written. The parameters are for one hop (5.4, 5.6), so they
 * leave every Via but our own, and a response gets ours if its request has offered. */
void feedback_finish_request(const struct proxy *proxy, struct builder *request);
void feedback_finish_response(struct proxy *proxy, struct builder *response, bool was_offered);

/* What a server's answers and requests do to a session. */
#pragma once

#include "qos/session.h"

/* Up to RESULT_SESSION_UNKNOWN the server has decided; up to RESULT_SERVER_ERROR it has at least
 * done nothing that we do not know of. */
enum result {
    RESULT_SUCCESS,
    RESULT_REFUSED,
    RESULT_PHONE_UNKNOWN,
    RESULT_SESSION_UNKNOWN,
    RESULT_SERVER_ERROR,
    RESULT_MALFORMED,
    RESULT_SILENCE,
    RESULT_INTERRUPTED, /* the server is gone, or has not taken the request */
};

struct outcome {
    enum result result;
    struct text description; /* of a failure, for the operator */
    bool names_bandwidth;
    uint32_t bandwidth; /* bit/s that would be granted */
    uint32_t retry_after;
    struct text location; /* may be empty */
    bool is_relayed;
    struct report report;
};

/* The least of those that a refusal names is what counts. */
static inline void outcome_accept_bandwidth(struct outcome *outcome, uint32_t bandwidth)
{
    if (!outcome->names_bandwidth || bandwidth < outcome->bandwidth)
        outcome->bandwidth = bandwidth;
    outcome->names_bandwidth = true;
}

/* Of its request in flight. */
void session_take_outcome(struct session *session, const struct outcome *outcome);

/* Tells the session's owner, unless the report comes from a server that it has left. */
void session_take_report(struct session *session, const struct server *server,
                         const struct report *report);

/* `server` has granted something that is no longer awaited. */
void session_take_stray(struct server *server, struct session_name name, struct text location);

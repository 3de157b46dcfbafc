/* The access token for N5, by the client credentials grant of OAuth 2 (RFC 6749 4.4) at an NRF's
 * /oauth2/token. The NRF is connected to and watched as a policy server is, in a backend that has
 * no sessions. A token is a secret, and reaches no log or trace. It belongs to the control thread.
 */
#pragma once

#include "qos/server.h"

enum { AUTHORIZATION_SIZE = 8192 };

struct access_token {
    char authorization[AUTHORIZATION_SIZE]; /* "Bearer", and the token */
    uint32_t number;                        /* counts them */
    uint64_t obtained_at;
    uint64_t expires; /* 0 while there is none */
    uint64_t next_request;
    bool was_refused; /* the latest request for one */
    char problem[PROBLEM_SIZE];
};

extern const struct protocol nrf_protocol;

/* The value of a request's Authorization. NULL without OAuth, or without a token. */
const char *oauth_authorization(const struct qos *qos);
/* Whether requests have to wait for a token. */
bool oauth_is_awaited(const struct qos *qos);
/* Why there is none to be had for now; or NULL. The text lasts until the next call. */
const char *oauth_problem(struct qos *qos);
/* Why the NRF gives no new token, though we may still have one; or NULL. */
const char *oauth_nrf_problem(const struct qos *qos);
/* A PCF has answered 401 to the token with this number. */
void oauth_take_rejection(struct qos *qos, uint32_t number);

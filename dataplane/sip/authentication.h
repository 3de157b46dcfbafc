/* Authorization and WWW-Authenticate: a scheme, then comma-separated parameters (RFC 3261 25.1). */
#pragma once

#include "sip/syntax.h"

enum { SIP_AUTH_PARAMETER_LIMIT = 64 };

struct sip_auth {
    struct text scheme;
    unsigned count;
    bool has_bare_list; /* an unquoted value has a comma in it */
    struct sip_parameter parameters[SIP_AUTH_PARAMETER_LIMIT];
};

/* Items that are no NAME=VALUE are left out, so a header is to be passed on as it has been read.
 * False if its quotes do not match, it has too many parameters, or it has two users, responses or
 * keys. */
bool sip_auth_parse(struct text value, struct sip_auth *auth);
/* Whether credentials, as of the Bearer scheme, say nothing that a P-CSCF checks or vouches for. */
bool sip_auth_is_foreign(struct text value);
/* A parameter's value without its quotes; empty if there is none. */
struct text sip_auth_value(const struct sip_auth *auth, struct text name);

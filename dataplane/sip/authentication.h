/* Authorization and WWW-Authenticate: a scheme, then comma-separated parameters (RFC 3261 25.1). */
#pragma once

#include "sip/syntax.h"

enum { SIP_AUTH_PARAMETER_LIMIT = 24 };

struct sip_auth {
    struct text scheme;
    unsigned count;
    struct sip_parameter parameters[SIP_AUTH_PARAMETER_LIMIT];
};

/* False if it is malformed, has too many parameters, or has one twice. */
bool sip_auth_parse(struct text value, struct sip_auth *auth);
/* A parameter's value without its quotes; empty if there is none. */
struct text sip_auth_value(const struct sip_auth *auth, struct text name);

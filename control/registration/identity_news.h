/* What the network says of a phone's public identities after its 200 (TS 24.229 5.2.4). */
#pragma once

#include <imsedge/policy/user_policy.h>

#include "sip/uri.h"

/* The identities that one binding may gain so. */
enum { ADDED_IDENTITY_LIMIT = 256 };

struct identity_news {
    struct sip_uri uri; /* a wildcard's has what a URI cannot hold escaped */
    bool has_ended;     /* for every contact */
    /* A bit per binding of the phone, for the contacts that are its. */
    uint8_t active;
    uint8_t ended;
    bool has_policy;
    struct user_policy policy;
};

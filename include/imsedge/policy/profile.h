/* What the registrar said about a phone (TS 24.229 5.2.2.1, 5.2.4), in the form that a worker
 * needs. The control thread makes it, never changes it, and frees it once the worker has applied
 * the command that replaces it. Its texts are padded for the SIP decoders. */
#pragma once

#include <imsedge/base/wildcard.h>
#include <imsedge/policy/hops.h>
#include <imsedge/policy/user_policy.h>

struct identity {
    struct text asserted; /* the value of P-Asserted-Identity: display name and <URI> */
    struct text uri;
    struct text service_route; /* comma-separated; may be empty */
    /* Where its initial requests go. With a name or a detour, the hop that took the REGISTER. */
    struct destination next_hop;
    bool next_hop_is_named;
    uint8_t set;                /* its implicit registration set, among this phone's */
    struct hop_group detour;    /* an ATCF or the exit points, ahead of the Service-Route */
    struct user_policy *policy; /* or NULL */
    struct wildcard *wildcard;  /* or NULL */
};

struct profile {
    uint32_t identity_count; /* at least 1 */
    bool has_policies;
    bool has_ordinary_binding;
    bool has_emergency_binding;
    struct text path;             /* our entry, in brackets */
    struct text home_domain;      /* that it registered with */
    struct identity identities[]; /* the default one first */
};

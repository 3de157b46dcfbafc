/* What the registrar said about a phone (TS 24.229 5.2.2.1), in the form that a worker needs.
 * The control thread allocates it as one block, never changes it, and frees it once the worker has
 * applied the command that replaces it. Its texts are padded for the SIP decoders. */
#pragma once

#include <imsedge/address.h>

struct identity {
    struct text asserted; /* the value of P-Asserted-Identity: display name and <URI> */
    struct text uri;
    struct text service_route;   /* comma-separated; may be empty */
    struct destination next_hop; /* where its initial requests go */
};

struct profile {
    uint32_t identity_count;      /* at least 1 */
    struct identity identities[]; /* the default one first */
};

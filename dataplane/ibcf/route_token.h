/* A route token is the user part of our Record-Route, Path and Service-Route at the border. It says
 * which border a dialog or a registration crosses, so that a request in it needs no state to be
 * routed.
 *
 * It is 18 bytes in hexadecimal: its form, shard, flags, secret, what is hidden, the far peer's
 * identifier (3), the near one's or zeros (3), and 7 bytes of MAC over those and, but for a
 * registration, the Call-ID. A peer's copy also vouches for the first host in our network.
 *
 * The form is 0x81 for a dialog, 0xc0 plus its ordinal for a call whose ordinal is not 0, and 0x82
 * for a registration. A registration's of form 0x81 is of version 1, which is read and never made.
 * It vouches for no host. */
#pragma once

#include "proxy/proxy.h"
#include "trust/seal.h"

enum {
    ROUTE_TOKEN_PRIVACY = 15, /* the first four bits of sip/privacy.h, for the near side */
    ROUTE_TOKEN_REGISTRATION = 16,
    ROUTE_TOKEN_BEGAN_FAR = 32,
    ROUTE_TOKEN_CLEAR_TAGS = 64, /* with a roaming partner (5.10.1); release 0.1.0 always set it */
    ROUTE_TOKEN_PRIORITY = 128,
};

enum { ROUTE_TOKEN_LAST_ORDINAL = 63 };

/* Which border a branch crosses, and what its responses need. A token has most of it. */
struct border_branch {
    uint8_t near; /* realms: our own, or in transit that of the peer which began the dialog */
    uint8_t far;
    uint8_t flags;
    uint8_t secret;         /* of the dialog's tokens */
    uint32_t own_entry;     /* tells our Record-Route or Path from others of ours */
    uint32_t restored_vias; /* a bit for each that we have opened, counted from the bottom */
    uint8_t hidden;         /* what was hidden from the far peer as the dialog began */
    uint8_t ordinal; /* among the open attempts at this border with its Call-ID and its tag */
    bool is_outward; /* its request goes from near to far */
};

enum cause route_token_make(struct sealer *sealer, const struct ibcf_policy *policy,
                            const struct border_branch *border, uint8_t shard, struct text call_id,
                            struct text hop, struct token *token);

/* These two read what a text claims, if it is a route token at all. Unknown peers have realm 0. */
bool route_token_shard(struct text text, uint8_t *shard);
bool route_token_read(const struct ibcf_policy *policy, struct text text,
                      struct border_branch *border);

enum cause route_token_check(struct sealer *sealer, struct text text, struct text call_id,
                             struct text hop);

/* Enough of it to find it again among the entries of a response. */
uint32_t route_token_mark(struct text text);

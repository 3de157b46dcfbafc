/* One offer or answer of an anchored call: the SDP as it came, the gateway's command for it, and
 * the SDP as it went on. It is freed with its last reference. It belongs to the control thread. */
#pragma once

#include <jansson.h>

#include <imsedge/messages/media_query.h>
#include <imsedge/policy/policy.h>

#include "media/rewriting.h"

struct anchored_sdp {
    uint32_t references;
    uint8_t sender; /* enum media_side */
    bool is_offer;
    bool is_in_request;
    bool is_in_invite;
    bool has_edge_srtp; /* of an offer that has gone on */
    bool is_gated;
    bool is_local; /* it had nothing for a gateway to do */
    uint32_t cseq;
    struct sdp_summary summary;
    json_t *command; /* or NULL */

    struct sdp_origin origin; /* as it went */
    uint64_t shift;           /* that version, less the one that it came with */
    struct text went;         /* empty until it has been composed */
    struct text came;
};

/* Of the query's SDP. NULL, with a cause, if that cannot be anchored or memory is short. */
struct anchored_sdp *anchored_sdp_create(const struct media_query *query, bool is_offer,
                                         enum cause *cause);
/* These two take NULL too. */
struct anchored_sdp *anchored_sdp_share(struct anchored_sdp *sdp);
void anchored_sdp_replace(struct anchored_sdp **holder, struct anchored_sdp *sdp);

/* What an offer or answer is written in the light of. */
struct sdp_context {
    const struct policy *policy;
    const struct settings *settings;
    const struct call_facts *call;
    const struct anchored_sdp *latest[MEDIA_SIDES];   /* by sender; either may be NULL */
    const struct anchored_sdp *standing[MEDIA_SIDES]; /* likewise, passing over refused offers */
    const struct anchored_sdp *offer;                 /* of an answer */
    bool gateway_knows;                               /* more of this call than we do */
    bool has_edge_srtp;
};

/* Whether the phone's media is SRTP up to the gateway alone, once this offer is through. */
bool anchored_sdp_wants_edge_srtp(const struct anchored_sdp *offer,
                                  const struct sdp_context *about);
/* Makes `command`. False if memory is short. */
bool anchored_sdp_make_command(struct anchored_sdp *sdp, const struct sdp_context *about);
/* Has `command` tell the gateway to hear nothing on the sender's side but the address that this SDP
 * gives, or no longer. False if memory is short. */
bool anchored_sdp_gate(struct anchored_sdp *sdp, bool is_gated);
/* Makes `went` from the gateway's SDP, which is empty for a local one. */
enum cause anchored_sdp_compose(struct anchored_sdp *sdp, struct text relayed,
                                const struct sdp_context *about);

/* The gateway's names for the two sides. They are the same for every fork. */
extern const char *const side_tags[MEDIA_SIDES];

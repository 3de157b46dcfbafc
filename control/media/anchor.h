/* One anchored call, and what the files of this folder ask of each other about it.
 *
 * A gateway relays between two parties, and all forks send to one port. So it serves one exchange
 * at a time: that of the fork which answered last, and from the 2xx on that of the fork which won.
 * Any exchange can be put to it again, since each offer and answer keeps its command. */
#pragma once

#include "media/anchored_sdp.h"
#include "media/anchors.h"
#include "qos/offers.h"

struct sdp_exchange {
    struct anchored_sdp *offer; /* either may be NULL */
    struct anchored_sdp *answer;
};

struct media_fork {
    struct media_fork *next;
    uint64_t dialog;
    struct offers offers;
    struct anchored_sdp *invited[MEDIA_SIDES]; /* each side's latest offer in an INVITE */
    struct anchored_sdp *open[MEDIA_SIDES];    /* and elsewhere */
    struct anchored_sdp *latest[MEDIA_SIDES];  /* and its latest offer or answer */
    struct sdp_exchange agreed;
};

struct anchor {
    struct anchors *anchors;
    struct call_facts facts;
    TAILQ_ENTRY(anchor) in_all, in_watched, in_ready;

    /* forks.c */
    struct anchored_sdp *first_offer; /* the INVITE's, or NULL */
    struct media_fork *forks;
    struct media_fork *fork;          /* of the query in hand, or NULL */
    struct sdp_exchange before_early; /* `current`, until a re-INVITE's 18x had SDP */
    uint8_t callee_side;              /* enum media_side */
    bool is_confirmed;
    bool is_bypassed; /* an emergency call that no gateway would take */

    /* relay.c */
    struct allocation *allocation;   /* or NULL */
    struct allocation *former;       /* until the exchange at another gateway is whole */
    struct sdp_exchange task;        /* that is being put to the gateway */
    struct sdp_exchange current;     /* the latest that it has had whole */
    struct anchored_sdp *unanswered; /* the offer that it has had since, or NULL */
    uint32_t tried;                  /* gateways */
    unsigned guesses;
    bool has_searched;
    bool is_inherited; /* it was found at a gateway, as an earlier run had left it */
    bool was_found;    /* and `allocation` is that one */
    bool has_edge_srtp;
    bool is_gated; /* the gateway hears only the fork that it serves */

    /* host_names.c */
    uint8_t names_sought; /* for the query in hand */
    bool awaits_address;

    /* watch.c */
    uint64_t next_look; /* 0 while it is not watched */
    uint64_t signalled_at;
    uint64_t heard_at;
    uint64_t packets;

    /* anchors.c */
    struct media_query *query; /* that has not gone back */
    bool is_following;         /* that query */
    bool is_answered;
    bool must_undo;
    bool must_restore;
    bool has_stopped; /* and the worker has not been told */
    bool has_ended;
    bool is_ready;
    uint32_t record;
    struct media_quality quality;
};

/* anchors.c */
/* That of a worker's call, or NULL. */
struct anchor *anchor_find(const struct anchors *anchors, const struct call_facts *facts);
/* For a call that has none. NULL if memory is short. */
struct anchor *anchor_create(struct anchors *anchors, const struct call_facts *facts);
/* Starts whatever is next, unless the gateway is busy with this call. */
void anchor_advance(struct anchor *anchor);
/* `sdp` is what the message goes on with, or NULL to leave it as it is. */
void anchor_answer(struct anchor *anchor, const struct text *sdp);
void anchor_fail(struct anchor *anchor, enum cause cause, bool refuses_offer);
void anchor_make_ready(struct anchor *anchor);

/* host_names.c */
/* False if the query has no name to ask for. Otherwise this leads to anchor_advance(). */
bool host_names_look_up(struct anchor *anchor);

/* forks.c */
/* Leads to anchor_answer() or anchor_fail(), at once or by way of the relay. */
void forks_follow(struct anchor *anchor);
/* The relay has done the task that the query called for. */
void forks_conclude(struct anchor *anchor, enum cause cause);
/* The offer in the request that the query's response answers, as it came; or empty. */
struct text forks_answered_offer(const struct anchor *anchor);
/* The offer that an answer of the query's fork belongs to, as the phone has it; or empty. */
struct text forks_phone_offer(const struct anchor *anchor);
struct sdp_context forks_context(const struct anchor *anchor);
/* The exchange in a failed re-INVITE's provisional response is forgotten. */
void forks_undo(struct anchor *anchor);
void forks_end(struct anchor *anchor);

/* relay.c */
/* Puts an offer, or an exchange, to the gateway. */
void relay_start(struct anchor *anchor, struct anchored_sdp *offer, struct anchored_sdp *answer);
/* Puts `current` to the gateway that the parties still send to. */
void relay_restore(struct anchor *anchor);
void relay_end(struct anchor *anchor);
void exchange_set(struct sdp_exchange *exchange, struct anchored_sdp *offer,
                  struct anchored_sdp *answer);

/* watch.c */
void watch_start(struct anchor *anchor);
void watch_stop(struct anchor *anchor);
void watch_turn(struct anchors *anchors);
/* Asks for the figures of a call that has ended, and then ends its allocation. */
void watch_conclude(struct anchor *anchor);

static inline struct anchor *anchor_of(const struct order *order)
{
    return CONTAINER_OF(order, const struct allocation, order)->owner;
}

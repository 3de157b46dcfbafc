/* The calls that cross the border: for their records, the peers' limits, and a release of our own.
 * No request needs one to be routed. */
#pragma once

#include "ibcf/ibcf.h"

enum party { PARTY_CALLER, PARTY_CALLEE, PARTY_COUNT };

struct border_call {
    struct timer timer;
    TAILQ_ENTRY(border_call) link; /* while it `is_unreported` */
    uint64_t key; /* of its Call-ID, its caller's tag and its far peer; 0 while it is not listed */
    uint32_t index;
    uint32_t serial; /* 0 once it has ended */
    uint32_t next_ended;
    uint32_t invite; /* the transaction, until that has its final response */
    uint32_t anchor; /* the call with the media, which it holds; or 0 */
    uint32_t answer; /* from the callee's tag, once there is one */
    uint32_t cseqs[PARTY_COUNT];
    struct stored legs[PARTY_COUNT]; /* see release.c */
    uint64_t latest_end;             /* by the peers' limits; or 0 */
    uint32_t session_interval;       /* seconds, or 0 */
    uint8_t shard;
    uint8_t privacy;
    uint8_t secret;
    uint8_t ordinal : 6;     /* see struct border_transaction */
    bool knows_far_id : 1;   /* its record has the hidden Call-ID whole, as that secret makes it */
    bool has_peers_icid : 1; /* its record's ICID has come from the far peer */
    uint8_t due;             /* enum call_end: what its timer means */
    bool is_counted : 1;
    bool is_vital : 1; /* see struct border_message */
    bool is_unreported;
    bool lacks_ack;
    bool may_adopt;      /* it was answered after its INVITE's media had ended */
    bool awaits_quality; /* it has ended, and its record waits */
    uint16_t failure;    /* enum cause: why we are cancelling it, or 0 */
    struct call_record record;
};

bool border_calls_init(struct border_calls *calls, uint32_t capacity, uint64_t now);
void border_calls_destroy(struct border_calls *calls);

/* For an initial INVITE, even one that the context has failed already. NULL if that now fails. */
struct border_call *border_call_open(struct border_message *context, struct request *request);
void border_call_admit(struct border_message *context, struct border_call *call);
/* Before our Record-Route is written: tells an initial INVITE from its other branches, and from
 * itself where it has crossed this border already. */
void border_call_take_ordinal(struct border_message *context);
/* Last of all, whether or not the INVITE goes on. The call may be gone after it. */
void border_call_await_outcome(struct border_message *context, struct request *request,
                               struct border_call *call);
/* For a request in a dialog. May be NULL. */
struct border_call *border_call_find(struct border_message *context);
/* Likewise, before an outward request's Call-ID is hidden: the form that it has had; or empty. */
struct text border_call_far_id(struct border_message *context);
/* That of a transaction. NULL once it has ended. */
struct border_call *border_call_of(const struct ibcf *ibcf,
                                   const struct border_transaction *border);
/* From the callee's tag. It is never 0. */
uint32_t border_fork_of(const struct border_message *context);
/* Whether the request goes to the other party, by the route that it has recorded. */
bool border_call_is_followed(struct border_message *context, const struct request *request,
                             const struct border_call *call);
/* Once nothing else stands against the message. */
void border_call_follow_request(struct border_message *context, const struct request *request,
                                struct border_call *call);
/* For a BYE that has no call, as an earlier run may have had it. */
void border_call_follow_unknown(struct border_message *context);
void border_call_follow_response(struct border_message *context, const struct response *response);
void border_call_finished(struct role *role, struct transaction *transaction, unsigned status);
void border_call_anchor(struct border_message *context, struct border_call *call);

/* record_texts.c. A text that is set already stays. */
void record_note_party(struct call_record *record, enum record_text which,
                       const struct sip_uri *uri);
void record_note_caller(struct call_record *record, const struct sip_message *message,
                        bool is_trusted);
/* `sender` is NULL for our own network. */
void record_note_icid(const struct border_message *context, struct border_call *call,
                      const struct border_peer *sender);

/* ending.c */

/* Our BYEs wait for the ACK of a call that is answered as we cancel it. */
enum { ACK_TIME = 1000 };

void border_call_keep_alive(struct ibcf *ibcf, struct border_call *call);
/* Whether its timer is to release it, whatever comes meanwhile. */
bool border_call_is_doomed(const struct border_call *call);
/* If a BYE is waiting for its answer, the record has that as its end and not `how`. */
void border_call_end(struct ibcf *ibcf, struct border_call *call, enum call_end how);
/* Releases the calls that have this media. */
void border_calls_release(struct ibcf *ibcf, const struct call *anchor, enum cause cause);
void border_call_take_quality(struct ibcf *ibcf, uint32_t index,
                              const struct media_quality *quality);

/* alg.c: 5.10.5, 5.10.7 and 6.7.1 */

static inline bool alg_is_in_use(const struct ibcf *ibcf)
{
    return ibcf_policy_of(ibcf)->anchors || ibcf->proxy->calls.anchored.count;
}

/* Before the rules. `call` may be NULL. */
void alg_prepare_request(struct border_message *context, struct request *request,
                         struct border_call *call);
void alg_prepare_response(struct border_message *context, const struct response *response);
/* After them, if the context has an anchor. These return whether the message has been held. */
bool alg_holds_request(struct border_message *context, struct request *request);
bool alg_holds_response(struct border_message *context, struct response *response);
/* For a BYE of a call that we do not know. */
void alg_end_old_call(const struct border_message *context);
void alg_take_answer(struct ibcf *ibcf, struct media_query *query);
void alg_take_stop(struct role *role, struct call *anchor);

/* limits.c */
/* Counts it for both peers. Unless it `is_exempt`, their limits may refuse it. */
enum cause limits_admit(struct ibcf *ibcf, const struct call_record *call, bool is_exempt);
void limits_release(struct ibcf *ibcf, const struct call_record *call);
void limits_count(struct ibcf *ibcf, const struct call_record *call, enum peer_counter from,
                  enum peer_counter to);

/* release.c: 5.10.2.4 and 5.10.3.4 */
/* From the INVITE or its 2xx, as the party has sent that. */
enum cause leg_save(struct border_message *context, struct border_call *call, enum party party);
void leg_refresh_target(struct border_message *context, struct border_call *call, enum party party);
/* Until the next use of `stored`. */
struct text leg_call_id(struct ibcf *ibcf, const struct border_call *call, enum party party);
bool leg_is_reached(struct border_message *context, const struct request *request,
                    const struct border_call *call, enum party party);
/* `parties` has a bit for each. */
void legs_release(struct ibcf *ibcf, const struct border_call *call, unsigned parties);

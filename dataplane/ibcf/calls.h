/* The dialogs that cross the border: for the calls' records, the peers' limits, the neighbours that
 * have them, and a release of our own. No request needs one to be routed. */
#pragma once

#include "ibcf/ibcf.h"

struct border_call {
    struct media_dialog media;
    uint64_t media_key;    /* names its ports at a gateway, if it is anchored */
    uint32_t next_waiting; /* see cdr.c */
    uint8_t secret;
    uint8_t ordinal;         /* see struct border_branch */
    bool knows_far_id : 1;   /* its record has the hidden Call-ID whole, as that secret makes it */
    bool has_peers_icid : 1; /* its record's ICID has come from the far peer */
    bool is_counted : 1;     /* towards its peers' limits */
    bool has_record : 1;     /* that is still to be handed in */
    bool is_waiting : 1;     /* for room in the queue of records */
    bool is_over : 1;        /* its record is complete, but for the gateway's figures */
    bool awaits_quality : 1;
    bool may_adopt : 1; /* it holds no media, but an earlier run or fork may have had some */
    struct call_record record;
};

static inline struct border_call *border_call_of(struct dialog *dialog)
{
    return dialog ? CONTAINER_OF(dialog, struct border_call, media.dialog) : NULL;
}

static inline struct dialog *dialog_of_call(struct border_call *call)
{
    return &call->media.dialog;
}

/* The side that the message's request has come from. */
static inline enum dialog_side context_sender(const struct border_message *context)
{
    return context->border.is_outward ? DIALOG_NEAR : DIALOG_FAR;
}

/* dialogs.c */

extern const struct dialog_owner border_dialogs;

/* For a request that makes a dialog; of an INVITE even if the context has failed already. */
void border_call_open(struct border_message *context);
/* Once it has its transaction. */
void border_call_attach(struct border_message *context);
/* Once the rules have routed it. */
void border_call_save_parties(struct border_message *context);
/* Sets the context's `call`, once, and returns it. May be NULL. */
struct border_call *border_call_find(struct border_message *context);
/* Likewise, before an outward request's Call-ID is hidden: the form that it has had; or empty. */
struct text border_call_far_id(struct border_message *context);
uint64_t border_key_of(const struct border_message *context);
/* Whether the request goes to the other party, by the route that that has recorded. */
bool border_call_is_followed(struct border_message *context);
/* The last rule of a request, and that of a response. */
struct verdict border_call_follow_request(void *context);
struct verdict border_call_follow_response(void *context);
void border_call_finished(struct role *role, struct transaction *transaction, unsigned status);

/* cdr.c: a call's record, and its place in the peers' limits */

void cdr_follow_dialog(struct role *role, const struct dialog_event *event);
void cdr_open(struct border_message *context);
/* Counts the call for its peers, whose limits may refuse it. */
void cdr_admit(struct border_message *context);
/* Its dialog has changed, and a later run is to have it so. */
void cdr_update(struct ibcf *ibcf, struct border_call *call);
/* Names a dialog in the open calls. */
uint64_t cdr_name_of(const struct border_message *context);
/* A BYE has ended a dialog that we do not know, which its link names. An earlier run may have. */
void cdr_end_unknown(struct ibcf *ibcf, struct transaction *bye);
/* Sends the records that have waited for room. False while some are left. */
bool cdr_flush(struct ibcf *ibcf);
/* The records that wait for a gateway's figures go without. */
void cdr_stop_waiting(struct ibcf *ibcf, struct border_call *call);

/* handover.c */

extern const struct role_handover border_handover;

/* inheritance.c: a dialog as a later run gets it */

/* Sends the record with it. False if there is no room. */
bool inheritance_send(struct ibcf *ibcf, struct border_call *call);

/* record_texts.c. A text that is set already stays. */

void record_note_party(struct call_record *record, enum record_text which,
                       const struct sip_uri *uri);
void record_note_caller(struct call_record *record, const struct sip_message *message,
                        bool is_trusted);
/* `sender` is NULL for our own network. */
void record_note_icid(const struct border_message *context, struct border_call *call,
                      const struct border_peer *sender);

/* alg.c: 5.10.5, 5.10.7 and 6.7.1 */

static inline bool alg_is_in_use(const struct ibcf *ibcf)
{
    return ibcf_policy_of(ibcf)->anchors || ibcf->media->anchored.count;
}
/* Before the rules that screen a body. They set the context's `anchor`. */
void alg_prepare_request(struct border_message *context);
void alg_prepare_response(struct border_message *context);
/* The three rules of media/hold.h, for a message that has an anchor. */
struct verdict alg_wait_for_turn(struct border_message *context);
struct verdict alg_ask(struct border_message *context);
struct verdict alg_take_gateways_sdp(struct border_message *context);
/* For a BYE of a call whose media we do not hold. */
void alg_end_old_call(const struct border_message *context);
void alg_follow_dialog(struct role *role, const struct dialog_event *event);

/* limits.c */

/* Counts it for both peers. Unless it `is_exempt`, their limits may refuse it. */
enum cause limits_admit(struct ibcf *ibcf, const struct call_record *call, bool is_exempt);
/* For any request from a peer but an ACK, once it is known whether it is urgent. */
enum cause limits_admit_request(const struct border_message *context, bool is_urgent);
void limits_release(struct ibcf *ibcf, const struct call_record *call);
/* Counts a call that an earlier run has admitted. */
void limits_inherit(struct ibcf *ibcf, const struct call_record *call);
void limits_count(struct ibcf *ibcf, unsigned realm, enum peer_counter counter);
/* The milliseconds for which its peers let a call last; 0 for no limit. */
uint32_t limits_longest_call(const struct ibcf *ibcf, const struct call_record *call);

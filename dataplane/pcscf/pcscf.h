/* The P-CSCF's share of a worker (TS 24.229 5.2): a role for the proxy, and the worker's end of
 * registration. Each procedure has a file; this header is what they ask of each other. */
#pragma once

#include "dialog/session_timer.h"
#include "media/anchoring.h"
#include "proxy/priority.h"
#include "proxy/routing/route.h"
#include "trust/privacy.h"
#include "trust/withheld.h"

struct pcscf {
    struct role role;
    struct media_calls *media;
    struct dialogs dialogs; /* the phone is their near side */
    struct pool queries;
    struct ledger query_ledger;
    struct wildcard_matcher *matcher;
    struct qos_verdict verdict; /* while a refusal is written for it */
    uint32_t epoch;             /* see COMMAND_RUN; 0 with no state store */
    uint64_t epoch_began;

    /* See privacy.c. */
    struct sealer sealer;
    uint64_t sealer_source;
    struct sip_buffer opened; /* for the message in hand */
    struct sip_buffer noted;

    struct sip_buffer route;    /* a route set, by dialogs.c */
    struct sip_buffer screened; /* a Request-URI, by trust.c */
    struct sip_buffer called;   /* an identity, by terminating.c */
};

/* Adds the role to the proxy. `pcscf` is zeroed; destroy it after a failure too. */
bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy, struct media_calls *media);
void pcscf_destroy(struct pcscf *pcscf);
/* The control thread's commands about a flow, which may be gone. */
void pcscf_remove_flow(struct pcscf *pcscf, struct flow_id id);
void pcscf_report_if_idle(struct pcscf *pcscf, struct flow_id id);

static inline struct pcscf *pcscf_of(struct role *role)
{
    return CONTAINER_OF(role, struct pcscf, role);
}

static inline const struct pcscf_policy *policy_of(const struct proxy *proxy)
{
    return &proxy->policy->pcscf;
}

struct phone_dialog {
    struct media_dialog media;
    bool was_made_by_notify;
    bool has_early_answer; /* a PRACK has answered the offer of the current INVITE's response */
    bool has_lost_media;   /* by a BYE, whatever has become of that */
};

struct phone_transaction {
    struct media_transaction media;
    bool lacks_offer;     /* an INVITE with no SDP */
    bool is_redirectable; /* an emergency call that the phone does not know as one */
};

struct phone_branch {
    /* Fingerprints of what a phone's responses must repeat; see verify.c. */
    uint64_t vias;
    uint64_t record_routes;
    uint64_t identity;
    uint8_t route_transport; /* enum transport_kind: that of our Route */
    bool came_with_ob;       /* our Route had the "ob" parameter */
    bool notes_withheld;     /* the note has what privacy has taken too */
};

_Static_assert(sizeof(struct phone_transaction) <= TRANSACTION_ROLE_STATE, "it has its room");
_Static_assert(sizeof(struct phone_branch) <= BRANCH_ROLE_STATE, "it has its room");

static inline struct phone_dialog *phone_dialog_of(struct dialog *dialog)
{
    return CONTAINER_OF(dialog, struct phone_dialog, media.dialog);
}

static inline struct phone_transaction *phone_transaction_of(struct transaction *transaction)
{
    return (struct phone_transaction *)(void *)transaction->role_state;
}

static inline struct phone_branch *phone_branch_of(struct branch *branch)
{
    return (struct phone_branch *)(void *)branch->role_state;
}

static inline bool phone_sent(const struct transaction *transaction)
{
    return !transaction->branch.downstream.is_flow;
}

/* identity.c: 5.2.6.3.1 */
struct claim {
    const struct identity *identity; /* NULL for none */
    struct text user;                /* where that is a wildcard: what was matched with it */
};

struct served_user {
    struct claim originator;
    struct claim alternative;
    bool is_private; /* the request is private network traffic */
    struct marks marks;
};

struct served_user identity_choose(const struct request *request, const struct profile *profile);
/* One message on its way through the rules, which get it as their context. */
struct phone_message {
    struct pcscf *pcscf;
    struct request *request; /* one of these two is NULL */
    struct response *response;
    struct flow *flow;       /* of a response */
    struct dialog *dialog;   /* of a request inside one; NULL for one that we do not know */
    struct media_call *call; /* or NULL */
    struct marks marks;

    /* These do not outlast a parking. */
    struct served_user user;          /* of a phone's initial request */
    const struct user_policy *called; /* of a request for a phone */
    struct text asserted;             /* the identity that the responses to that assert */
    bool has_record_route;            /* a response's has been read into the next two */
    int own;                          /* our entry, or -1 */
    struct sip_addresses record_route;
};

/* query.c: parking a message while the control thread decides. The next rule gets the query. */
struct verdict query_request_of(struct request *request, enum query_kind kind);
/* For a REGISTER that has been asked about before. */
struct verdict query_response_of(struct response *response);
void query_answered(struct pcscf *pcscf, struct query *query);
bool queries_init(struct pcscf *pcscf);

/* register.c: 5.2.2 */
struct verdict register_request(struct phone_message *context);
struct verdict register_response(struct phone_message *context);

/* notify.c: 5.2.4, a NOTIFY for our own subscription */
struct verdict notify_request(struct phone_message *context);

/* identity.c */

/* Replaces what the phone has said with what we assert: steps 5C to 6A of 5.2.6.3.3. */
void identity_assert_originator(struct request *request, const struct served_user *user);
/* Finds the identity that answers a request from the core. `asserted` becomes a view into the
 * profile or `scratch`. */
const struct identity *identity_called(const struct request *request, struct text *asserted,
                                       struct builder *scratch);
void identity_assert(struct sip_edit *edit, struct text identity);

/* originating.c: 5.2.6.3 */
struct verdict originating_request(struct phone_message *context);
struct verdict originating_response(struct phone_message *context);
/* Step 2 of each procedure, and the routing to the S-CSCF. */
enum cause originating_follow_service_route(struct request *request,
                                            const struct identity *identity);

/* terminating.c: 5.2.6.4 */
struct verdict terminating_request(struct phone_message *context);
struct verdict terminating_response(struct phone_message *context);

/* emergency_identifiers.c: 5.2.10.1 */
enum whereabouts { WHEREABOUTS_UNKNOWN, WHEREABOUTS_HERE, WHEREABOUTS_ABROAD };
enum whereabouts emergency_whereabouts(const struct emergency_policy *policy,
                                       const struct sip_message *request);
/* The service URN that a request is for, or empty. `profile` is NULL for an unregistered user. */
struct text emergency_service(const struct proxy *proxy, const struct sip_message *request,
                              const struct profile *profile);

/* emergency.c: 5.2.10.2 to 5.2.10.5 */
/* Whether this unprotected message is to be served, or else answered, though it has no flow. */
bool emergency_admits(const struct proxy *proxy, const struct sip_message *message);
/* Two rules, between which the control thread gives the caller a flow. */
struct verdict emergency_ask_for_flow(void *context);
struct verdict emergency_take_flow(void *context);
/* Sets its target and its marks. */
enum cause emergency_registered(struct phone_message *context, struct text service);
/* Whether a new request of the core's is the answering point's call back. */
bool emergency_is_callback(const struct proxy *proxy, const struct sip_message *request);
/* A rule for the failures of a phone's request. */
struct verdict emergency_response(void *context);

/* priority.c: 4.11, 5.2.1, 5.2.7.2 */

/* Removes the Resource-Priority values that are not authorised, and ranks those that stay. With no
 * `identity`, any of the profile's will do; `profile` may be NULL. */
unsigned priority_screen(struct sip_edit *edit, const struct proxy *proxy,
                         const struct profile *profile, const struct identity *identity,
                         struct marks marks);

static inline void priority_mark(struct marks *marks, unsigned rank)
{
    marks->has_priority = rank;
    marks->priority_rank = rank & 7;
}

/* Whether a phone may have one more dialog. An emergency is not held to its share of the table. */
bool priority_admits_dialog(const struct pcscf *pcscf, const struct flow *flow, struct marks marks);
/* Keeps the last of each table for emergency and priority, and for dialogs that exist. */
enum cause priority_admit(const struct request *request, struct marks marks);

/* trust.c: what may not cross the edge of the trust domain (4.4, 5.2.1) */
/* `flow` may be NULL. */
void trust_screen_from_phone(struct sip_edit *edit, const struct flow *flow, struct marks marks);
bool trust_may_send_early_media(const struct flow *flow);
/* Of a new request, whose Request-URI may have parameters that only the network may set. */
void trust_screen_uri(struct request *request, sip_header_set barred);
/* For a message that belongs to no dialog, and so has only the privacy that it asks for itself. */
void trust_screen_to_phone(struct sip_edit *edit, const struct proxy *proxy);
/* Returns whether that changes the From of a request. */
bool trust_screen_withholding(struct sip_edit *edit, const struct proxy *proxy, unsigned privacy);
void trust_state_access(struct sip_edit *edit, const struct proxy *proxy, const struct flow *flow);
/* Whether a request from the user is private network traffic, and then whether it is privileged. */
bool trust_is_private(const struct user_policy *policy, const struct sip_message *request);
bool trust_is_privileged(const struct user_policy *policy, bool is_private);
/* P-Private-Network-Indication: steps 5A and 5B of 5.2.6.3.3, and 7A of 5.2.6.4.3. */
void trust_mark_private(struct sip_edit *edit, const struct user_policy *policy, bool is_private);
void trust_unmark_private(struct sip_edit *edit, const struct user_policy *policy);

/* privacy.c: the far party's privacy, towards a phone */

/* Of a branch's note, with `notes_withheld`. Their order is part of a handover's format. */
enum { NOTE_ASSERTED, NOTE_VIAS, NOTE_FROM, NOTE_TO, NOTE_RECORDED, NOTE_FIELDS };

/* A dialog of an earlier run may have had this, by a response that its route cannot show. */
enum { PRIVACY_IF_UNKNOWN = PRIVACY_ID | PRIVACY_HEADER };

/* Adds to `marks` what a request of the core's asks for, or what its dialog has. `dialog` may be
 * NULL. Returns the refusal of one that insists on more than we can give. */
enum cause privacy_mark_request(const struct request *request, struct dialog *dialog,
                                struct marks *marks);
/* Screens that request, records our route in it, and notes what its responses need. `asserted` is
 * the identity that they will assert, or empty. */
enum cause privacy_send_request(struct request *request, struct marks marks, struct text asserted);
/* These three take that note. The route is that of the request, where the phone has not seen it. */
struct text privacy_noted_identity(const struct response *response);
void privacy_restore_response(struct response *response);
struct text privacy_withheld_route(const struct response *response);
/* Ends our entry for the core in that response, and writes the withheld entries after it. */
void privacy_end_entry(struct builder *out, struct response *response);

/* Screens a response to a phone, and rewrites our entry in it. `own` is that, or -1. */
enum cause privacy_send_response(struct response *response, const struct flow *flow,
                                 const struct sip_addresses *record_route, int own);
/* Gives a phone's request its far party's URIs, From and route back. It comes before any rule. */
enum cause privacy_open_request(struct request *request);
/* Once that has its transaction: its responses are to have the To that the phone wrote. */
enum cause privacy_note_request(struct request *request, struct marks marks);

/* charging.c: 4.5, 5.2.7.4 */
void charging_put_icid(struct builder *out, struct proxy *proxy);

void charging_add_vector(struct request *request);
/* To a message from the phone. `call` may be NULL. */
void charging_add_access_info(struct sip_edit *edit, struct proxy *proxy, struct media_call *call);

/* calls.c: the calls that have bearers, or anchored media */
static inline bool calls_are_followed(const struct pcscf *pcscf, const struct flow *flow)
{
    return flow->state.qos || policy_of(pcscf->role.proxy)->media.anchor ||
           pcscf->media->anchored.count;
}
/* 6.7.2.1: whether a new call of this phone's is. */
bool calls_are_anchored(const struct proxy *proxy, const struct flow *flow);
/* These two set `call`, and may start it. */
enum cause calls_find_for_request(struct phone_message *context);
void calls_find_for_response(struct phone_message *context);
/* For a message that has a call. */
struct verdict calls_wait_for_turn(struct phone_message *context);
struct verdict calls_ask(struct phone_message *context);
struct verdict calls_take_answer(struct phone_message *context);

/* The three rules of media/hold.h. */
#define RULE_MEDIA "bearers and anchored media (pcscf.qos, pcscf.media)"
static inline struct verdict rule_wait_for_turn(void *argument)
{
    struct phone_message *context = argument;
    return media_is_blocked(context->call) ? calls_wait_for_turn(context) : verdict_forward();
}

static inline struct verdict rule_ask_about_media(void *argument)
{
    struct phone_message *context = argument;
    return context->call ? calls_ask(context) : verdict_forward();
}

static inline struct verdict rule_take_media_answer(void *argument)
{
    struct phone_message *context = argument;
    return context->call ? calls_take_answer(context) : verdict_forward();
}

/* bearers.c: whether the policy server may have to hear of a message */
bool bearers_concern_request(const struct request *request, const struct media_call *call);
bool bearers_concern_response(const struct response *response, const struct media_call *call);
void bearers_complete_query(struct media_query *query, const struct media_call *call,
                            const struct sip_message *message);

/* call_verdicts.c */
void verdicts_take_answer(struct pcscf *pcscf, struct media_query *query);
void verdicts_take_news(struct pcscf *pcscf, const struct call_news *news);
void verdicts_take_stop(struct pcscf *pcscf, struct media_call *call);

/* refusals.c: the headers and bodies of our refusals */
void explain_refusal(struct role *role, const struct refusal *refusal, struct builder *out);

/* verify.c: that a phone's response is true to its request (5.2.6.4.4) */
void verify_prepare(const struct request *request);
enum cause verify_vias(struct response *response);
enum cause verify_record_route(struct response *response, const struct sip_addresses *record_route,
                               unsigned own);

/* record_route.c */

void record_route_add(struct request *request, bool outbound);
/* The position of this flow's entry, searching from the top or the bottom; -1 if there is none. */
int record_route_find(const struct sip_addresses *record_route, const struct flow *flow,
                      bool from_top);
/* Reads a response's into the context, once. A malformed one is removed, unless the response makes
 * a dialog: then this returns false. */
bool record_route_read(struct phone_message *context);

/* resumption.c: dialogs that began in an earlier run */
void resumption_start(struct pcscf *pcscf, uint32_t epoch, uint64_t now);
/* These two write our Record-Route entry for a phone, with the proof where it makes a dialog. The
 * caller adds any further parameters, and the closing bracket. */
void resumption_put_request_entry(struct builder *out, const struct request *request);
void resumption_put_response_entry(struct builder *out, const struct response *response,
                                   const struct flow *flow,
                                   const struct sip_addresses *record_route, unsigned own);
/* Makes the dialog of a phone's request that has a proof. NULL without one, or without room. */
struct dialog *resumption_adopt(struct request *request, uint64_t key);
/* Such a call may have a QoS session, or ports at a gateway, under this key. */
static inline uint64_t resumption_call_key(const struct proxy *proxy, const struct flow *flow,
                                           struct text call_id)
{
    return fingerprint_text(&proxy->lasting_key,
                            (uint64_t)flow->id.generation << 32 | flow->id.index, call_id);
}
void resumption_end_call(struct pcscf *pcscf, const struct flow *flow, struct text call_id);

/* next_hop.c: where a request goes, and how its receiver reaches us */
struct own_uri uri_towards_phone(const struct proxy *proxy, const struct flow *flow);
void next_hop_at_phone(struct request *request);
/* To `next`, which may be NULL, or else to the neighbour that the dialog has come through. */
enum cause next_hop_in_core(struct request *request, const struct sip_uri *next,
                            const struct destination *neighbour);
/* Likewise to the first of the request's routes, or without one to the far party's target. */
enum cause next_hop_along_dialog(struct request *request, const struct dialog *dialog);
/* Makes the Request-URI "sip:ADDRESS:PORT" of the phone, which stands in for a GRUU. */
void next_hop_name_phone(struct request *request);

/* nat.c: annex F.4, RFC 6223 and RFC 5626, for a phone that is behind NAT */
void nat_keep_one_contact(struct sip_edit *edit);
void nat_accept_keep_alives(struct response *response);

/* dialogs.c: 5.2.6.3.4, 5.2.6.4.4 and 5.2.8, on the dialog machine */
extern const struct dialog_owner phone_dialogs;
/* Of a message's dialog. The phone is the sender of the request or not. */
uint64_t dialogs_key_of(const struct proxy *proxy, const struct flow *flow,
                        const struct sip_message *message, bool phone_sent_request);
/* NULL if we do not know it. */
struct dialog *dialogs_find(struct pcscf *pcscf, const struct flow *flow, uint64_t key);
/* That of a SUBSCRIBE or REFER of the core's, which the phone has not answered yet; or NULL. */
struct dialog *dialogs_find_for_early_notify(const struct request *notify);
/* For an initial request that makes a dialog, and has its transaction. `neighbour` is its sender in
 * the core, or NULL for a phone's. */
enum cause dialogs_open(struct request *request, const struct destination *neighbour);
/* The last rule of a request inside a dialog, and that of a response. */
struct verdict dialogs_follow_request(void *context);
struct verdict dialogs_follow_response(void *context);
void dialogs_refuse_answer(struct response *response);
/* `flow` may be NULL. Only the operator's CAUSE_CALL_RELEASED ends emergency calls. */
void dialogs_release_all(struct pcscf *pcscf, struct flow *flow, enum cause cause);

/* session.c: a rule for any request from either side, once it has its marks and its dialog. It
 * applies the policies for sessions, makes the transaction, and finds the call. */
struct verdict session_request(void *context);
#define RULE_SESSIONS "sessions (pcscf.sdp, pcscf.session_timer)"

/* sdp_policy.c: 6.2 */
enum cause sdp_policy_check(const struct sdp_policy *policy, const struct sip_message *message);
/* `ceiling` is the policy server's, in kbit/s, or 0. */
void sdp_policy_put_allowed(struct builder *out, const struct sdp_policy *policy,
                            const struct sip_message *request, const struct ip_address *self,
                            uint32_t ceiling);
bool sdp_policy_is_circuit_switched(const struct sip_message *request);
void sdp_policy_remove_ecn(struct sip_edit *edit);

/* handover.c */
extern const struct role_handover phone_handover;

/* table_dump.c */
void sessions_dump(struct pcscf *pcscf, struct table_dump *dump);

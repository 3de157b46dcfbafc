/* The P-CSCF's share of a worker (TS 24.229 5.2): a role for the proxy, and the worker's end of
 * registration. Each procedure has a file; this header is what they ask of each other. */
#pragma once

#include <imsedge/messages/channel.h>

#include "proxy/anchoring.h"
#include "proxy/priority.h"
#include "proxy/route.h"
#include "proxy/session_timer.h"
#include "trust/privacy.h"
#include "trust/withheld.h"

struct pcscf {
    struct role role;
    struct proxy *proxy;
    struct pool queries;
    struct wildcard_matcher *matcher;
    struct qos_verdict verdict; /* while a refusal is written for it */
    uint32_t epoch;             /* see COMMAND_RUN; 0 with no state store */
    uint64_t epoch_began;

    /* See privacy.c. */
    struct sealer sealer;
    uint64_t sealer_source;
    struct store_buffer opened; /* for the message in hand */
    struct store_buffer noted;

    struct store_buffer screened; /* a Request-URI, by trust.c */
    struct store_buffer called;   /* an identity, by terminating.c */
};

/* For the worker. Destroy it after a failure too. */
bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy);
void pcscf_destroy(struct pcscf *pcscf);
/* Carries out a command of the control thread, and wipes any keys in it. */
void pcscf_apply(struct pcscf *pcscf, struct esp_engine *engine, struct command *command);

static inline struct pcscf *pcscf_of(struct role *role)
{
    return CONTAINER_OF(role, struct pcscf, role);
}

static inline const struct pcscf_policy *policy_of(const struct proxy *proxy)
{
    return &proxy->policy->pcscf;
}

static inline struct verdict verdict_unless(enum cause cause, enum action action)
{
    return cause ? verdict_reject(cause) : verdict_of(action);
}

/* How long a last request may take to come, and to be answered. */
static inline uint64_t grace_for(const struct proxy *proxy, const struct flow *flow)
{
    return timers_transaction(&proxy->policy->timers[flow->state.leg]);
}

static inline bool phone_sent(const struct transaction *transaction)
{
    return !transaction->downstream.is_flow;
}

/* query.c: parking a message while the control thread decides */
struct verdict query_request_of(struct request *request, enum query_kind kind);
/* For a REGISTER that has been asked about before. */
struct verdict query_response_of(struct response *response);
void query_answered(struct pcscf *pcscf, struct query *query);

/* register.c: 5.2.2 */
struct verdict register_request(struct request *request);
struct verdict register_response(struct response *response);
/* These go on with what the control thread has decided. */
struct verdict register_request_resume(struct request *request, const struct query *query);
struct verdict register_response_resume(struct response *response, const struct query *query);

/* notify.c: 5.2.4, a NOTIFY for our own subscription */
struct verdict notify_request(struct request *request);
struct verdict notify_resume(struct request *request, const struct query *query);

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
/* Replaces what the phone has said with what we assert: steps 5C to 6A of 5.2.6.3.3. */
void identity_assert_originator(struct request *request, const struct served_user *user);
/* Finds the identity that answers a request from the core. `asserted` becomes a view into the
 * profile or `scratch`. */
const struct identity *identity_called(const struct request *request, struct text *asserted,
                                       struct builder *scratch);
void identity_assert(struct sip_edit *edit, struct text identity);

/* originating.c: 5.2.6.3 */
struct verdict originating_request(struct request *request);
/* The steps that follow the route, for an initial request that has been aimed. A user with no
 * identity is an unregistered emergency caller. */
struct verdict originating_finish(struct request *request, const struct served_user *user);
struct verdict originating_response(struct response *response, struct flow *flow);
/* Step 2 of each procedure, and the routing to the S-CSCF. */
enum cause originating_follow_service_route(struct request *request,
                                            const struct identity *identity);

/* terminating.c: 5.2.6.4 */
struct verdict terminating_request(struct request *request);
struct verdict terminating_response(struct response *response, struct flow *flow);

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
struct verdict emergency_unregistered(struct request *request);
struct verdict emergency_resume(struct request *request, const struct query *query);
struct verdict emergency_registered(struct request *request, struct served_user *user,
                                    struct text service);
/* Whether a new request of the core's is the answering point's call back. */
bool emergency_is_callback(const struct proxy *proxy, const struct sip_message *request);
/* Returns ACTION_FORWARD where the response is to be treated as any other. */
struct verdict emergency_response(struct response *response);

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
bool priority_admits_dialog(const struct proxy *proxy, const struct flow *flow, struct marks marks);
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

/* A dialog of an earlier run may have had this, by a response that its route cannot show. */
enum { PRIVACY_IF_UNKNOWN = PRIVACY_ID | PRIVACY_HEADER };

/* Adds to `marks` what a request of the core's asks for, or what its dialog has. `dialog` may be
 * NULL. Returns the refusal of one that insists on more than we can give. */
enum cause privacy_mark_request(const struct request *request, struct dialog *dialog,
                                struct marks *marks);
/* Screens that request, records our route in it, and notes what its responses need. `asserted` is
 * the identity that they will assert, or empty. */
enum cause privacy_send_request(struct request *request, struct marks marks, struct text asserted);
/* These three take that note. The list is a response's, which gets the entries that it lacks. */
struct text privacy_noted_identity(struct proxy *proxy, const struct transaction *transaction);
void privacy_restore_response(struct role *role, struct response *response);
void privacy_restore_record_route(struct response *response, struct sip_addresses *record_route);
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
void charging_add_access_info(struct sip_edit *edit, struct proxy *proxy, struct call *call);

/* calls.c: the calls that have bearers, or anchored media */

static inline bool calls_are_followed(const struct proxy *proxy, const struct flow *flow)
{
    return flow->state.qos || policy_of(proxy)->media.anchor || proxy->calls.anchored.count;
}

/* 6.7.2.1: whether a new call of this phone's is. */
bool calls_are_anchored(const struct proxy *proxy, const struct flow *flow);
/* These two may hold the message, to be taken again later. */
struct verdict calls_follow_request(struct request *request, const struct dialog *dialog);
struct verdict calls_follow_response(struct response *response, const struct flow *flow);
struct call *call_of_response(const struct response *response, const struct flow *flow);

/* bearers.c: whether the policy server may have to hear of a message */
bool bearers_concern_request(const struct request *request, const struct call *call);
bool bearers_concern_response(const struct response *response, const struct call *call);
void bearers_complete_query(struct media_query *query, const struct call *call,
                            const struct sip_message *message);

/* call_verdicts.c */
void calls_take_answer(struct pcscf *pcscf, struct media_query *query);
void calls_take_news(struct pcscf *pcscf, const struct call_news *news);
void calls_take_stop(struct role *role, struct call *call);

/* refusals.c: the headers and bodies of our refusals */
void explain_refusal(struct role *role, const struct refusal *refusal, struct builder *out);

/* verify.c: that a phone's response is true to its request (5.2.6.4.4) */
void verify_prepare(const struct request *request, struct transaction *transaction);
enum cause verify_vias(struct response *response);
enum cause verify_record_route(struct response *response, const struct sip_addresses *record_route,
                               unsigned own);

/* record_route.c */

void record_route_add(struct request *request, bool outbound);
/* The position of this flow's entry, searching from the top or the bottom; -1 if there is none. */
int record_route_find(const struct sip_addresses *record_route, const struct flow *flow,
                      bool from_top);

/* resumption.c: dialogs that began in an earlier run */
void resumption_start(struct pcscf *pcscf, uint32_t epoch);
/* These two write our Record-Route entry for a phone, with the proof where it makes a dialog. The
 * caller adds any further parameters, and the closing bracket. */
void resumption_put_request_entry(struct builder *out, const struct request *request);
void resumption_put_response_entry(struct builder *out, const struct response *response,
                                   const struct flow *flow,
                                   const struct sip_addresses *record_route, unsigned own);
/* Makes the dialog of a phone's request that has a proof. NULL without one, or without room. */
struct dialog *resumption_adopt(struct request *request, uint64_t key);
/* Such a call may have a QoS session, or ports at a gateway, under this key. */
uint64_t resumption_call_key(struct proxy *proxy, const struct flow *flow, struct text call_id);
void resumption_end_call(struct proxy *proxy, const struct flow *flow, struct text call_id);

/* aim.c: where a request goes, and how its receiver reaches us */
struct own_uri uri_towards_phone(const struct proxy *proxy, const struct flow *flow);
void next_hop_at_phone(struct request *request);
/* To the dialog's next hop, by its name if it has one. */
void next_hop_routing_of(struct proxy *proxy, const struct dialog *dialog, struct routing *routing);
enum cause next_hop_along_dialog(struct request *request, const struct dialog *dialog);
/* "sip:ADDRESS:PORT", which stands in for a GRUU. */
void put_phone_uri(struct builder *out, const struct proxy *proxy, const struct flow *flow);

/* nat.c: annex F.4, RFC 6223 and RFC 5626, for a phone that is behind NAT */
void nat_keep_one_contact(struct sip_edit *edit);
void nat_accept_keep_alives(struct response *response);

/* dialogs.c: 5.2.6.3.4, 5.2.6.4.4, 5.2.8.2 */

/* Whether a response to this transaction makes a dialog, or confirms one. */
bool response_makes_dialog(const struct response *response);
/* Keeps the dialog table in step with a response. `own` is our entry in `record_route`, or -1. */
enum cause dialogs_follow_response(struct response *response, struct flow *flow,
                                   const struct sip_addresses *record_route, int own);
/* Likewise with a request inside `dialog`. */
void dialogs_follow_request(struct request *request, struct dialog *dialog);
void dialogs_due(struct role *role, struct dialog *dialog);
/* The dialog of a 2xx that we do not pass on. NULL if it has ended, or there is no room. */
struct dialog *dialogs_take_unwanted(struct response *response, struct flow *flow);
/* The route set is what lies beyond our entry, nearest first. Without one, the next hop is the
 * `far_contact`, which may be empty. False if memory is short. */
bool dialog_learn_route(struct proxy *proxy, struct dialog *dialog,
                        const struct sip_addresses *record_route, int own, bool phone_is_caller,
                        struct text far_contact);

/* subscriptions.c: RFC 6665, and RFC 5057 for those inside a session */
/* Lets the phone send NOTIFY before its 2xx to this SUBSCRIBE or REFER. */
void subscription_expect_notify(struct request *request, struct destination neighbour);
struct dialog *subscription_expecting(struct request *request);
void subscription_stop_expecting(struct response *response, struct flow *flow);
/* The phone has accepted a NOTIFY for which there is no dialog. */
void subscription_make_by_notify(struct response *response, struct flow *flow, uint64_t key);
void subscription_follow_notify(struct request *request, struct dialog *dialog);
/* After a 2xx to SUBSCRIBE or REFER. */
void subscription_follow_acceptance(struct response *response, const struct flow *flow,
                                    struct dialog *dialog);

/* session.c: what any request that may make or refresh a dialog goes through, from either side.
 * `dialog` is NULL for an initial one, and for one of the core's that we do not know. */
struct verdict session_request(struct request *request, struct dialog *dialog, struct marks marks);

/* sdp_policy.c: 6.2 */
enum cause sdp_policy_check(const struct sdp_policy *policy, const struct sip_message *message);
/* `ceiling` is the policy server's, in kbit/s, or 0. */
void sdp_policy_put_allowed(struct builder *out, const struct sdp_policy *policy,
                            const struct sip_message *request, const struct ip_address *self,
                            uint32_t ceiling);
bool sdp_policy_is_circuit_switched(const struct sip_message *request);
void sdp_policy_remove_ecn(struct sip_edit *edit);

/* parties.c: what is saved so that a session can be released (5.2.6.3.3 step 8 and its kin) */
enum { PARTIES_SIZE_LIMIT = 8192 };

struct parties {
    struct text call_id;
    struct text phone; /* its value of From or To */
    struct text far;
    struct text phone_contact; /* a URI, or empty */
    struct text far_contact;
};

enum cause parties_save(struct proxy *proxy, struct dialog *dialog, const struct parties *parties);
/* The views last until the dialog's parties or the proxy's recall_buffer change. */
struct parties parties_of(struct proxy *proxy, const struct dialog *dialog);

/* release.c: 5.2.8.1 */
/* Sends BYE both ways, with a Reason of `status`. */
void release_session(struct proxy *proxy, struct flow *flow, struct dialog *dialog,
                     unsigned status);
/* Fails it with `cause`, and cancels it unless its final response is at hand. */
void release_invite(struct proxy *proxy, struct transaction *invite, enum cause cause,
                    bool cancels);
/* `flow` may be NULL. Only the operator's CAUSE_CALL_RELEASED ends emergency calls. */
/* Returns whether that may have ended other dialogs too. */
bool release_call(struct proxy *proxy, struct flow *flow, struct dialog *dialog, enum cause cause);
void release_calls(struct proxy *proxy, struct flow *flow, enum cause cause);
void release_unwanted_answer(struct role *role, struct response *response);
void release_concluded(struct role *role, const struct transaction *bye);
/* The flow's newest initial INVITE, while that has no final response; or NULL. */
struct transaction *release_open_invite(const struct proxy *proxy, const struct flow *flow);

/* dump.c */
void sessions_dump(struct proxy *proxy, struct table_dump *dump);

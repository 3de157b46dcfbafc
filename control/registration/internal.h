/* What the files of the registry ask of each other, and what regevent/ asks of them. */
#pragma once

#include "registration/identity_news.h"
#include "registration/registry.h"
#include "sip/security.h"
#include "store/writer.h"

/* An SA outlives its registration by this many milliseconds. */
enum { SA_MARGIN = 30000 };

/* A query with its messages parsed. */
struct exchange {
    struct registry *registry;
    struct query *query;
    const struct sip_message *request;
    const struct sip_message *response; /* or NULL */
    struct builder headers;             /* for the response to the phone */
    /* A set that goes once the answer has been sent on it. */
    struct sa_record displaced;
    bool is_first_binding; /* the 200 has registered a phone that was not */
    bool is_held;          /* the answer is sent later */
};

/* What a REGISTER's Authorization says. */
struct credentials {
    struct text private_identity; /* empty without Authorization */
    bool answers_challenge;
};

struct client_offers {
    bool names_signalling; /* there is more than media security */
    bool names_tls;
    bool is_behind_nat; /* it offers SAs in transport mode alone, which cannot work from there */
    uint8_t common;     /* a bit per suite that both sides have, in the mode that the phone needs */
    struct sip_offer best;
};

static inline const struct interface_settings *interface_of(const struct exchange *exchange)
{
    return &exchange->registry->settings->interfaces[exchange->query->interface];
}

static inline bool allows(const struct exchange *exchange, enum mechanism mechanism)
{
    return interface_of(exchange)->mechanisms >> mechanism & 1;
}

/* request.c, response.c */
enum cause decide_request(struct exchange *exchange);
enum cause decide_response(struct exchange *exchange);
/* Whether the phone says that it is on a radio, which earns it the longer timers (7.7). */
enum leg leg_of(const struct sip_message *request);

/* Refuses headers that are unreadable or name different users. The identity is a view into the
 * request. */
enum cause credentials_read(const struct sip_message *request, struct credentials *credentials);

/* These find or make the REGISTER's registration, and say how it is protected. */

/* ipsec.c: 5.2.2.2, F.2.2.2 and K.2.2.2.2 */
enum cause ipsec_check_unprotected(struct exchange *exchange, const struct client_offers *offers,
                                   struct registration **registration);
enum cause ipsec_check_protected(struct exchange *exchange, struct registration **registration);
enum cause ipsec_challenge(struct exchange *exchange, struct registration *registration);

/* tls.c: 5.2.2.4 */
enum cause tls_check(struct exchange *exchange, const struct client_offers *offers,
                     struct registration **registration);
void tls_challenge(struct exchange *exchange, struct registration *registration);
void tls_accept(struct exchange *exchange, struct registration *registration);

/* by_address.c: 5.2.2.3, 5.2.2.5 and 5.2.2.6. MECHANISM_NONE where none of them applies. */
enum mechanism by_address_mechanism(const struct exchange *exchange);
enum cause by_address_check(struct exchange *exchange, enum mechanism mechanism,
                            struct registration **registration);

/* association.c: which messages are those of a phone that has no SA */
/* The registration that the REGISTER's source is associated with, or NULL. */
struct registration *association_holder(const struct exchange *exchange);
/* How the sender of a plain request is attached. */
struct association association_of(const struct exchange *exchange);
/* After a 200: ties the registration to the REGISTER's source, which any other then loses. */
void association_make(struct exchange *exchange, struct registration *registration);
void association_list(struct registry *registry, const struct registration *registration);
/* With its bindings. The caller settles the registration. */
void association_delete(struct registry *registry, struct registration *registration);

/* device.c: what a REGISTER says about its sender */
bool address_may_be_shared(const struct interface_settings *interface);
bool device_is_behind_nat(const struct exchange *exchange);
/* With ESP: tells apart the registrations of one address and private identity. */
uint64_t device_with_esp(const struct sip_message *request);
/* Its reg-id if it uses RFC 5626, and otherwise 0. */
uint32_t device_flow_number(const struct sip_message *request);
/* Without ESP: tells apart the phones that have one address and this private identity. */
uint64_t device_of(const struct exchange *exchange, struct text private_identity);

/* registration.c */
struct registration *registration_find(const struct registry *registry, struct flow_id id);
/* The one for this query's address, private identity and device, made if need be; NULL at the
 * limits. */
struct registration *registration_for(const struct exchange *exchange, enum mechanism mechanism,
                                      struct text private_identity, uint64_t device);
/* Enters one that is filled in, and has its index, in the tables and counts. */
void registration_enlist(struct registry *registry, struct registration *registration);
/* The same, or NULL where there is none yet. */
struct registration *registration_known(const struct registry *registry, const struct query *query,
                                        enum mechanism mechanism, struct text private_identity,
                                        uint64_t device);
/* After any change: expires what is due, tells the worker, and sets the timer or ends it. */
void registration_settle(struct registry *registry, struct registration *registration);
void registration_end(struct registry *registry, struct registration *registration);
/* 5.2.5.1 step 2 and 5.2.5.2: with no binding left, the SAs last for the transactions that are
 * open. */
void registration_wind_down(const struct registry *registry, struct registration *registration);
void registration_free_parts(const struct registry *registry, struct registration *registration);
struct outbox *outbox_for(struct registry *registry, unsigned shard);
/* 64*T1 towards this phone. */
uint32_t transaction_time(const struct registry *registry, const struct registration *registration);

/* pending.c: those that have had no 200, and unregistered emergency callers */
/* Whether there is room for another. It may end an old one to make some. */
bool pending_admits(struct registry *registry, const struct registration *wanted,
                    bool is_emergency);
/* Whether limits.phones, or the reserve for emergencies beyond it, has room for one more. */
bool pending_may_be_accepted(struct registry *registry, bool is_emergency);
void pending_enter(struct registry *registry, struct registration *registration);
void pending_leave(struct registry *registry, struct registration *registration);

/* held.c: answers that wait for the state store */
bool held_init(struct registry *registry);
void held_destroy(struct registry *registry);
/* Answers a query, once all that has changed is saved if it has been accepted. */
void held_answer(struct registry *registry, struct query *query, bool may_be_refused);
void held_release(struct registry *registry);

/* saved.c: a stored text that goes into messages is checked as it was when it came. It is padded.
 */
bool saved_list_is_sound(struct text list);
bool saved_uri_is_sound(struct text text);

/* sequences.c */
/* False if it has no numbers left. */
bool sequences_start(const struct registry *registry, const struct sa_record *set,
                     struct sa_start *start);
/* Gives a set that is about to be installed its place in the replay file. NULL if there is none. */
struct sa_mark *sequences_mark(const struct registry *registry, const struct sa_record *set);
void sequences_tick(struct registry *registry);

/* sets.c: table 5.2.2-1 */
struct sa_record *set_named(struct registration *registration, uint32_t name);
/* Makes the temporary set from `wanted`, whose local party is filled in here. The one that it
 * replaces is moved to `displaced`. */
bool sets_challenge(struct registry *registry, struct registration *registration,
                    struct sa_record wanted, const struct aka_keys *keys,
                    struct sa_record *displaced);
/* A 200 answers a REGISTER that came on `carrier`. */
void sets_accept(struct registry *registry, struct registration *registration,
                 const struct sa_record *carrier, uint64_t expires);
void sets_take_new_into_use(struct registry *registry, struct registration *registration);
/* No established set lasts beyond `deadline`, or ends before `earliest`. */
void sets_limit(struct registration *registration, uint64_t earliest, uint64_t deadline);
/* Deletes what has expired, and returns when there is next something to do. */
uint64_t sets_expire(struct registry *registry, struct registration *registration);
/* Whether an established tunnel of another registration has this end behind a NAT. */
bool sets_port_is_taken(const struct registry *registry, const struct registration *asking,
                        const struct endpoint *end);
void set_install(struct registry *registry, const struct registration *registration,
                 const struct sa_record *set);
/* Enters an established set in the table of ports behind NAT, if it belongs there. */
void set_list(struct registry *registry, const struct registration *registration,
              struct sa_record *set);
void set_delete(struct registry *registry, unsigned shard, struct sa_record *set);

/* agreement.c: RFC 3329 */
/* `carrier` is the set that the REGISTER came on, or NULL. */
enum cause agreement_read_client(const struct exchange *exchange, const struct sa_record *carrier,
                                 struct client_offers *offers);
/* Of the request's Security-Client, by value. Records in the state store have it. */
uint64_t agreement_fingerprint(const struct exchange *exchange);
/* `agreement` is NULL for the bare list that goes with a refusal. */
void agreement_put_server(struct builder *out, const struct pcscf_policy *policy, uint8_t offered,
                          const struct sa_agreement *agreement);
/* 7.2A.7. Returns whether both have SRTP, and says so in the response if it `tells`. */
bool agreement_on_srtp(struct exchange *exchange, bool tells);
void agreement_put_tls(struct builder *out);
bool agreement_tls_is_verified(const struct sip_message *request);
bool agreement_is_verified(const struct sip_message *request, const struct pcscf_policy *policy,
                           const struct sa_record *set);

/* bindings.c */
/* The place of the binding that this REGISTER is about. */
struct binding **binding_link(struct registration *registration, const struct sip_message *request);
/* The oldest that is not an emergency one, or NULL. */
const struct binding *binding_ordinary(const struct registration *registration);
bool binding_is_withdrawn_by(const struct sip_message *request);
unsigned binding_count(const struct registration *registration);
/* For how many seconds the 200 binds this phone, and by which contact. */
uint32_t binding_granted(const struct exchange *exchange, const struct binding *existing,
                         struct text *contact);
/* NULL if the response is unusable, or memory is short. */
struct binding *binding_make(const struct exchange *exchange, const struct binding *existing,
                             struct text contact, uint64_t expires);
/* Puts `binding` where `link` points, or removes what is there if it is NULL. */
void binding_replace(struct binding **link, struct binding *binding);

/* amendments.c: 5.2.4 and 5.2.5.2 */
bool binding_holds(const struct binding *binding, const struct sip_uri *uri);
/* Brings the bindings in step with the news, which replaces all earlier news if it `is_full`. The
 * caller settles the registration. */
void amendments_apply(struct registry *registry, struct registration *registration,
                      const struct identity_news *news, unsigned news_count, bool is_full);
/* A refresh has made `binding` in the place of `earlier`. */
void amendments_inherit(struct binding *binding, struct binding *earlier);

/* Has the health of its Service-Route's first hop checked. */
void binding_watch_route(struct registry *registry, const struct binding *binding);

/* next_hops.c: 5.2.2.1 steps 5 to 7 */
/* Where a REGISTER goes. */
struct hop_group next_hops_for_register(const struct exchange *exchange);
/* Where a SUBSCRIBE for a user of this domain goes (5.2.3). */
struct hop_group next_hops_towards(const struct policy *policy, struct text home_domain);
/* After a 200: where its requests go before their Service-Route (5.2.6.3.3 steps 3 and 3A). */
void next_hops_choose_detour(const struct exchange *exchange, struct binding *binding);
/* The exit points, if users of this domain leave by them. */
struct hop_group next_hops_exit(const struct policy *policy, struct text home_domain);

/* signalling.c */
/* Once, when its address and access are first known. */
void signalling_choose(struct exchange *exchange, struct registration *registration);
void signalling_follow_acceptance(struct exchange *exchange, struct registration *registration);
/* Whether its bindings must go, as it has not been granted the signalling that it requires. */
bool signalling_must_refuse(const struct registry *registry,
                            const struct registration *registration);
/* After its worker has been told of it. Returns when it next has something to do. */
uint64_t signalling_settle(struct registry *registry, struct registration *registration);

/* unregistered.c: 5.2.10.2 */
enum cause decide_unregistered(struct exchange *exchange);
void unregistered_take_idle(struct registry *registry, struct flow_id flow);

/* profile.c: for one that has none, and is not counted yet. */
void profile_compile(const struct registry *registry, struct registration *registration);
/* Brings the profile in step with the bindings. The caller settles the registration. */
void profile_renew(struct registry *registry, struct registration *registration);
void profile_free(void *profile);

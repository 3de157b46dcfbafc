/* What the files of the registrar ask of each other. */
#pragma once

#include "registration/registrar.h"
#include "sip/security.h"

/* An SA outlives its registration by this many milliseconds. */
enum { SA_MARGIN = 30000 };

/* A query with its messages parsed. */
struct exchange {
    struct registrar *registrar;
    struct register_query *query;
    struct sip_message request;
    struct sip_message response; /* if the query has one */
    struct builder headers;      /* for the response to the phone */
    /* A set that goes once the answer has been sent on it. */
    struct sa_record displaced;
};

/* request.c, response.c */
enum cause decide_request(struct exchange *exchange);
enum cause decide_response(struct exchange *exchange);
/* Whether the phone says that it is on a radio, which earns it the longer timers (7.7). */
enum leg leg_of(const struct sip_message *request);

/* registration.c */
struct registration *registration_find(const struct registrar *registrar, struct flow_id id);
/* The one for this query's source and private identity, made if need be; NULL at the limits. */
struct registration *registration_for(struct registrar *registrar,
                                      const struct register_query *query, enum mechanism mechanism,
                                      struct text private_identity);
/* After any change: expires what is due, tells the worker, and sets the timer or ends it. */
void registration_settle(struct registrar *registrar, struct registration *registration);
void registration_free_parts(struct registration *registration);
struct outbox *outbox_for(struct registrar *registrar, unsigned shard);
/* 64*T1 towards this phone. */
uint32_t transaction_time(const struct registrar *registrar,
                          const struct registration *registration);

/* sets.c: table 5.2.2-1 */
struct sa_record *set_named(struct registration *registration, uint32_t name);
/* Makes the temporary set from `wanted`, whose local party is filled in here. The one that it
 * replaces is moved to `displaced`. */
bool sets_challenge(struct registrar *registrar, struct registration *registration,
                    struct sa_record wanted, const struct aka_keys *keys,
                    struct sa_record *displaced);
/* A 200 answers a REGISTER that came on `carrier`. */
void sets_accept(struct registrar *registrar, struct registration *registration,
                 const struct sa_record *carrier, uint64_t expires);
void sets_take_new_into_use(struct registrar *registrar, struct registration *registration);
/* No established set lasts beyond `deadline`, or ends before `earliest`. */
void sets_limit(struct registration *registration, uint64_t earliest, uint64_t deadline);
/* Deletes what has expired, and returns when there is next something to do. */
uint64_t sets_expire(struct registrar *registrar, struct registration *registration);
void set_delete(struct registrar *registrar, unsigned shard, struct sa_record *set);

/* agreement.c: RFC 3329 */
struct client_offers {
    bool names_signalling; /* there is more than media security */
    uint8_t common;        /* a bit per suite that both sides have */
    struct sip_offer best;
    uint64_t fingerprint;
};
enum cause agreement_read_client(const struct registrar *registrar,
                                 const struct sip_message *request, struct client_offers *offers);
/* `local` is NULL for the bare list that goes with a refusal. */
void agreement_put_server(struct builder *out, const struct pcscf_policy *policy, uint8_t offered,
                          const struct sa_party *local);
bool agreement_is_verified(const struct sip_message *request, const struct pcscf_policy *policy,
                           const struct sa_record *set);

/* bindings.c */
struct binding **binding_link(struct registration *registration,
                              const struct sip_uri *public_identity);
unsigned binding_count(const struct registration *registration);
/* How long the 200 says that this phone is bound, and by which contact. False if malformed. */
bool binding_granted(const struct exchange *exchange, const struct binding *existing,
                     uint32_t *seconds, struct text *contact);
/* NULL if the response is unusable, or memory is short. */
struct binding *binding_make(const struct exchange *exchange, const struct binding *existing,
                             struct text contact, uint64_t expires);
/* Puts `binding` where `link` points, or removes what is there if it is NULL. */
void binding_replace(struct binding **link, struct binding *binding);

/* profile.c: brings the profile in step with the bindings. The caller settles the registration. */
void profile_renew(struct registrar *registrar, struct registration *registration);

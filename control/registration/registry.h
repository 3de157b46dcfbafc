/* Registration state (TS 24.229 5.2.2, 5.2.5.1). The control thread owns it, decides on each
 * REGISTER, and tells the owning worker what to install and remove. */
#pragma once

#include <imsedge/base/fingerprint.h>
#include <imsedge/base/index_table.h>
#include <imsedge/base/random.h>
#include <imsedge/base/timer_wheel.h>
#include <imsedge/messages/counters.h>
#include <sys/queue.h>

#include "hops/health.h"
#include "registration/subscription_hooks.h"
#include "sip/message.h"

/* The three sets of table 5.2.2-1. */
enum set_kind { SET_TEMPORARY, SET_NEW, SET_OLD };

struct sa_record {
    struct sa_agreement agreement; /* zeroed where there is no such set */
    struct aka_keys keys;
    uint64_t expires;
    struct sa_progress progress; /* when it was last looked at */
    uint32_t first_epoch;        /* see sequences.c */
    /* While it is temporary: what its REGISTER must repeat, and where the challenge began. */
    uint64_t security_client;
    uint32_t challenged_on; /* a set, or 0 for an unprotected REGISTER */
    uint32_t listed_for;    /* the registration that its ports are in nat_ports for, or 0 */
    bool was_answered;
    uint8_t offered; /* a bit per suite in our Security-Server */
    uint8_t leg;     /* enum leg */
};

/* Where reg-event has told us more about an identity than P-Associated-URI did (5.2.4). One
 * allocation, whose text follows it and is padded. */
struct amendment {
    struct amendment *next;
    struct text uri;
    bool is_addition;
    bool is_removed;
    bool has_policy;
    struct user_policy policy;
};

/* A public identity that was registered, with those that came with it. One allocation, whose
 * texts follow it and are padded. */
struct binding {
    struct binding *next;
    uint64_t expires;
    struct destination registrar; /* the next hop that took the REGISTER */
    struct hop_group detour;      /* see struct identity */
    bool is_anchored;             /* the detour is an ATCF */
    bool is_emergency;
    uint32_t flow_number; /* its reg-id with RFC 5626, or 0 */
    struct amendment *amendments;
    struct text home_domain;
    struct text public_identity;
    struct text contact;
    struct text service_route;
    struct text associated; /* P-Associated-URI, comma-separated */
    struct text charging_addresses;
    struct text term_ioi;
};

/* See signalling.c. */
struct signalling {
    struct registry *registry;
    struct session *session; /* or NULL */
    struct query *held;      /* the 200 that waits for it, or NULL */
    uint64_t held_until;
    uint8_t backend;      /* enum qos_backend: for its calls too */
    uint8_t access_class; /* enum access_class */
    uint8_t losses;       /* tells one loss of the bearer from the next */
    bool is_lost;
    bool must_release;
    bool is_awaited;
    bool has_failed;
};

struct registration {
    struct timer timer;
    struct flow_id id; /* the generation is 0 once it has ended */
    uint64_t hash;
    uint64_t device; /* tells apart the phones that have one address and private identity */
    struct endpoint phone;
    struct association association;
    uint8_t interface;
    uint8_t shard;
    uint8_t mechanism;           /* enum mechanism */
    uint8_t leg;                 /* enum leg */
    struct destination next_hop; /* the one that answered last */
    bool is_accepted;            /* it has had a 200, and counts against limits.phones */
    bool is_published;           /* its worker has a flow for it */
    bool old_in_use;             /* the new set has not been taken into use */
    bool lacks_memory;           /* for its profile, or for a part of that */
    bool is_restored;            /* from an earlier run */
    bool is_as_saved;            /* since then, until it is first settled */
    uint32_t open_requests;
    uint32_t held_answers;
    TAILQ_ENTRY(registration) in_pending;
    uint64_t created;
    uint64_t kept_until; /* even with no set and no binding */
    /* 5.2.2.4: fingerprints of the Security-Client that asked for TLS, or 0. */
    uint64_t tls_challenged;
    uint64_t tls_challenged_until;
    uint64_t tls_agreed;
    char *private_identity;
    struct sa_record sets[SETS_PER_FLOW];
    struct binding *bindings;          /* oldest first */
    struct subscription *subscription; /* the subscriber's, or NULL */
    struct profile *profile;
    struct profile *published_profile; /* what the worker has; `profile` too, once settled */
    struct token token;
    struct signalling signalling;
};

enum { BINDING_LIMIT = 8, PRIVATE_IDENTITY_LIMIT = 253 };

/* What the registry has for each index of an SA set. */
struct sa_index {
    uint32_t generation; /* the latest */
    uint32_t holder;     /* a registration's index */
};

/* See held.c. */
struct held_answer {
    struct query *query;
    uint64_t position; /* in the writer's line */
    uint64_t since;
    bool may_be_refused;
};

/* See sequences.c. */
struct extension {
    struct flow_id flow;
    uint32_t sa_set;
    uint32_t limit;
    uint64_t position;
};

enum { EXTENSION_LIMIT = 64, SOURCE_BUCKETS = 1 << 16 };

struct registry {
    const struct settings *settings;
    const struct policy *policy;
    struct counters *counters;
    struct command_queue *command_queue;
    struct health *health;
    struct qos *qos;
    const struct subscription_hooks *subscriptions;
    const struct store_settings *store_settings;
    uint64_t now;
    struct store_writer *writer;     /* NULL with no state store */
    struct replay_file *replay_file; /* likewise */
    uint32_t epoch;                  /* see COMMAND_RUN */
    struct sip_scanner scanner;
    struct fingerprint_key key;
    struct random_stream random;
    struct signer signer;
    struct pool registrations; /* an index is that of the flow */
    struct pool sa_indexes;
    struct index_table index;
    struct index_table associations; /* by where their messages come from */
    struct index_table
        nat_ports; /* by address and port, once for each end of an established tunnel */
    struct timer_wheel wheel;
    uint32_t accepted;           /* registrations that count against limits.phones */
    uint64_t refusals_when_full; /* for limits.phones itself, and for no share of a source */
    uint32_t pending;            /* the others */
    uint32_t registered;         /* those with a binding */
    uint32_t unregistered;       /* flows of emergency callers, which count as neither */
    uint32_t sa_sets;
    bool is_draining;
    uint32_t outdated; /* the registrations up to this index have profiles of an earlier policy */

    TAILQ_HEAD(, registration) newcomers; /* the pending ones, oldest first */
    TAILQ_HEAD(, registration) survivors; /* emergency callers of an earlier run */
    uint32_t *sources;                    /* see pending.c */

    struct held_answer *held; /* a ring */
    uint64_t first_held;
    uint64_t end_held;
    unsigned extension_count;
    struct extension extensions[EXTENSION_LIMIT];

    void *subscriber; /* see subscription_hooks.h */
};

/* `registry` is zeroed but for its fields up to `now`. Destroy it after a failure too, and only
 * once the workers have stopped. */
bool registry_init(struct registry *registry, const uint8_t token_key[TOKEN_KEY_SIZE]);
void registry_destroy(struct registry *registry);

/* Handles an event from a worker whose outbox has room. */
void registry_handle(struct registry *registry, const struct worker_event *event);
/* Runs the timers that are due. */
void registry_tick(struct registry *registry);

/* After a reload. The earlier policy must still be valid. Profiles that this changes are renewed
 * over the next ticks. */
void registry_take_policy(struct registry *registry, const struct policy *policy);

/* saved.c and sequences.c: for the state store */

struct serializer;

enum restoration {
    RESTORED,
    RESTORE_DAMAGED,
    RESTORE_EXPIRED,
    RESTORE_MISFIT, /* its interface, address or port is configured no more */
    RESTORE_NO_ROOM,
    RESTORATION_COUNT
};

/* False if it has nothing to be saved. */
bool registration_write(struct registry *registry, uint32_t index, struct serializer *serializer);
/* Puts a record into a free place of the table, which is all that it touches. The table may then
 * move to another registry with the same settings, policy and token key. */
enum restoration registration_read(struct registry *registry, uint32_t index,
                                   struct serializer *serializer);
/* Frees the place of one that has not been adopted, if there is one. */
void registration_unread(struct registry *registry, uint32_t index);
/* These three in turn, on a registry that has handled nothing. */
enum restoration registration_adopt(struct registry *registry, uint32_t index);
void registry_end_reading(struct registry *registry);
/* Tells its worker of it. False if that is too far behind. */
bool registration_resume(struct registry *registry, uint32_t index);

/* Between the last two, for each index: moves its sets on to where the replay file
 * has them. `last_epoch` is that of the run before this one. */
void sequences_recall(struct registry *registry, uint32_t index, uint32_t last_epoch);
/* Tells apart the sets that have had one name. It is part of the stored formats. */
uint32_t set_stamp(const struct registry *registry, const struct sa_record *set);

/* The established set with this name, or NULL. */
struct sa_record *registry_set(const struct registry *registry, uint32_t sa_set);
/* That set has sent up to `sent`, and may need another block. */
void sequences_extend(struct registry *registry, uint32_t sa_set, uint32_t sent);

/* Whether it has this session's registration, which then takes it over. */
bool signalling_adopt(struct registry *registry, struct session *session);

/* Whether a phone that has had its 401 within `age` has yet to answer it. `*cursor` starts at 0,
 * and is moved past those that have not. */
bool registry_awaits_answer(const struct registry *registry, uint32_t age, uint32_t *cursor);

/* For listing: the live registration with this index, or NULL. */
const struct registration *registry_at(const struct registry *registry, uint32_t index);

/* The identities that a binding has now. */
struct identity_walk {
    const struct binding *binding;
    struct text listed;
    const struct amendment *added;
};

struct bound_identity {
    struct text display;
    struct text uri;
    const struct user_policy *policy; /* the registrar's, or NULL */
};

static inline struct identity_walk identities_of(const struct binding *binding)
{
    return (struct identity_walk){binding, binding->associated, binding->amendments};
}

/* False at the end. The texts last until the binding changes. */
bool identity_next(struct identity_walk *walk, struct bound_identity *identity);

/* Has its worker release its calls (5.2.8.1). False if that worker is too far behind. */
bool registry_release(struct registry *registry, const struct registration *registration);
/* Likewise, and then forgets its bindings. Neither the phone nor the core is told. */
bool registry_revoke(struct registry *registry, const struct registration *registration);

static inline uint32_t set_name(const struct sa_record *set)
{
    return set->agreement.local.spi[PORT_SERVER];
}

static inline enum set_kind set_in_use(const struct registration *registration)
{
    return registration->old_in_use ? SET_OLD : SET_NEW;
}

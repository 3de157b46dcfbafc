/* Registration state (TS 24.229 5.2.2, 5.2.5.1). The control thread owns it, decides on each
 * REGISTER, and tells the owning worker what to install and remove. */
#pragma once

#include <imsedge/counters.h>
#include <imsedge/fingerprint.h>
#include <imsedge/index_table.h>
#include <imsedge/random.h>
#include <imsedge/timer_wheel.h>

#include "registration/outbox.h"
#include "sip/message.h"

/* The three sets of table 5.2.2-1. */
enum set_kind { SET_TEMPORARY, SET_NEW, SET_OLD };

struct sa_record {
    struct sa_agreement agreement; /* zeroed where there is no such set */
    uint64_t expires;
    /* While it is temporary: what its REGISTER must repeat, and where the challenge began. */
    uint64_t security_client;
    uint32_t challenged_on; /* a set, or 0 for an unprotected REGISTER */
    uint32_t listed_for;    /* the registration that its ports are in nat_ports for, or 0 */
    uint8_t offered;        /* a bit per suite in our Security-Server */
    uint8_t leg;            /* enum leg */
};

/* A public identity that was registered, with those that came with it. One allocation, whose
 * texts follow it and are padded. */
struct binding {
    struct binding *next;
    uint64_t expires;
    struct destination registrar; /* the next hop that took the REGISTER */
    struct text public_identity;
    struct text contact;
    struct text service_route;
    struct text associated; /* P-Associated-URI, comma-separated */
    struct text charging_addresses;
    struct text term_ioi;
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
    uint8_t mechanism; /* enum mechanism */
    uint8_t leg;       /* enum leg */
    uint8_t next_hop;  /* the one that answered last */
    bool is_accepted;  /* it has had a 200, and counts against limits.phones */
    bool is_published; /* its worker has a flow for it */
    bool old_in_use;   /* the new set has not been taken into use */
    uint32_t open_requests;
    uint64_t kept_until; /* even with no set and no binding */
    /* 5.2.2.4: fingerprints of the Security-Client that asked for TLS, or 0. */
    uint64_t tls_challenged;
    uint64_t tls_challenged_until;
    uint64_t tls_agreed;
    char *private_identity;
    struct sa_record sets[SETS_PER_FLOW];
    struct binding *bindings; /* oldest first */
    struct profile *profile;
    struct profile *published_profile; /* what the worker has; `profile` too, once settled */
    struct token token;
};

enum { BINDING_LIMIT = 8, PRIVATE_IDENTITY_LIMIT = 253 };

struct registrar {
    const struct settings *settings;
    const struct policy *policy;
    struct counters *counters;
    uint64_t now;
    struct sip_scanner scanner;
    struct fingerprint_key key;
    struct random_stream random;
    struct signer signer;
    struct pool registrations; /* an index is that of the flow */
    struct pool sa_indexes;    /* each object is the index's latest generation */
    struct index_table index;
    struct index_table associations; /* by where their messages come from */
    struct index_table
        nat_ports; /* by address and port, once for each end of an established tunnel */
    struct timer_wheel wheel;
    uint32_t accepted;   /* registrations that count against limits.phones */
    uint32_t pending;    /* the others */
    uint32_t registered; /* those with a binding */
    uint32_t sa_sets;
    struct outbox outboxes[WORKER_LIMIT];
};

/* `registrar` is zeroed but for its first four fields. Destroy it after a failure too, and only
 * once the workers have stopped. */
bool registrar_init(struct registrar *registrar, struct channel *const *channels,
                    const uint8_t token_key[TOKEN_KEY_SIZE]);
void registrar_destroy(struct registrar *registrar);

/* Handles an event from a worker whose outbox has room. */
void registrar_handle(struct registrar *registrar, const struct worker_event *event);
/* Runs the timers that are due, and frees what the workers have let go of. */
void registrar_tick(struct registrar *registrar);

/* For listing: the live registration with this index, or NULL. */
const struct registration *registrar_at(const struct registrar *registrar, uint32_t index);

static inline uint32_t set_name(const struct sa_record *set)
{
    return set->agreement.local.spi[PORT_SERVER];
}

static inline enum set_kind set_in_use(const struct registration *registration)
{
    return registration->old_in_use ? SET_OLD : SET_NEW;
}

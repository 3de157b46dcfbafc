/* A session with a policy server: an Rx session, or an N5 application session context. Its owner
 * says which service it wants, and the session works towards that, one request at a time, at
 * whichever server is up. It outlives its owner until each server that may hold it has let go. It
 * belongs to the control thread. */
#pragma once

#include "qos/qos.h"
#include "qos/report.h"

#define AF_APPLICATION "IMS Services"

struct session_role {
    /* What was wanted last has been granted, or cannot be for now. This may come at once, from
     * session_want(), and again after a failure that is not a refusal. */
    void (*concluded)(struct session *session, struct qos_verdict verdict);
    void (*reported)(struct session *session, const struct report *report);
};

/* What a server may hold of a component, so that it can be removed. */
struct held_component {
    uint8_t kind;
    uint8_t flow_count; /* 0 for none */
};

/* How messages name a session. */
struct session_name {
    uint64_t serial; /* random, so that nobody can guess it */
    uint32_t index;
};

struct session {
    TAILQ_ENTRY(session) in_queue;
    struct session_queue *queue; /* NULL while there is nothing to do */
    uint64_t since;              /* when it was sent, or put aside */
    struct backend *backend;     /* NULL in a free one */
    struct session_name name;
    /* With Rx: how its Session-Id ends, from its first request on. */
    char id_end[3 * sizeof "4294967295"];
    uint8_t id_end_length;
    uint32_t index; /* that of its name, unless it has been made for a stray */

    /* From its owner. The first three are NULL once that has ended it. */
    const struct session_role *role;
    void *owner;
    const struct call_facts *call; /* NULL for signalling */
    struct ip_address phone;
    bool is_emergency;
    struct flow_id flow;
    uint64_t call_key; /* once its call has been answered; else 0 */
    /* A call's from an earlier run lasts until its BYE or this time, with or without an owner. Else
     * 0. */
    uint64_t inherited_until;

    struct service *wanted;
    struct service *sent;    /* in the latest request; NULL if that was to end it */
    struct service *granted; /* by `home`; or NULL */
    struct held_component held[COMPONENT_NUMBERS];

    /* Servers are named by their numbers, and sets of them have a bit for each. */
    char *location; /* from `home`: a Destination-Host behind it, or a Location; or NULL */
    uint32_t home_connection; /* see server.h; 0 while it has no home */
    uint32_t ticket;          /* of the latest request */
    uint32_t first_ticket;    /* of the request that it repeats, or its own */
    uint16_t load;            /* the requests that were in flight as the latest left */
    uint8_t home;
    uint8_t server; /* of the latest request */
    uint8_t holders;
    uint8_t declined;     /* these have failed what is being asked for */
    uint8_t failures;     /* in a row */
    bool is_doubtful : 1; /* that `home` has what it has granted, and no more */
    bool is_urgent : 1;
    bool has_met_error : 1; /* at one of those that have declined */
    bool is_update : 1;     /* the latest request is */
    bool was_held : 1;      /* by its server, before that request */
    bool is_unanswered : 1; /* and that server is gone */
    bool is_relayed : 1;    /* its holder is the same through every server */
    bool has_ended_elsewhere : 1;
    bool call_is_listed : 1; /* in old_calls */
};

/* Whether it is for an emergency or a call with priority. */
static inline bool session_has_precedence(const struct session *session)
{
    return session->is_emergency || (session->call && session->call->priority);
}

/* `pattern` has the owner's fields. NULL if there is no room. */
struct session *session_create(struct qos *qos, enum qos_backend backend,
                               const struct session *pattern);

/* Takes over the reference. It is urgent if a SIP message waits for it. */
void session_want(struct session *session, struct service *service, bool is_urgent);

/* Has the next session_want() ask again for what has been granted, if the connection that it was
 * granted on is gone. */
void session_review(struct session *session);

/* `*holder` may be NULL, and becomes so. */
void session_end(struct session **holder);
/* The same, but one that is inherited stays as it is at its server. */
void session_give_back(struct session **holder);

/* A bit for the number of each component that a server may hold. */
uint32_t session_held(const struct session *session);

/* saved.c: for the state store */

struct serializer;

/* Has it saved soon. */
void session_mark(const struct session *session);
/* False if no server may hold it. */
bool session_write(struct qos *qos, uint32_t index, struct serializer *serializer);
/* NULL if the record is malformed, which the codec says; or if its servers are configured no more.
 * After the last, call sessions_end_reading(), and then one of the following for each. */
struct session *session_read(struct qos *qos, uint32_t index, struct serializer *serializer);
void sessions_end_reading(struct qos *qos);
/* Its owner's fields are set, and this is what that wants. Takes over the reference. */
void session_resume(struct session *session, struct service *service);
void session_inherit(struct session *session, uint64_t until);
/* An inherited one with this key and no owner, or NULL. */
struct session *session_of_old_call(const struct qos *qos, uint64_t call_key);
/* For session_end. */
void session_stop_inheriting(struct session *session);
/* Ends it, inherited or not. */
void session_disown(struct session *session);
void sessions_end_old_call(struct qos *qos, uint64_t call_key);

/* Whether requests are worth making, and whether every server is up. */
bool backend_is_available(const struct backend *backend);
bool backend_is_whole(const struct backend *backend);

/* For the servers and their protocols. */

struct session *session_find(const struct backend *backend, struct session_name name);
/* The one whose request this is, while that is in flight; or NULL. */
struct session *session_awaiting(const struct server *server, uint32_t ticket);
void session_send(struct session *session, struct server *server);

/* While a request is written: the components that it removes, and how many flows it states for one
 * that it has. Those past the component's own count are removed. */
uint32_t session_removals(const struct session *session);
unsigned session_flows_to_state(const struct session *session, const struct component *component);
/* The ICID without its quotes, and the service URN without "urn:service:". */
struct text session_charging_id(const struct session *session);
struct text session_emergency_service(const struct session *session);

/* Ends a session that `server` may hold, and that nobody wants. `location` may be empty. */
void session_end_stray(struct server *server, struct session_name name, struct text location);

/* The server's state has changed. */
void sessions_follow_server(struct server *server);
/* A server has become slow, or prompt. Those that wait, and are bound to none, choose again. */
void sessions_rebalance(struct backend *backend);
void sessions_tick(struct backend *backend);
/* Ends every one, whatever its owner wants. */
void sessions_leave(struct qos *qos);
void sessions_destroy(struct qos *qos);

/* For outcome.c. */

/* Puts it where it has its next step to wait for. That may free one with no owner. */
void session_advance(struct session *session);
/* `queue` may be NULL. */
void session_move(struct session *session, struct session_queue *queue);
/* `location` may be empty. False if memory is short. */
bool session_locate(struct session *session, struct text location);
/* The one that has this Location at that server, or NULL. */
struct session *session_at(const struct server *server, struct text location);
/* Marks what `sent` has as held by its server; with `is_all`, as all that is. */
void session_mark_held(struct session *session, bool is_all);
void session_set_holders(struct session *session, unsigned holders);

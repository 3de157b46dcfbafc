/* What the registry asks of the subscriber to its registrations' state (TS 24.229 5.2.3), which
 * stands above it. That keeps its own state in the registry's `subscriber`, and each registration's
 * in its `subscription`. No hook is NULL. */
#pragma once

#include <imsedge/messages/channel.h>

struct exchange;
struct registration;
struct registry;
struct serializer;

struct subscription_hooks {
    /* Sets `subscriber`. False if memory is short. `destroy` follows whenever that is set. */
    bool (*init)(struct registry *registry);
    void (*destroy)(struct registry *registry);
    /* After the registry's timers: sends the requests that are due. */
    void (*tick)(struct registry *registry);
    void (*take_outcome)(struct registry *registry, const struct local_request *local_request);
    enum cause (*decide_notify)(struct exchange *exchange);

    /* After a 200 that has left an ordinary binding; `is_first` if there was none before. */
    void (*registered)(struct registry *registry, struct registration *registration, bool is_first);
    /* After any change. Returns when it next has something to do. */
    uint64_t (*settle)(struct registry *registry, struct registration *registration);
    /* The registration is ending. `release` follows. */
    void (*end)(struct registry *registry, struct registration *registration);
    /* Frees its `subscription`, if it has one. */
    void (*release)(struct registration *registration);

    /* Its part of the stored record. Reading, false means that memory is short. */
    bool (*serialize)(struct serializer *serializer, const struct registry *registry,
                      struct registration *registration);
    /* Once a registration that was read has its place, and the run its epoch. */
    void (*adopt)(const struct registry *registry, struct registration *registration);
};

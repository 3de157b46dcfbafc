#include "cdr/peer_names.h"

#include <stdatomic.h>

#include <imsedge/base/fingerprint.h>

_Static_assert(REALM_FIRST_PEER + PEER_LIMIT <= NAMED_REALMS, "each realm has a name");

static uint64_t checksum_of(const struct peer_name *peer)
{
    return peer->name[0] ? XXH3_64bits(peer->name, sizeof peer->name) : 0;
}

static void set_name(struct peer_name *peer, const char *name)
{
    memset(peer->name, 0, sizeof peer->name);
    memcpy(peer->name, name, strlen(name));
    peer->checksum = checksum_of(peer);
}

/* A realm changes hands only after a whole reload with no peer. So no call began between the last
 * policy and this one, and the middle of that span is safe from a worker's clock being a turn old.
 */
void peer_names_take(struct peer_names *names, const struct ibcf_policy *policy, uint64_t now)
{
    uint64_t boundary = names->latest_policy + (now - names->latest_policy + 1) / 2;
    names->latest_policy = now;
    for (uint32_t i = 0; i < policy->peer_count; i++) {
        uint32_t realm = REALM_FIRST_PEER + i;
        struct peer_name *peer = &names->present[realm].peer;
        if (strcmp(peer->name, policy->peers[i].name) == 0)
            continue;
        if (peer->name[0]) {
            size_t place = names->former_count % FORMER_NAME_LIMIT;
            names->former[place].peer = *peer;
            names->former[place].realm = realm;
            names->former[place].until = boundary;
            names->former_count++;
            atomic_signal_fence(memory_order_release);
            names->present[realm].since = boundary;
            atomic_signal_fence(memory_order_release);
        }
        set_name(peer, policy->peers[i].name);
    }
}

const char *peer_name_at(const struct peer_names *names, uint8_t realm, uint64_t time)
{
    const char *name = names->present[realm].peer.name;
    if (time >= names->present[realm].since)
        return name;
    for (uint64_t age = 1; age <= FORMER_NAME_LIMIT && age <= names->former_count; age++) {
        size_t place = (names->former_count - age) % FORMER_NAME_LIMIT;
        if (names->former[place].until <= time)
            break;
        if (names->former[place].realm == realm)
            name = names->former[place].peer.name;
    }
    return name;
}

static bool repair(struct peer_name *peer)
{
    if (!peer->name[NAME_SIZE - 1] && peer->checksum == checksum_of(peer))
        return false;
    set_name(peer, "unknown");
    return true;
}

unsigned peer_names_repair(struct peer_names *names)
{
    unsigned damaged = 0;
    for (size_t realm = 0; realm < NAMED_REALMS; realm++)
        damaged += repair(&names->present[realm].peer);
    for (size_t place = 0; place < FORMER_NAME_LIMIT && place < names->former_count; place++)
        damaged += repair(&names->former[place].peer);
    return damaged;
}

/* What a peer is trusted with, and what is hidden from it. With no key it is trusted with nothing.
 */
#include "config/sections.h"
#include "trust/table.h"

enum {
    HIDE_LISTS = HIDE_ROUTES | HIDE_PATH | HIDE_SERVICE_ROUTE,
    HIDE_ALSO = HIDE_CONTACT | HIDE_CALL_ID | HIDE_WARNING | HIDE_CHARGING | HIDE_HOSTS,
};

void peer_trust_defaults(struct border_peer *peer, const struct config *config)
{
    peer->hidden = HIDE_LISTS | HIDE_ALSO;
    peer->spares_opaque_call_ids = true;
    peer->media.anchors = config->media.gateway_count > 0;
}

bool read_trusted(struct reader *reader, const yaml_node_t *node, const struct key *key,
                  void *field)
{
    struct border_peer *peer = field;
    if (!read_flag(reader, node, key, &peer->is_trusted))
        return false;
    if (peer->is_trusted) {
        peer->keeps_privacy = true;
        peer->hidden = 0;
        peer->spares_opaque_call_ids = false;
        peer->media.anchors = false;
    }
    return true;
}

/* TS 24.229 5.10.1. */
bool read_roaming(struct reader *reader, const yaml_node_t *node, const struct key *key,
                  void *field)
{
    struct border_peer *peer = field;
    if (!read_flag(reader, node, key, &peer->is_roaming))
        return false;
    if (peer->is_roaming) {
        peer->hidden &= ~(uint32_t)HIDE_CALL_ID;
        peer->spares_opaque_call_ids = false;
    }
    return true;
}

/* Whatever a trusted peer has and another has not. Private traffic has keys of its own. */
bool read_trusted_header(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    const sip_header_set gained =
        (TRUST_BARRED_FROM(PARTY_UNTRUSTED) & ~TRUST_BARRED_FROM(PARTY_TRUSTED)) |
        (TRUST_BARRED_TO(PARTY_UNTRUSTED) & ~TRUST_BARRED_TO(PARTY_TRUSTED));
    struct border_peer *peer = field;
    if (!position && peer->is_trusted)
        reader_warn(reader, node, "this has no effect on a peer that is trusted");
    for (unsigned item = HEADER_OTHER + 1; item < TRUST_ITEM_END; item++) {
        if (item != HEADER_P_PRIVATE_NETWORK_INDICATION && sip_header_set_has(gained, item) &&
            text_equal_nocase(reader_text(node), text_of(trust_name_of(item)))) {
            peer->trusted_headers |= sip_header_set_of(item);
            return true;
        }
    }
    return reader_refuse(
        reader, node,
        "a header or a parameter that only a trusted peer has, like P-Asserted-Identity or cpc");
}

bool read_hiding(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct border_peer *peer = field;
    bool hides;
    if (!read_flag(reader, node, key, &hides))
        return false;
    peer->hidden = hides ? peer->hidden | HIDE_LISTS : 0;
    return true;
}

static bool check_hides(struct reader *reader, const yaml_node_t *node,
                        const struct border_peer *peer)
{
    return peer->hidden & HIDE_ROUTES ||
           reader_fail(reader, node, "this needs hide_topology: true");
}

static bool read_hidden_name(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    static const char *const names[] = {"Contact", "Call-ID", "Warning", "P-Charging-Vector",
                                        "others",  "all",     NULL};
    struct border_peer *peer = field;
    uint32_t choice, all = peer->is_roaming ? HIDE_ALSO & ~HIDE_CALL_ID : HIDE_ALSO;
    (void)position;
    if (!reader_choice(reader, node, names, &choice))
        return false;
    uint32_t named = (uint32_t)HIDE_CONTACT << choice;
    if (peer->is_roaming && named == HIDE_CALL_ID)
        return reader_fail(reader, node,
                           "towards a roaming partner the Call-ID must stay (TS 24.229 5.10.1)");
    peer->hidden |= named & HIDE_ALSO ? named : all;
    return check_hides(reader, node, peer);
}

bool read_also_hidden(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    struct border_peer *peer = field;
    peer->hidden &= ~(uint32_t)HIDE_ALSO;
    peer->spares_opaque_call_ids = false;
    return reader_list(reader, node, key, read_hidden_name, peer);
}

bool read_revealed(struct reader *reader, const yaml_node_t *node, unsigned position, void *field)
{
    static const char *const names[] = {"Path", "Service-Route", NULL};
    struct border_peer *peer = field;
    uint32_t choice;
    if (!reader_choice(reader, node, names, &choice))
        return false;
    if (!position && !(peer->hidden & HIDE_ROUTES))
        reader_warn(reader, node, "this has no effect without hide_topology: true");
    peer->hidden &= ~((uint32_t)HIDE_PATH << choice);
    return true;
}

/* It is we who give that privacy, to a trusted peer too. */
bool read_default_privacy(struct reader *reader, const yaml_node_t *node, unsigned position,
                          void *field)
{
    const char *const names[] = {sip_privacy_names[0], sip_privacy_names[1], sip_privacy_names[2],
                                 sip_privacy_names[3], NULL};
    struct border_peer *peer = field;
    uint32_t choice;
    (void)position;
    if (!reader_choice(reader, node, names, &choice))
        return false;
    peer->default_privacy |= 1U << choice;
    peer->keeps_privacy = false;
    return true;
}

bool read_keeps_privacy(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    struct border_peer *peer = field;
    if (!read_flag(reader, node, key, &peer->keeps_privacy))
        return false;
    return !peer->keeps_privacy || !peer->default_privacy ||
           reader_fail(reader, node,
                       "a peer that is given withheld identities can have no default_privacy");
}

/* That of another peer on the same interface of ours; or NULL. */
static const char *gateway_interface_for(const struct ibcf_policy *policy,
                                         const struct border_peer *peer)
{
    for (const struct border_peer *other = policy->peers;
         other < policy->peers + policy->peer_count; other++)
        if (!other->is_retired && other->interface == peer->interface &&
            other->media.side.interface[0])
            return other->media.side.interface;
    return NULL;
}

bool peers_complete_anchoring(struct reader *reader, const yaml_node_t *node)
{
    struct ibcf_policy *policy = &reader->config->policy.ibcf;
    for (struct border_peer *peer = policy->peers; peer < policy->peers + policy->peer_count;
         peer++) {
        policy->anchors |= peer->media.anchors;
        if (peer->is_retired || !peer->media.anchors || peer->media.side.interface[0] ||
            !policy->inner_media.interface[0])
            continue;
        const char *interface = gateway_interface_for(policy, peer);
        if (!interface)
            return reader_fail(reader, node,
                               "the media of '%s' is anchored, as it is not trusted. Give it "
                               "media: {interface: NAME}, or media: {anchor: never}",
                               peer->name);
        memcpy(peer->media.side.interface, interface, sizeof peer->media.side.interface);
    }
    return true;
}

/* The limits that a file leaves out follow from limits.phones. */
#include "config/sections.h"

enum { USUAL_PHONES = 200000 };

/* A smaller node keeps these, since they are also all that an IBCF has. */
static const struct {
    size_t offset;
    uint32_t usual; /* for USUAL_PHONES */
    uint32_t most;
} defaults[] = {
    {offsetof(struct limits, pending_registrations), 50000, PENDING_REGISTRATION_LIMIT},
    {offsetof(struct limits, emergency_callers), 10000, UINT32_MAX},
    {offsetof(struct limits, transactions), 2000000, UINT32_MAX},
    {offsetof(struct limits, dialogs), 600000, UINT32_MAX},
    {offsetof(struct limits, message_memory), 512, UINT32_MAX},
    {offsetof(struct limits, connections), 500000, UINT32_MAX},
    {offsetof(struct limits, stream_memory), 512, UINT32_MAX},
};

/* TS 24.229 5.1.1.3 has each phone subscribe to its own registration. */
static void check_room_for_subscriptions(struct reader *reader, const yaml_node_t *root)
{
    const struct limits *limits = &reader->config->settings.limits;
    if (!reader->config->policy.pcscf.access ||
        dialogs_for_subscriptions(limits->dialogs) >= limits->phones)
        return;
    const yaml_node_pair_t *section = reader_pair(reader, root, TEXT("limits"));
    const yaml_node_t *keys = section ? reader_node(reader, section->value) : NULL;
    const yaml_node_pair_t *dialogs = keys ? reader_pair(reader, keys, TEXT("dialogs")) : NULL;
    if (!dialogs || !reader_pair(reader, keys, TEXT("phones")))
        return;
    snprintf(reader->path, sizeof reader->path, "limits.dialogs");
    reader_warn(reader, reader_node(reader, dialogs->key),
                "this is too few for each of limits.phones to subscribe to its registration. "
                "Leave it out, and it follows from limits.phones");
    reader->path[0] = 0;
}

void settle_limits(struct reader *reader, const yaml_node_t *root)
{
    struct limits *limits = &reader->config->settings.limits;
    uint64_t phones = limits->phones > USUAL_PHONES ? limits->phones : USUAL_PHONES;
    for (size_t i = 0; i < LENGTH_OF(defaults); i++) {
        uint32_t *limit = (uint32_t *)(void *)((char *)limits + defaults[i].offset);
        uint64_t scaled = defaults[i].usual * phones / USUAL_PHONES;
        if (!*limit)
            *limit = scaled < defaults[i].most ? (uint32_t)scaled : defaults[i].most;
    }
    check_room_for_subscriptions(reader, root);
}

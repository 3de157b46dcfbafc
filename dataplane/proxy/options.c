/* An OPTIONS for the node itself is a neighbour's health check (RFC 3261 11.2). */
#include <imsedge/messages/health.h>

#include "proxy/internal.h"

static struct text write_warnings(struct proxy *proxy, uint64_t reasons)
{
    struct builder out = BUILDER_OVER(proxy->scratch.data);
    for (; reasons; reasons &= reasons - 1) {
        PUT(&out, "Warning: 399 imsedge \"");
        put_string(&out, reason_name((enum health_reason)__builtin_ctzll(reasons)));
        PUT(&out, "\"\r\n");
    }
    return builder_text(&out);
}

/* A phone asks about its own flow, which is served on. Only one that has a flow gets this far. */
struct verdict options_answer(struct request *request)
{
    struct proxy *proxy = request->proxy;
    if (!proxy->health || request->origin.side == SIDE_ACCESS)
        return verdict_of(ACTION_ACCEPT);
    uint64_t reasons = health_summary_read(proxy->health, proxy->now);
    request->refusal_headers = write_warnings(proxy, reasons);
    if (reasons_effect(reasons) != EFFECT_WARNING)
        return verdict_reject(CAUSE_NOT_READY);
    const struct role *role = request->role;
    if (!role->unavailability)
        return verdict_of(ACTION_ACCEPT);
    return verdict_unless(role->unavailability(role, &request->origin), ACTION_ACCEPT);
}

#include <imsedge/messages/health.h>

#define AS_ROW(symbol, name, effect) {name, EFFECT_##effect},
static const struct {
    const char *name;
    enum health_effect effect;
} rows[REASON_COUNT] = {REASON_LIST(AS_ROW)};
#undef AS_ROW

const char *reason_name(enum health_reason reason)
{
    return rows[reason].name;
}

enum health_effect reason_effect(enum health_reason reason)
{
    return rows[reason].effect;
}

enum health_effect reasons_effect(uint64_t reasons)
{
    enum health_effect worst = EFFECT_WARNING;
    for (; reasons; reasons &= reasons - 1) {
        enum health_effect effect = rows[__builtin_ctzll(reasons)].effect;
        if (effect > worst)
            worst = effect;
    }
    return worst;
}

uint64_t health_summary_read(const struct health_summary *summary, uint64_t now)
{
    uint64_t reasons = atomic_load(&summary->reasons);
    uint64_t assessed_at = atomic_load(&summary->assessed_at);
    if (assessed_at && assessed_at + THREAD_STALL_TIME < now)
        reasons |= REASON_BIT(REASON_CONTROL_STALLED);
    return reasons;
}

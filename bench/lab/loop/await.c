#include "lab/loop/await.h"

#include "lab/core/core.h"
#include "lab/core/pcrf.h"
#include "lab/loop/loop.h"

enum { NOTIFY_PATIENCE = 300, PCRF_PATIENCE = 15000 }; /* milliseconds */

void await_attempts(struct lab *lab)
{
    while (lab_busy(lab) && lab_turn(lab))
        continue;
}

void await_notifications(struct lab *lab, uint64_t count)
{
    const struct core *core = lab->core;
    uint64_t seen = core->notifications, deadline = lab->stack.now + NOTIFY_PATIENCE;
    while (core->notifications < count && lab->stack.now < deadline && lab_turn(lab)) {
        if (core->notifications != seen)
            deadline = lab->stack.now + NOTIFY_PATIENCE;
        seen = core->notifications;
    }
}

static bool await_pcrf(struct lab *lab, bool (*is_done)(const struct pcrf *pcrf), const char *fault)
{
    uint64_t deadline = lab->stack.now + PCRF_PATIENCE;
    while (lab->pcrf && !is_done(lab->pcrf)) {
        if (lab->stack.now >= deadline) {
            lab_fault(lab, fault, NULL);
            return false;
        }
        if (!lab_turn(lab))
            return false;
    }
    return true;
}

bool await_pcrf_peer(struct lab *lab)
{
    return await_pcrf(lab, pcrf_has_peer, "the P-CSCF has not connected to the PCRF");
}

static bool has_no_call(const struct pcrf *pcrf)
{
    return !pcrf->open_calls;
}

bool await_end_of_call_sessions(struct lab *lab)
{
    return await_pcrf(lab, has_no_call, "a session is left at the PCRF");
}

static bool has_no_session(const struct pcrf *pcrf)
{
    return !pool_used(&pcrf->sessions);
}

bool await_end_of_all_sessions(struct lab *lab)
{
    return await_pcrf(lab, has_no_session, "a session is left at the PCRF");
}

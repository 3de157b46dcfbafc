#include "lab/loop/await.h"

#include "lab/core/core.h"
#include "lab/core/gateway.h"
#include "lab/core/policy_server.h"
#include "lab/loop/loop.h"

enum { NOTIFY_PATIENCE = 300, SERVER_PATIENCE = 15000 }; /* milliseconds */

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

static bool await(struct lab *lab, bool (*is_done)(const struct lab *lab), const char *fault)
{
    uint64_t deadline = lab->stack.now + SERVER_PATIENCE;
    while (!is_done(lab)) {
        if (lab->stack.now >= deadline) {
            lab_fault(lab, fault, NULL);
            return false;
        }
        if (!lab_turn(lab))
            return false;
    }
    return true;
}

static bool policy_server_has_peer(const struct lab *lab)
{
    return !lab->policy_server || lab->policy_server->has_peer;
}

static bool gateway_has_peer(const struct lab *lab)
{
    return !lab->gateway || lab->gateway->pings;
}

bool await_proxy_at_servers(struct lab *lab)
{
    return await(lab, policy_server_has_peer,
                 "the P-CSCF has not connected to the policy server") &&
           await(lab, gateway_has_peer, "the proxy has not pinged the gateway");
}

static bool policy_server_has_no_call(const struct lab *lab)
{
    return !lab->policy_server || !lab->policy_server->open_calls;
}

static bool gateway_has_no_call(const struct lab *lab)
{
    return !lab->gateway || lab->gateway->deletes >= lab_completed_calls(lab);
}

bool await_end_of_call_sessions(struct lab *lab)
{
    return await(lab, policy_server_has_no_call, "a session is left at the policy server") &&
           await(lab, gateway_has_no_call, "a call is left at the gateway");
}

static bool has_no_session(const struct lab *lab)
{
    return !lab->policy_server || !pool_used(&lab->policy_server->sessions);
}

bool await_end_of_all_sessions(struct lab *lab)
{
    return await(lab, has_no_session, "a session is left at the policy server");
}

#include "proxy/stop.h"

#include "proxy/handover/handover.h"

enum { LOOKS_PER_TURN = 65536, ABORTS_PER_TURN = 64 };

/* A temporary set ends with the process. */
static bool answers_challenge(const struct request *request)
{
    const struct origin *origin = &request->origin;
    const struct flow *flow = flow_find(request->proxy->flows, origin->flow);
    return flow && origin->sa_set && origin->sa_set == flow->state.set_pending;
}

static bool is_emergency(const struct request *request)
{
    const struct role *role = request->role;
    const struct flow *flow = flow_find(request->proxy->flows, request->origin.flow);
    return role->precedence && role->precedence(request, flow) == PRECEDENCE_EMERGENCY;
}

/* A connection brings no copy, so what is soon over is better served than refused. */
static bool is_served_late(const struct request *request)
{
    bool is_quick = request->message->method != METHOD_INVITE;
    return (is_quick && request->origin.transport != TRANSPORT_UDP) || is_emergency(request);
}

/* What came by UDP comes again, and is served by the next run or by the standby. */
enum cause stop_judge(const struct request *request)
{
    const struct sip_message *message = request->message;
    bool is_finishing = request->proxy->stop_stage < STOP_ENDING;
    bool is_brief = message->to.tag.length && message->method != METHOD_INVITE &&
                    message->method != METHOD_REGISTER;
    if (message->method == METHOD_ACK)
        return CAUSE_NONE;
    if (is_finishing && (is_brief || answers_challenge(request)))
        return CAUSE_NONE;
    if (request->proxy->stop_stage == STOP_FINISHING && is_served_late(request)) {
        request->proxy->has_late_request = true;
        return CAUSE_NONE;
    }
    if (request->origin.transport == TRANSPORT_UDP || handover_defer_request(request))
        return CAUSE_LEFT_FOR_NEXT_RUN;
    return is_brief ? CAUSE_NONE : CAUSE_NODE_STOPPING;
}

static bool is_open(const struct transaction *transaction)
{
    return transaction->state != TRANSACTION_FREE && !transaction_is_final(transaction);
}

static bool is_ringing(const struct transaction *transaction)
{
    return is_open(transaction) && !transaction->is_local && transaction->method == METHOD_INVITE;
}

static bool stands_in_way(struct proxy *proxy, struct transaction *transaction,
                          enum stop_progress goal)
{
    if (transaction->state == TRANSACTION_FREE)
        return false;
    enum handover_fitness fitness = handover_judge(proxy, transaction);
    if (fitness != HANDOVER_UNFIT)
        return goal == PROGRESS_QUIET && fitness == HANDOVER_BUSY;
    if (goal <= PROGRESS_CLOSED)
        return is_ringing(transaction) ||
               (is_open(transaction) && !transaction->is_local && transaction->is_initial);
    bool awaits_ack = transaction->state == TRANSACTION_COMPLETED && !transaction->is_local &&
                      transaction->method == METHOD_INVITE;
    return awaits_ack || (is_open(transaction) && !transaction->is_control_threads);
}

static bool is_to_be_ended(const struct transaction *transaction)
{
    return is_ringing(transaction) && !transaction->is_cancelled;
}

static void end_call(struct proxy *proxy, struct transaction *invite)
{
    count(proxy->counters, COUNTER_CALLS_RELEASED);
    proxy_abort(proxy, invite, CAUSE_NODE_STOPPING, TEXT(REASON_503));
}

bool stop_work_towards(struct proxy *proxy, enum stop_progress goal, uint32_t *cursor)
{
    const struct transactions *transactions = &proxy->transactions;
    unsigned aborted = 0;
    for (unsigned looked = 0; *cursor < transactions->pool.highest; looked++, ++*cursor) {
        struct transaction *transaction = transaction_at(transactions, *cursor + 1);
        if (looked == LOOKS_PER_TURN || aborted == ABORTS_PER_TURN)
            return false;
        if (goal != PROGRESS_ENDED && stands_in_way(proxy, transaction, goal))
            return false;
        if (goal == PROGRESS_ENDED && is_to_be_ended(transaction) &&
            handover_judge(proxy, transaction) == HANDOVER_UNFIT) {
            end_call(proxy, transaction);
            aborted++;
        }
    }
    return true;
}

void stop_conclude(struct proxy *proxy)
{
    handover_save_calls(proxy);
    for (uint32_t index = 1; index <= proxy->transactions.pool.highest; index++) {
        struct transaction *transaction = transaction_at(&proxy->transactions, index);
        if (is_to_be_ended(transaction))
            end_call(proxy, transaction);
    }
}

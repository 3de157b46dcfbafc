/* A transaction has one timer, which serves as a retransmission timer and a time-out at once. */
#include "proxy/internal.h"

static int32_t time_left(const struct proxy *proxy, const struct transaction *transaction)
{
    return (int32_t)(transaction->deadline - (uint32_t)proxy->now);
}

static void arm(struct proxy *proxy, struct transaction *transaction)
{
    uint32_t wait = (uint32_t)time_left(proxy, transaction);
    if (transaction->interval && transaction->interval < wait)
        wait = transaction->interval;
    timer_start(&proxy->transactions.wheel, &transaction->timer, proxy->now + wait);
}

void schedule_start_with(struct proxy *proxy, struct transaction *transaction, uint32_t duration,
                         uint32_t interval)
{
    transaction->deadline = (uint32_t)proxy->now + duration;
    transaction->interval = interval;
    arm(proxy, transaction);
}

void schedule_start(struct proxy *proxy, struct transaction *transaction, uint32_t duration,
                    const struct hop *hop)
{
    bool retransmits = hop && hop->transport == TRANSPORT_UDP;
    schedule_start_with(proxy, transaction, duration,
                        retransmits ? proxy_timers(proxy, hop)->t1 : 0);
}

bool schedule_has_run_out(const struct proxy *proxy, const struct transaction *transaction)
{
    return time_left(proxy, transaction) <= 0;
}

void schedule_retransmit(struct proxy *proxy, struct transaction *transaction,
                         struct stored message, const struct hop *hop, enum backoff backoff)
{
    uint32_t t2 = proxy_timers(proxy, hop)->t2;
    transaction->interval *= 2;
    if (backoff == BACKOFF_T2 || (backoff == BACKOFF_UP_TO_T2 && transaction->interval > t2))
        transaction->interval = t2;
    arm(proxy, transaction);

    struct text text = store_get(&proxy->store, message, &proxy->scratch);
    if (!text.length)
        return;
    count(proxy->counters, COUNTER_RETRANSMISSIONS_SENT);
    transport_send_text(proxy->transport, text, hop);
}

/* What one thread has counted. Only that thread writes; any thread may read. */
#pragma once

#include <stdatomic.h>

#include <imsedge/journal.h>
#include <imsedge/settings.h>

#define COUNTER_LIST(X) \
    X(PACKETS_RECEIVED, "packets_received") \
    X(PACKETS_SENT, "packets_sent") \
    X(PACKETS_HANDED_OVER, "packets_handed_over") \
    X(DATAGRAMS_REASSEMBLED, "datagrams_reassembled") \
    X(DATAGRAMS_FRAGMENTED, "datagrams_fragmented") \
    X(ESP_RECEIVED, "esp_received") \
    X(ESP_SENT, "esp_sent") \
    X(CONNECTIONS_ACCEPTED, "connections_accepted") \
    X(CONNECTIONS_OPENED, "connections_opened") \
    X(SYN_COOKIES_SENT, "syn_cookies_sent") \
    X(TCP_RETRANSMISSIONS, "tcp_retransmissions") \
    X(TCP_FAST_RETRANSMISSIONS, "tcp_fast_retransmissions") \
    X(TLS_HANDSHAKES, "tls_handshakes") \
    X(UDP_FALLBACKS, "udp_fallbacks") \
    X(KEEP_ALIVES_RECEIVED, "keep_alives_received") \
    X(REQUESTS_RECEIVED, "requests_received") \
    X(REQUESTS_FORWARDED, "requests_forwarded") \
    X(RESPONSES_RECEIVED, "responses_received") \
    X(RESPONSES_FORWARDED, "responses_forwarded") \
    X(RETRANSMISSIONS_RECEIVED, "retransmissions_received") \
    X(RETRANSMISSIONS_SENT, "retransmissions_sent") \
    X(CALLS_ANSWERED, "calls_answered") \
    X(CHALLENGES, "challenges") \
    X(REGISTRATIONS_ACCEPTED, "registrations_accepted") \
    X(REGISTRATIONS_ENDED, "registrations_ended") \
    X(REGISTRATIONS_EXPIRED, "registrations_expired") \
    X(REGISTRATIONS_REVOKED, "registrations_revoked") \
    X(SUBSCRIBES_SENT, "subscribes_sent") \
    X(NOTIFIES_ACCEPTED, "notifies_accepted") \
    X(EMERGENCY_REQUESTS, "emergency_requests") \
    X(PRIORITY_REQUESTS, "priority_requests") \
    X(SESSIONS_RELEASED, "sessions_released") \
    X(QOS_REQUESTS, "qos_requests") \
    X(QOS_GRANTS, "qos_grants") \
    X(QOS_REPEATS, "qos_repeats") \
    X(QOS_FAILOVERS, "qos_failovers") \
    X(GATEWAY_REQUESTS, "gateway_requests") \
    X(GATEWAY_FAILOVERS, "gateway_failovers") \
    X(REQUESTS_THROTTLED, "requests_throttled") \
    X(FAILOVERS, "failovers") \
    X(NAMES_LOOKED_UP, "names_looked_up") \
    X(COMMANDS_DELAYED, "commands_delayed")

#define GAUGE_LIST(X) \
    X(TRANSACTIONS, "transactions") \
    X(DIALOGS, "dialogs") \
    X(BORDER_CALLS, "border_calls") \
    X(QOS_CALLS, "qos_calls") \
    X(MESSAGE_BYTES, "message_bytes") \
    X(CONNECTIONS, "connections") \
    X(STREAM_BYTES, "stream_bytes") \
    X(BACKLOG, "backlog") \
    X(FRAGMENTS, "fragments") \
    X(NEIGHBOURS, "neighbours")

#define AS_COUNTER(symbol, name) COUNTER_##symbol,
#define AS_GAUGE(symbol, name) GAUGE_##symbol,
enum counter { COUNTER_LIST(AS_COUNTER) COUNTER_COUNT };
enum gauge { GAUGE_LIST(AS_GAUGE) GAUGE_COUNT };
#undef AS_COUNTER
#undef AS_GAUGE

/* Of one peer's calls. The first is a gauge. */
#define PEER_COUNTER_LIST(X) \
    X(CALLS, "calls") \
    X(ATTEMPTS_FROM, "attempts_from") \
    X(ANSWERED_FROM, "answered_from") \
    X(ATTEMPTS_TO, "attempts_to") \
    X(ANSWERED_TO, "answered_to") \
    X(OVER_LIMIT, "over_limit")

#define AS_PEER_COUNTER(symbol, name) PEER_##symbol,

enum peer_counter { PEER_COUNTER_LIST(AS_PEER_COUNTER) PEER_COUNTER_COUNT };

#undef AS_PEER_COUNTER

/* The bounds of the buckets are 10, 25 and 50 microseconds, and so on up to 50 seconds. */
enum { HISTOGRAM_BOUNDS = 21, MILLISECOND_BUCKET = 6 };

enum histogram_name {
    HISTOGRAM_TURN,
    HISTOGRAM_REGISTER,
    HISTOGRAM_INVITE,
    HISTOGRAM_OTHER,
    HISTOGRAM_QOS,
    HISTOGRAM_COUNT
};

struct histogram {
    _Atomic uint64_t sum; /* microseconds */
    _Atomic uint64_t buckets[HISTOGRAM_BOUNDS + 1];
};

static inline uint32_t histogram_bound(unsigned bucket)
{
    static const uint32_t bounds[HISTOGRAM_BOUNDS] = {
        10,     25,      50,      100,     250,      500,      1000,
        2500,   5000,    10000,   25000,   50000,    100000,   250000,
        500000, 1000000, 2500000, 5000000, 10000000, 25000000, 50000000};
    return bounds[bucket];
}

enum { RESULT_METHODS = 16, LEAST_RESULT = 200, RESULT_STATUSES = 500 };

struct counters {
    struct journal *journal;      /* its thread's, or NULL */
    _Atomic uint64_t busy;        /* nanoseconds of the turns that had work */
    _Atomic uint64_t latest_turn; /* by the monotonic clock */
    _Atomic uint64_t totals[COUNTER_COUNT];
    _Atomic uint64_t gauges[GAUGE_COUNT];
    struct histogram histograms[HISTOGRAM_COUNT];
    _Atomic uint64_t causes[CAUSE_COUNT];
    _Atomic uint64_t rivals[INTERFACE_LIMIT];                  /* address conflicts, by interface */
    _Atomic uint64_t peers[UINT8_MAX + 1][PEER_COUNTER_COUNT]; /* by realm */
    _Atomic uint64_t
        results[RESULT_METHODS][RESULT_STATUSES]; /* final responses that have gone upstream */
    /* For the owning thread alone: the peer of each cause's latest occurrence, for the log. */
    struct ip_address latest_peer[CAUSE_COUNT];
};

static inline uint64_t counter_read(const _Atomic uint64_t *value)
{
    return atomic_load_explicit(value, memory_order_relaxed);
}

static inline void counter_write(_Atomic uint64_t *value, uint64_t number)
{
    atomic_store_explicit(value, number, memory_order_relaxed);
}

static inline void counter_add(_Atomic uint64_t *value, uint64_t amount)
{
    counter_write(value, counter_read(value) + amount);
}

static inline void count_many(struct counters *counters, enum counter counter, uint64_t amount)
{
    counter_add(&counters->totals[counter], amount);
}

static inline void count(struct counters *counters, enum counter counter)
{
    count_many(counters, counter, 1);
}

/* Only a turn is timed more finely than to the millisecond. */
static inline void count_time(struct counters *counters, enum histogram_name name,
                              uint64_t microseconds, uint64_t times)
{
    unsigned bucket = name == HISTOGRAM_TURN ? 0 : MILLISECOND_BUCKET;
    while (bucket < HISTOGRAM_BOUNDS && microseconds > histogram_bound(bucket))
        bucket++;
    counter_add(&counters->histograms[name].buckets[bucket], times);
    counter_add(&counters->histograms[name].sum, microseconds * times);
}

/* For a cause that comes in floods: the journal does not hear of it. */
static inline void count_only(struct counters *counters, enum cause cause,
                              const struct ip_address *peer)
{
    counter_add(&counters->causes[cause], 1);
    counters->latest_peer[cause] = *peer;
}

/* Counts its cause, and notes it as journal_note does. */
void count_incident(struct counters *counters, const struct circumstances *about,
                    const struct text *texts);
/* `peer` is NULL where no address is known. */
__attribute__((cold)) void count_cause(struct counters *counters, enum cause cause,
                                       const struct ip_address *peer);

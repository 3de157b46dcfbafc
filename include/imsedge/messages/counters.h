/* What one thread has counted. Only that thread writes; any thread may read. */
#pragma once

#include <stdatomic.h>

#include <imsedge/messages/journal.h>
#include <imsedge/policy/settings.h>

#define COUNTER_LIST(X) \
    X(PACKETS_RECEIVED, "packets_received", "Frames from the devices.") \
    X(PACKETS_SENT, "packets_sent", "Frames that the devices took.") \
    X(PACKETS_HANDED_OVER, "packets_handed_over", "Packets that went on to another worker.") \
    X(DATAGRAMS_REASSEMBLED, "datagrams_reassembled", "Datagrams made from fragments.") \
    X(DATAGRAMS_FRAGMENTED, "datagrams_fragmented", "Datagrams sent in fragments.") \
    X(ESP_RECEIVED, "esp_received", "ESP packets that passed their checks.") \
    X(ESP_SENT, "esp_sent", "ESP packets sealed.") \
    X(CONNECTIONS_ACCEPTED, "connections_accepted", "TCP connections that others made.") \
    X(CONNECTIONS_OPENED, "connections_opened", "TCP connections that we made.") \
    X(SYN_COOKIES_SENT, "syn_cookies_sent", "SYNs answered without state.") \
    X(TCP_RETRANSMISSIONS, "tcp_retransmissions", "TCP segments sent again.") \
    X(TCP_FAST_RETRANSMISSIONS, "tcp_fast_retransmissions", "Fast retransmissions of TCP.") \
    X(TLS_HANDSHAKES, "tls_handshakes", "TLS handshakes completed.") \
    X(UDP_FALLBACKS, "udp_fallbacks", "Requests sent by UDP after TCP failed.") \
    X(KEEP_ALIVES_RECEIVED, "keep_alives_received", "CRLF, STUN and NAT keep-alives.") \
    X(REQUESTS_RECEIVED, "requests_received", "SIP requests, with their copies.") \
    X(REQUESTS_FORWARDED, "requests_forwarded", "SIP requests sent on.") \
    X(RESPONSES_RECEIVED, "responses_received", "SIP responses, with their copies.") \
    X(RESPONSES_FORWARDED, "responses_forwarded", "SIP responses sent on.") \
    X(RETRANSMISSIONS_RECEIVED, "retransmissions_received", "Copies of SIP messages.") \
    X(RETRANSMISSIONS_SENT, "retransmissions_sent", "SIP messages sent again.") \
    X(CALLS_ANSWERED, "calls_answered", "Calls that have had their 2xx.") \
    X(CHALLENGES, "challenges", "401 responses passed on to phones.") \
    X(REGISTRATIONS_ACCEPTED, "registrations_accepted", "Bindings made or refreshed.") \
    X(REGISTRATIONS_ENDED, "registrations_ended", "Bindings that a REGISTER ended.") \
    X(REGISTRATIONS_EXPIRED, "registrations_expired", "Bindings that ran out.") \
    X(REGISTRATIONS_REVOKED, "registrations_revoked", \
      "Bindings that the network or the operator ended.") \
    X(SUBSCRIBES_SENT, "subscribes_sent", "SUBSCRIBEs for reg-event.") \
    X(NOTIFIES_ACCEPTED, "notifies_accepted", "NOTIFYs of reg-event.") \
    X(EMERGENCY_REQUESTS, "emergency_requests", "Initial emergency requests.") \
    X(PRIORITY_REQUESTS, "priority_requests", "Initial requests with priority.") \
    X(CALLS_RELEASED, "calls_released", "Calls that this node ended.") \
    X(QOS_REQUESTS, "qos_requests", "Requests to policy servers.") \
    X(QOS_GRANTS, "qos_grants", "QoS requests that were granted.") \
    X(QOS_REPEATS, "qos_repeats", "QoS requests that were interrupted, to be sent again.") \
    X(QOS_FAILOVERS, "qos_failovers", "QoS sessions that moved to another server.") \
    X(GATEWAY_REQUESTS, "gateway_requests", "Requests to media gateways, without pings.") \
    X(GATEWAY_FAILOVERS, "gateway_failovers", "Offers that tried another gateway.") \
    X(REQUESTS_THROTTLED, "requests_throttled", \
      "Requests held back by a hop's RFC 7339 feedback.") \
    X(FAILOVERS, "failovers", "Requests that tried another next hop.") \
    X(NAMES_LOOKED_UP, "names_looked_up", "Names resolved by DNS.") \
    X(COMMANDS_DELAYED, "commands_delayed", "Times that the control thread waited for a worker.")

#define GAUGE_LIST(X) \
    X(TRANSACTIONS, "transactions") \
    X(DIALOGS, "dialogs") \
    X(BORDER_CALLS, "border_calls") \
    X(BORDER_DIALOGS, "border_dialogs") \
    X(MEDIA_CALLS, "media_calls") \
    X(MESSAGE_BYTES, "message_bytes") \
    X(CONNECTIONS, "connections") \
    X(STREAM_BYTES, "stream_bytes") \
    X(BACKLOG, "backlog") \
    X(FRAGMENTS, "fragments") \
    X(NEIGHBOURS, "neighbours")

#define AS_COUNTER(symbol, name, meaning) COUNTER_##symbol,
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

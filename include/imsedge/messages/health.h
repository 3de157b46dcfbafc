/* The reasons for which a node is not well. /health, systemd, the metrics, "ctl status" and the
 * answer to OPTIONS all come from this list, and released names never change. The control thread
 * finds them, in node/health.c. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum health_effect {
    EFFECT_WARNING, /* it stays ready: sending its work elsewhere would not help, or is not due */
    EFFECT_UNREADY, /* it should be sent no new work */
    EFFECT_DEAD,    /* likewise, and only a restart will help */
};

/* X(symbol, name, effect). Each needs a row in docs/monitoring.md. */
#define REASON_LIST(X) \
    X(CONTROL_STALLED, "control_stalled", DEAD) \
    X(WORKER_STALLED, "worker_stalled", DEAD) \
    X(NOBODY_ACTIVE, "nobody_active", UNREADY) \
    X(STANDBY, "standby", UNREADY) \
    X(SILENT, "silent", UNREADY) \
    X(STORE_FAILING, "store_failing", UNREADY) \
    X(STORE_SLOW, "store_slow", UNREADY) \
    X(RECORDS_UNWRITABLE, "records_unwritable", UNREADY) \
    X(TABLE_FULL, "table_full", UNREADY) \
    X(LINK_DOWN, "link_down", UNREADY) \
    X(DRAINING, "draining", UNREADY) \
    X(STOPPING, "stopping", UNREADY) \
    X(TAKEOVER_AT_RISK, "takeover_at_risk", WARNING) \
    X(REPLAY_POSSIBLE, "replay_possible", WARNING) \
    X(STATE_UNSAVED, "state_unsaved", WARNING) \
    X(RECORDS_WAITING, "records_waiting", WARNING) \
    X(TABLE_CROWDED, "table_crowded", WARNING) \
    X(OVERLOADED, "overloaded", WARNING) \
    X(LOG_STALLED, "log_stalled", WARNING) \
    X(DEVICE_STALLED, "device_stalled", WARNING) \
    X(BOND_DEGRADED, "bond_degraded", WARNING) \
    X(HOP_FAILING, "hop_failing", WARNING) \
    X(DNS_FAILING, "dns_failing", WARNING) \
    X(POLICY_SERVER_DOWN, "policy_server_down", WARNING) \
    X(POLICY_SERVER_SLOW, "policy_server_slow", WARNING) \
    X(POLICY_SERVER_REFUSING, "policy_server_refusing", WARNING) \
    X(GATEWAY_DOWN, "gateway_down", WARNING) \
    X(GATEWAY_REFUSING, "gateway_refusing", WARNING)

#define AS_REASON(symbol, name, effect) REASON_##symbol,
enum health_reason { REASON_LIST(AS_REASON) REASON_COUNT };
#undef AS_REASON

/* A set of reasons has a bit for each. */
#define REASON_BIT(reason) (UINT64_C(1) << (reason))
_Static_assert(REASON_COUNT <= 64, "a set of reasons is one word");

/* Milliseconds after which a thread that has not come round counts as stalled. */
enum { THREAD_STALL_TIME = 5000 };

/* What the workers are told. Both fields are for any thread. */
struct health_summary {
    _Atomic uint64_t reasons;
    _Atomic uint64_t assessed_at; /* by the monotonic clock; 0 for never */
};

const char *reason_name(enum health_reason reason);
enum health_effect reason_effect(enum health_reason reason);
/* The worst effect of a set; EFFECT_WARNING for the empty one too. */
enum health_effect reasons_effect(uint64_t reasons);
/* The reasons at `now`. A control thread that has stalled cannot say so, so this adds that. */
uint64_t health_summary_read(const struct health_summary *summary, uint64_t now);

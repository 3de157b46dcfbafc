#include "node/health.h"

#include <stdarg.h>
#include <stdio.h>

#include <event2/event.h>
#include <systemd/sd-daemon.h>

#include <imsedge/base/clock.h>

#include "node/node.h"
#include "runtime/log.h"

enum { INTERVAL = 250, PINGS_PER_WATCHDOG = 4 };

void node_health_report(struct node_health *health, enum health_reason reason, const char *format,
                        ...)
{
    unsigned alike = 0;
    for (unsigned i = 0; i < health->count; i++)
        alike += health->findings[i].reason == reason;
    health->reasons |= REASON_BIT(reason);
    if (alike == FINDINGS_PER_REASON)
        return;

    char text[FINDING_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct health_finding *finding = &health->findings[health->count++];
    struct builder printable = {.data = finding->text, .capacity = FINDING_SIZE - 1};
    put_printable(&printable, text_of(text));
    finding->text[printable.length] = '\0';
    finding->reason = reason;
}

/* The operator knows of a standby, a drain and a stop, and each warning's own module logs that. */
static void tell_log(struct node_health *health)
{
    const uint64_t intended =
        REASON_BIT(REASON_STANDBY) | REASON_BIT(REASON_DRAINING) | REASON_BIT(REASON_STOPPING);
    uint64_t faults = 0;
    for (unsigned i = 0; i < health->count; i++) {
        const struct health_finding *finding = &health->findings[i];
        uint64_t bit = REASON_BIT(finding->reason);
        if (reason_effect(finding->reason) == EFFECT_WARNING || bit & intended)
            continue;
        faults |= bit;
        if (!(health->logged & bit))
            log_line(LOG_LEVEL_WARNING, "unhealthy: %s", finding->text);
    }
    if (health->logged && !faults)
        log_line(LOG_LEVEL_INFO, "what made the node unhealthy has passed");
    health->logged = faults;
}

static const struct health_finding *worst_finding(const struct node_health *health)
{
    const struct health_finding *worst = NULL;
    for (unsigned i = 0; i < health->count; i++)
        if (!worst || reason_effect(health->findings[i].reason) > reason_effect(worst->reason))
            worst = &health->findings[i];
    return worst;
}

/* systemd restarts a node that stops feeding its watchdog. */
static void tell_systemd(struct node_health *health, struct service_manager *systemd)
{
    if (health->watchdog_period && health->now >= health->next_watchdog && node_is_live(health)) {
        health->next_watchdog = health->now + health->watchdog_period;
        service_manager_tell(systemd, "WATCHDOG=1");
    }
    if (health->reasons == health->announced)
        return;
    health->announced = health->reasons;
    const struct health_finding *worst = worst_finding(health);
    if (!worst)
        service_manager_tell(systemd, "STATUS=Healthy");
    else if (node_is_ready(health))
        service_manager_tell(systemd, "STATUS=Serving, but %s", worst->text);
    else
        service_manager_tell(systemd, "STATUS=Not ready: %s", worst->text);
}

const struct node_health *node_health_assess(struct node *node)
{
    struct node_health *health = &node->health;
    health->now = clock_milliseconds();
    health->reasons = health->count = 0;
    own_health_examine(node);
    if (node->ha.is_serving)
        neighbour_health_examine(node);

    if (node->dataplane) {
        struct health_summary *summary = dataplane_health(node->dataplane);
        atomic_store(&summary->reasons, health->reasons);
        atomic_store(&summary->assessed_at, health->now);
    }
    tell_log(health);
    tell_systemd(health, node->systemd);
    return health;
}

static void on_timer(evutil_socket_t none, short what, void *node)
{
    (void)none;
    (void)what;
    node_health_assess(node);
}

bool node_health_start(struct node *node)
{
    struct node_health *health = &node->health;
    uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) > 0)
        health->watchdog_period = microseconds / 1000 / PINGS_PER_WATCHDOG + 1;
    health->timer = event_new(node->loop, -1, EV_PERSIST, on_timer, node);
    return health->timer &&
           event_add(health->timer, &(struct timeval){.tv_usec = INTERVAL * 1000L}) == 0;
}

void node_health_stop(struct node *node)
{
    if (node->health.timer)
        event_free(node->health.timer);
    node->health.timer = NULL;
}

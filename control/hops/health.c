#include "hops/health.h"

#include "runtime/log.h"
#include "sip/reply.h"

/* Trouble counts for so many rounds of checks, unless one of them is answered. */
enum { ROUNDS_OF_DOUBT = 3 };

void health_init(struct health *health, uint64_t now)
{
    health->now = now;
    health->next_round = now + health->settings->interval;
}

void health_watch(struct health *health, const struct sip_uri *route, uint64_t until)
{
    struct watched_route wanted = {.until = until};
    if (!health->settings->enabled || (!sip_uri_destination(route, &wanted.destination) &&
                                       !sip_uri_hop_name(route, &wanted.name)))
        return;
    for (struct watched_route *known = health->routes; known < health->routes + health->route_count;
         known++) {
        if (destination_equal(&known->destination, &wanted.destination) &&
            text_equal(hop_name_bytes(&known->name), hop_name_bytes(&wanted.name))) {
            known->until = until > known->until ? until : known->until;
            return;
        }
    }
    if (health->route_count < WATCHED_ROUTE_LIMIT)
        health->routes[health->route_count++] = wanted;
}

static enum hop_state state_of(const struct probed_hop *hop)
{
    if (hop->checked == HOP_LOST)
        return HOP_LOST;
    if (hop->resting_until)
        return HOP_RESTING;
    return hop->is_suspect ? HOP_AILING : hop->checked;
}

static void heed_deadline(struct health *health, uint64_t *until)
{
    if (*until <= health->now)
        *until = 0;
    else if (*until < health->next_lapse)
        health->next_lapse = *until;
}

/* After any change to what is known of the hop, and when time has passed. */
static void settle(struct health *health, struct probed_hop *hop)
{
    heed_deadline(health, &hop->doubted_until);
    heed_deadline(health, &hop->resting_until);
    hop->is_suspect &= hop->doubted_until != 0;
    enum hop_state state = state_of(hop);
    if (hop->health.state == state)
        return;
    hop->health.state = (uint8_t)state;
    hop->untold = UINT64_MAX >> (64 - health->command_queue->settings->workers);
    health->has_work = true;
}

/* Likewise, and logs a change between up and not up. `fault` is what has just been found. */
static void settle_and_log(struct health *health, struct probed_hop *hop, const char *fault)
{
    bool was_up = hop->health.state == HOP_UP;
    settle(health, hop);
    bool is_up = hop->health.state == HOP_UP;
    if (was_up == is_up)
        return;
    const struct destination *destination = &hop->health.destination;
    struct address_string address = endpoint_string(&destination->endpoint);
    const char *transport = transport_names[destination->transport];
    if (is_up)
        log_line(LOG_LEVEL_INFO, "the next hop %s over %s answers again", address.string,
                 transport);
    else
        log_line(LOG_LEVEL_WARNING, "the next hop %s over %s %s, and is tried last", address.string,
                 transport, fault);
}

static struct probed_hop *find(struct health *health, const struct destination *destination)
{
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++)
        if (hop->is_used && destination_equal(&hop->health.destination, destination))
            return hop;
    return NULL;
}

/* NULL if the table is full. */
static struct probed_hop *add(struct health *health, const struct destination *destination)
{
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++) {
        if (!hop->is_used) {
            *hop = (struct probed_hop){.health.destination = *destination, .is_used = true};
            return hop;
        }
    }
    return NULL;
}

static void want(struct health *health, const struct destination *destination)
{
    struct probed_hop *hop = find(health, destination);
    if (hop || (hop = add(health, destination)))
        hop->is_listed = true;
}

/* By the addresses that are known now. Those of a look-up that this starts count next time. */
static void want_all(struct health *health, const struct hop_name *name,
                     const struct destination *destination)
{
    const struct dns_entry *entry = name->length ? dns_cache_find(health->dns_cache, name) : NULL;
    if (!name->length)
        want(health, destination);
    for (uint32_t i = 0; entry && i < entry->resolution.count; i++)
        want(health, &entry->resolution.targets[i]);
}

static void start_round(struct health *health, uint64_t now)
{
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++)
        hop->is_listed = false;
    for (uint32_t i = 0; health->settings->enabled && i < health->policy->hop_count; i++)
        if (!health->policy->hops[i].is_retired)
            want_all(health, &health->policy->hops[i].name, &health->policy->hops[i].destination);
    for (unsigned i = health->route_count; i--;) {
        if (health->routes[i].until <= now || !health->settings->enabled)
            health->routes[i] = health->routes[--health->route_count];
        else
            want_all(health, &health->routes[i].name, &health->routes[i].destination);
    }
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++) {
        if (!hop->is_used)
            continue;
        hop->is_wanted = hop->is_listed || hop->doubted_until || hop->resting_until;
        hop->is_due = hop->is_wanted && !hop->is_asked && health->settings->enabled;
        if (!hop->is_wanted || !health->settings->enabled)
            hop->checked = HOP_UP;
        settle(health, hop);
        hop->is_used &= hop->is_wanted || hop->is_asked || hop->untold;
    }
    health->has_work = true;
}

/* RFC 3261 11: with no hop left, it is for the receiver itself. */
static void probe(struct health *health, struct probed_hop *hop)
{
    const struct destination *destination = &hop->health.destination;
    struct local_request *local_request =
        local_request_take(health->command_queue, LOCAL_REQUEST_PROBE, 0);
    struct builder out = {.data = local_request->text, .capacity = LOCAL_REQUEST_SIZE_LIMIT};
    char storage[OWN_NAME_SIZE];
    struct own_uri self =
        own_uri_towards(health->command_queue->settings,
                        realm_interface(health->policy, destination->realm), destination, storage);
    uint64_t random[3];
    random_fill(health->random, random, sizeof random);
    local_request->serial = (uint64_t)(hop - health->hops);
    local_request->routing = (struct routing){.known = *destination, .is_direct = true};

    PUT(&out, "OPTIONS sip:");
    put_endpoint(&out, &destination->endpoint);
    PUT(&out, " SIP/2.0\r\n" BLANK_VIA "Max-Forwards: 0\r\nFrom: <sip:");
    put_text(&out, self.name);
    PUT(&out, ">;tag=");
    put_hex(&out, &random[0], sizeof random[0]);
    PUT(&out, "\r\nTo: <sip:");
    put_endpoint(&out, &destination->endpoint);
    PUT(&out, ">\r\nCall-ID: ");
    put_hex(&out, &random[1], 2 * sizeof random[1]);
    PUT(&out, "\r\nCSeq: 1 OPTIONS\r\n" SIP_NO_BODY);
    local_request_send(health->command_queue, local_request, &out);
    hop->is_due = false;
    hop->is_asked = true;
}

static void tell_workers(struct health *health, struct probed_hop *hop)
{
    for (uint64_t workers = hop->untold; workers; workers &= workers - 1) {
        unsigned worker = (unsigned)__builtin_ctzll(workers);
        struct outbox *outbox = &health->command_queue->outboxes[worker];
        if (!outbox_has_room(outbox))
            continue;
        outbox_send(outbox, &(struct command){.kind = COMMAND_HOP_HEALTH, .health = hop->health});
        hop->untold &= ~(UINT64_C(1) << worker);
    }
}

void health_tick(struct health *health, uint64_t now)
{
    health->now = now;
    if (now >= health->next_lapse) {
        health->next_lapse = UINT64_MAX;
        for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++)
            if (hop->is_used)
                settle(health, hop);
    }
    if (now >= health->next_round) {
        health->next_round = now + health->settings->interval;
        start_round(health, now);
    }
    if (!health->has_work)
        return;
    health->has_work = false;
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++) {
        tell_workers(health, hop);
        if (hop->is_due && outbox_has_room(command_queue_outbox(health->command_queue, 0)))
            probe(health, hop);
        health->has_work |= hop->is_due || hop->untold;
    }
}

static void doubt(struct health *health, struct probed_hop *hop)
{
    hop->doubted_until = health->now + ROUNDS_OF_DOUBT * (uint64_t)health->settings->interval +
                         health->policy->failover_timeout;
}

/* Silence may only mean that a hop ignores OPTIONS. It does not if it answers them over UDP. */
static bool answers_over_udp(struct health *health, const struct probed_hop *hop)
{
    struct destination over_udp = hop->health.destination;
    over_udp.transport = TRANSPORT_UDP;
    const struct probed_hop *other = find(health, &over_udp);
    return other && other != hop && other->has_answered;
}

/* `failure` is that of a check; CAUSE_NONE for any response. */
static void review_doubt(struct health *health, struct probed_hop *hop, enum cause failure)
{
    if (!hop->doubted_until)
        return;
    hop->is_suspect = failure != CAUSE_NONE;
    if (!failure)
        hop->doubted_until = 0;
    else if (failure == CAUSE_REQUEST_TIMEOUT && answers_over_udp(health, hop))
        doubt(health, hop);
}

/* Any final response but 503 shows life: many hops refuse OPTIONS. */
void health_take_outcome(struct health *health, const struct local_request *local_request)
{
    struct probed_hop *hop = &health->hops[local_request->serial];
    struct sip_message response;
    hop->is_asked = false;
    if (local_request->cause && local_request->cause != CAUSE_REQUEST_TIMEOUT &&
        local_request->cause != CAUSE_UNDELIVERABLE)
        return; /* our own shortage says nothing about the hop */
    bool is_alive =
        !local_request->cause &&
        sip_parse(health->scanner, local_request_text(local_request), &response) == CAUSE_NONE &&
        response.status != 503;
    hop->has_answered |= is_alive;
    hop->failures = is_alive ? 0 : hop->failures + (hop->failures < health->settings->failures);
    hop->checked = HOP_UP;
    if (hop->failures >= health->settings->failures)
        hop->checked = hop->has_answered && local_request->cause ? HOP_LOST : HOP_AILING;
    review_doubt(health, hop, local_request->cause);
    settle_and_log(health, hop, "fails its health checks");
    tell_workers(health, hop);
}

static bool has_room_for_unlisted(const struct health *health)
{
    unsigned unlisted = 0;
    for (const struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++)
        unlisted += hop->is_used && !hop->is_listed;
    return unlisted < UNLISTED_HOP_LIMIT;
}

/* A hop whose TCP is silent may only be slow, and fragments would add to its load. So a check over
 * TCP decides, where there are checks. */
void health_take_trouble(struct health *health, const struct hop_trouble *trouble)
{
    static const char *const faults[] = {[TROUBLE_UNREACHABLE] = "is unreachable, says ICMP",
                                         [TROUBLE_SILENT] = "does not answer",
                                         [TROUBLE_RETRY_AFTER] = "has sent Retry-After"};
    struct probed_hop *hop = find(health, &trouble->destination);
    if (!hop && has_room_for_unlisted(health))
        hop = add(health, &trouble->destination);
    if (!hop)
        return;
    hop->is_wanted = true;
    if (trouble->kind == TROUBLE_RETRY_AFTER) {
        hop->resting_until = health->now + trouble->seconds * UINT64_C(1000);
    } else if (trouble->kind == TROUBLE_SILENT && health->settings->enabled) {
        doubt(health, hop);
        hop->is_due = !hop->is_asked;
        health->has_work = true;
    } else {
        doubt(health, hop);
        hop->is_suspect = true;
    }
    settle_and_log(health, hop, faults[trouble->kind]);
    tell_workers(health, hop);
}

void health_end_rests(struct health *health, unsigned realm)
{
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++) {
        bool is_meant = realm == ALL_REALMS || realm == hop->health.destination.realm;
        if (hop->is_used && hop->resting_until && is_meant) {
            hop->resting_until = 0;
            settle(health, hop);
            tell_workers(health, hop);
        }
    }
}

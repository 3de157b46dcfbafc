#include "hops/health.h"

#include "runtime/log.h"
#include "sip/reply.h"

void health_init(struct health *health, uint64_t now)
{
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

static void set_state(struct health *health, struct probed_hop *hop, enum hop_state state)
{
    if (hop->health.state == state)
        return;
    hop->health.state = (uint8_t)state;
    hop->untold = UINT64_MAX >> (64 - health->command_queue->settings->workers);
    health->has_work = true;
}

static void want(struct health *health, const struct destination *destination)
{
    struct probed_hop *vacant = NULL;
    for (struct probed_hop *hop = health->hops; hop < health->hops + PROBED_HOP_LIMIT; hop++) {
        if (hop->is_used && destination_equal(&hop->health.destination, destination)) {
            hop->is_wanted = true;
            return;
        }
        if (!hop->is_used && !vacant)
            vacant = hop;
    }
    if (vacant)
        *vacant = (struct probed_hop){
            .health.destination = *destination, .is_used = true, .is_wanted = true};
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
        hop->is_wanted = false;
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
        hop->is_due = hop->is_wanted && !hop->is_asked;
        if (!hop->is_wanted)
            set_state(health, hop, HOP_UP);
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
    struct address_string storage;
    struct own_uri self =
        own_uri_towards(&health->command_queue->settings
                             ->interfaces[realm_interface(health->policy, destination->realm)],
                        destination, &storage);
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
    enum hop_state state = HOP_UP;
    if (hop->failures >= health->settings->failures)
        state = hop->has_answered && local_request->cause ? HOP_LOST : HOP_AILING;
    if (!state != !hop->health.state)
        log_line(state ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "the next hop %s over %s %s",
                 endpoint_string(&hop->health.destination.endpoint).string,
                 transport_names[hop->health.destination.transport],
                 state ? "fails its health checks, and is tried last" : "answers again");
    set_state(health, hop, state);
    tell_workers(health, hop);
}

/* The 200 to a REGISTER or a NOTIFY leaves once what it has changed is in the state store. If the
 * store fails, a phone that has service keeps it, and a new one is refused or taken as configured.
 */
#include "registration/internal.h"

/* More than all the queries that workers can have out. */
static size_t capacity_of(const struct registry *registry)
{
    return (size_t)registry->settings->workers * CHANNEL_CAPACITY;
}

bool held_init(struct registry *registry)
{
    return (registry->held = region_reserve(capacity_of(registry) * sizeof *registry->held));
}

void held_destroy(struct registry *registry)
{
    if (registry->held)
        region_release(registry->held, capacity_of(registry) * sizeof *registry->held);
}

static void send_answer(struct registry *registry, struct query *query)
{
    outbox_send(outbox_for(registry, query->shard),
                &(struct command){.kind = COMMAND_ANSWER, .query = query});
}

void held_answer(struct registry *registry, struct query *query, bool may_be_refused)
{
    if (!registry->writer || query->cause) {
        send_answer(registry, query);
        return;
    }
    struct registration *registration = registration_find(registry, query->flow);
    if (registration)
        registration->held_answers++;
    registry->held[registry->end_held++ % capacity_of(registry)] = (struct held_answer){
        query, store_writer_await(registry->writer), registry->now, may_be_refused};
}

/* The worker counts a refusal, and we count what passes. */
static void give_up(struct registry *registry, const struct held_answer *held,
                    struct registration *registration)
{
    if (!held->may_be_refused || !store_refuses_unsaved(registry->store_settings) ||
        !registration || !binding_ordinary(registration)) {
        count_cause(registry->counters, CAUSE_STATE_NOT_SAVED, &held->query->source.address);
        return;
    }
    held->query->cause = CAUSE_STATE_NOT_SAVED;
    association_delete(registry, registration);
    registration_wind_down(registry, registration);
    registration_settle(registry, registration);
}

void held_release(struct registry *registry)
{
    struct store_writer *writer = registry->writer;
    while (registry->first_held < registry->end_held) {
        struct held_answer held = registry->held[registry->first_held % capacity_of(registry)];
        bool is_saved = writer->saved >= held.position;
        if (!is_saved && !writer->is_failing &&
            registry->now - held.since < registry->store_settings->timeout)
            return;
        if (!outbox_has_room(outbox_for(registry, held.query->shard)))
            return;
        registry->first_held++;
        struct registration *registration = registration_find(registry, held.query->flow);
        if (registration)
            registration->held_answers--;
        if (!is_saved && !writer->is_failing)
            store_writer_note_delay(writer, registry->now);
        if (!is_saved)
            give_up(registry, &held, registration);
        send_answer(registry, held.query);
    }
}

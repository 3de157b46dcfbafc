/* The 200 to a REGISTER or a NOTIFY leaves once what it has changed is in the state store. If the
 * store fails, a phone that has service keeps it, and a new one is refused or taken as configured.
 */
#include "registration/internal.h"

/* More than all the queries that workers can have out. */
static size_t capacity_of(const struct registrar *registrar)
{
    return (size_t)registrar->settings->workers * CHANNEL_CAPACITY;
}

bool held_init(struct registrar *registrar)
{
    return (registrar->held = region_reserve(capacity_of(registrar) * sizeof *registrar->held));
}

void held_destroy(struct registrar *registrar)
{
    if (registrar->held)
        region_release(registrar->held, capacity_of(registrar) * sizeof *registrar->held);
}

static void send_answer(struct registrar *registrar, struct query *query)
{
    outbox_send(outbox_for(registrar, query->shard),
                &(struct command){.kind = COMMAND_ANSWER, .query = query});
}

void held_answer(struct registrar *registrar, struct query *query, bool may_be_refused)
{
    if (!registrar->keeper || query->cause) {
        send_answer(registrar, query);
        return;
    }
    struct registration *registration = registration_find(registrar, query->flow);
    if (registration)
        registration->held_answers++;
    registrar->held[registrar->end_held++ % capacity_of(registrar)] = (struct held_answer){
        query, keeper_await(registrar->keeper), registrar->now, may_be_refused};
}

/* The worker counts a refusal, and we count what passes. */
static void give_up(struct registrar *registrar, const struct held_answer *held,
                    struct registration *registration)
{
    if (!held->may_be_refused || !store_refuses_unsaved(registrar->store) || !registration ||
        !binding_ordinary(registration)) {
        count_cause(registrar->counters, CAUSE_STATE_NOT_SAVED, &held->query->source.address);
        return;
    }
    held->query->cause = CAUSE_STATE_NOT_SAVED;
    association_delete(registrar, registration);
    registration_wind_down(registrar, registration);
    registration_settle(registrar, registration);
}

void held_release(struct registrar *registrar)
{
    const struct keeper *keeper = registrar->keeper;
    while (registrar->first_held < registrar->end_held) {
        struct held_answer held = registrar->held[registrar->first_held % capacity_of(registrar)];
        bool is_saved = keeper->saved >= held.position;
        if (!is_saved && !keeper->is_failing &&
            registrar->now - held.since < registrar->store->timeout)
            return;
        if (!outbox_has_room(outbox_for(registrar, held.query->shard)))
            return;
        registrar->first_held++;
        struct registration *registration = registration_find(registrar, held.query->flow);
        if (registration)
            registration->held_answers--;
        if (!is_saved)
            give_up(registrar, &held, registration);
        send_answer(registrar, held.query);
    }
}

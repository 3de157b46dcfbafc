/* What waits for the state store. The test decides when that has saved something. */
#include "flows.h"
#include "registration/internal.h"

static bool write_nothing(void *context, struct record_key key, struct serializer *serializer)
{
    (void)context, (void)key, (void)serializer;
    return false;
}

static enum store_result take_batch(struct state_store *store, struct text batch,
                                    struct failure *failure)
{
    (void)store, (void)batch, (void)failure;
    return STORE_DONE;
}

static struct edge *start(struct store_writer *writer)
{
    static const struct store_operations operations = {.commit = take_batch};
    static struct state_store store = {.operations = &operations};
    struct edge *edge = edge_start();
    *writer = (struct store_writer){.store = &store};
    for (size_t kind = 0; kind < RECORD_KINDS; kind++)
        writer->kinds[kind] = (struct kept_records){.capacity = 8, .write = write_nothing};
    CU_ASSERT_FATAL(store_writer_init(writer));
    edge->control.registry.writer = writer;
    edge->control.registry.epoch = 7;
    return edge;
}

static void save(struct edge *edge, struct store_writer *writer)
{
    store_writer_save_now(writer, &(struct failure){0});
    edge_wait(edge, TIMER_TICK);
}

static void stop(struct edge *edge, struct store_writer *writer)
{
    edge_stop(edge);
    store_writer_destroy(writer);
}

static void ok_to_register_leaves_once_it_is_saved_and_is_a_refusal_if_that_takes_too_long(void)
{
    for (int is_saved = 0; is_saved < 2; is_saved++) {
        struct store_writer writer;
        struct edge *edge = start(&writer);
        edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("REGISTER", "")));
        answer_with(edge, FROM_CORE, "REGISTER", 200, BINDING);
        edge_wait(edge, 3000);
        CU_ASSERT(!edge_times(edge, TO_PHONE, "SIP/2.0").length);
        if (is_saved)
            save(edge, &writer);
        edge_wait(edge, 2000);
        CU_ASSERT(edge_latest(edge, TO_PHONE, "SIP/2.0")->status == (is_saved ? 200 : 503));
        CU_ASSERT(edge->control.registry.registered == (unsigned)is_saved);
        stop(edge, &writer);
    }
}

static unsigned seal_one(struct edge *edge, struct esp_set *set)
{
    uint8_t buffer[ESP_HEADROOM + ESP_TAILROOM] = {0};
    struct esp_job job = {.set = set, .data = buffer + ESP_HEADROOM};
    esp_seal(&edge->engine, &job, 1);
    return job.cause;
}

static void set_sends_from_a_further_block_only_once_that_is_saved(void)
{
    struct store_writer writer;
    struct command command;
    struct edge *edge = start(&writer);
    struct registry *registry = &edge->control.registry;
    edge_receive(edge, FROM_PHONE, TEXT(PHONE_REQUEST("REGISTER", AKA)));
    answer_with(edge, FROM_CORE, "REGISTER", 401, KEYS);
    struct registration *registration = pool_at(&registry->registrations, 1);
    uint32_t name = set_name(&registration->sets[SET_TEMPORARY]);
    sets_accept(registry, registration, &registration->sets[SET_TEMPORARY], UINT32_MAX);
    struct esp_set *set = &sa_find(&edge->flows, name)->set;

    set->sent[0] = SEQUENCE_BLOCK / 2 - 1;
    CU_ASSERT(!seal_one(edge, set) && !edge->engine.thirsty);
    set->sent[0] = SEQUENCE_BLOCK - 1;
    CU_ASSERT(!seal_one(edge, set) && edge->engine.thirsty == name);
    CU_ASSERT(seal_one(edge, set) == CAUSE_ESP_SEQUENCE_EXHAUSTED);

    for (int times = 0; times < 2; times++)
        sequences_extend(registry, name, SEQUENCE_BLOCK);
    sequences_tick(registry);
    CU_ASSERT(!channel_receive_command(&edge->channel, &command));
    store_writer_save_now(&writer, &(struct failure){0});
    sequences_tick(registry);
    CU_ASSERT_FATAL(channel_receive_command(&edge->channel, &command));
    sa_extend(&edge->flows, command.extend.sa_set, command.extend.limit);
    CU_ASSERT(!seal_one(edge, set) && set->limit == 2 * SEQUENCE_BLOCK);

    struct sa_start next_run;
    registry->epoch++;
    CU_ASSERT(sequences_start(registry, &registration->sets[SET_NEW], &next_run));
    CU_ASSERT(next_run.sent == set->limit);
    registry->epoch += SEQUENCE_BLOCKS - 2;
    CU_ASSERT(!sequences_start(registry, &registration->sets[SET_NEW], &next_run));
    stop(edge, &writer);
}

SUITE(state_store,
      TEST(ok_to_register_leaves_once_it_is_saved_and_is_a_refusal_if_that_takes_too_long),
      TEST(set_sends_from_a_further_block_only_once_that_is_saved));

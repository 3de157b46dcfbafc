#include <sys/eventfd.h>
#include <unistd.h>

#include <imsedge/base/index_table.h>
#include <imsedge/base/timer_wheel.h>
#include <imsedge/messages/channel.h>

#include "proxy/message_store.h"
#include "unit.h"

static bool holds(const struct index_table *table, uint64_t hash, uint32_t index)
{
    struct index_search search = index_table_search(table, hash);
    for (uint32_t found; (found = index_search_next(&search));)
        if (found == index)
            return true;
    return false;
}

static void index_table_agrees_with_a_model_under_collisions(void)
{
    enum { CAPACITY = 32 };
    struct index_table table;
    uint64_t seed = 1, hashes[CAPACITY + 1] = {0};
    bool present[CAPACITY + 1] = {0}, agrees = true;
    CU_ASSERT_FATAL(index_table_init(&table, CAPACITY));
    for (unsigned step = 0; step < 20000; step++) {
        uint32_t index = 1 + draw_below(&seed, CAPACITY);
        if (present[index]) {
            index_table_remove(&table, hashes[index], index);
        } else {
            hashes[index] = table.mask - 4 + draw_below(&seed, 12); /* runs that wrap around */
            index_table_insert(&table, hashes[index], index);
        }
        present[index] = !present[index];
        for (uint32_t each = 1; each <= CAPACITY; each++)
            agrees &= holds(&table, hashes[each], each) == present[each];
    }
    CU_ASSERT(agrees);
    index_table_destroy(&table);
}

static void small_index_table_keeps_its_entries_as_it_grows(void)
{
    enum { CAPACITY = 50000 };
    struct index_table table;
    bool agrees = true;
    CU_ASSERT_FATAL(index_table_init_small(&table, CAPACITY));
    CU_ASSERT(table.mask == 1023);
    for (uint32_t index = 1; index <= CAPACITY; index++) {
        index_table_insert(&table, (uint32_t)(index * 0x9e3779b1U), index);
        if (index % 3 == 0)
            index_table_remove(&table, (uint32_t)((index - 1) * 0x9e3779b1U), index - 1);
    }
    for (uint32_t index = 1; index < CAPACITY; index++)
        agrees &= holds(&table, (uint32_t)(index * 0x9e3779b1U), index) == (index % 3 != 2);
    CU_ASSERT(agrees && table.mask == table.full_mask);
    index_table_destroy(&table);
}

static void timers_fire_once_and_within_a_tick_of_their_deadline(void)
{
    static struct timer_wheel wheel;
    static struct timer timers[500];
    uint64_t seed = 2, now = UINT32_MAX - 1000;
    unsigned running = 0;
    timer_wheel_init(&wheel, now);
    for (size_t i = 0; i < LENGTH_OF(timers); i++) {
        timer_start(&wheel, &timers[i], now + 5);
        timer_start(&wheel, &timers[i],
                    now + draw_below(&seed, i % 2 ? 100 : 3 * TIMER_SLOTS * TIMER_TICK));
        if (i % 5 == 0)
            timer_stop(&timers[i]);
        running += i % 5 != 0;
    }
    for (uint64_t end = now + (uint64_t)4 * TIMER_SLOTS * TIMER_TICK; now < end; now++) {
        for (struct timer *timer; (timer = timer_wheel_expire(&wheel, now)); running--) {
            CU_ASSERT(timer->deadline <= now && now < timer->deadline + TIMER_TICK);
            CU_ASSERT((timer - timers) % 5 != 0);
        }
    }
    CU_ASSERT_EQUAL(running, 0);
}

static void store_returns_texts_whole_and_refuses_what_does_not_fit(void)
{
    static struct sip_buffer buffer;
    char bytes[1025];
    struct message_store store = {0};
    struct stored first = {0}, second = {0};
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i % 251);
    CU_ASSERT_FATAL(store_init(&store, 1024));
    for (size_t length = 0; length <= 1024; length++) {
        struct text text = {bytes, length};
        CU_ASSERT(store_put(&store, &first, text) &&
                  text_equal(store_get(&store, first, &buffer), text));
    }
    CU_ASSERT_FALSE(store_put(&store, &second, TEXT("x")));
    CU_ASSERT_FALSE(store_put(&store, &first, (struct text){bytes, sizeof bytes}));
    CU_ASSERT_EQUAL(store_bytes_used(&store), 0);
    store_destroy(&store);
}

static void store_copies_any_end_of_a_text(void)
{
    char bytes[3 * STORE_CHUNK_SIZE + 1], end[sizeof bytes];
    struct message_store store = {0};
    struct stored stored = {0};
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i % 251);
    CU_ASSERT_FATAL(store_init(&store, 2 * sizeof bytes));
    for (size_t whole = sizeof bytes - 2; whole <= sizeof bytes; whole++) {
        CU_ASSERT_FATAL(store_put(&store, &stored, (struct text){bytes, whole}));
        for (size_t length = 1; length <= whole; length++) {
            store_copy_end(&store, stored, length, end);
            CU_ASSERT_FATAL(memcmp(end, bytes + whole - length, length) == 0);
        }
    }
    store_destroy(&store);
}

static void channel_wakes_a_sleeping_control_thread_once(void)
{
    struct channel channel;
    struct worker_event event = {.kind = EVENT_CAUSE};
    eventfd_t rings = 0;
    int doorbell = eventfd(0, EFD_NONBLOCK);
    CU_ASSERT_FATAL(channel_init(&channel) && doorbell >= 0);
    CU_ASSERT(channel_ask_to_be_woken(&channel, doorbell));
    channel_ring_doorbell(&channel);
    CU_ASSERT(eventfd_read(doorbell, &rings) != 0);
    for (unsigned turn = 0; turn < 2; turn++) {
        CU_ASSERT(channel_send_event(&channel, &event));
        channel_ring_doorbell(&channel);
    }
    CU_ASSERT(eventfd_read(doorbell, &rings) == 0 && rings == 1);
    CU_ASSERT_FALSE(channel_ask_to_be_woken(&channel, doorbell));
    channel_destroy(&channel);
    close(doorbell);
}

SUITE(tables, TEST(store_copies_any_end_of_a_text),
      TEST(channel_wakes_a_sleeping_control_thread_once),
      TEST(index_table_agrees_with_a_model_under_collisions),
      TEST(small_index_table_keeps_its_entries_as_it_grows),
      TEST(timers_fire_once_and_within_a_tick_of_their_deadline),
      TEST(store_returns_texts_whole_and_refuses_what_does_not_fit));

/* Frames that wait for a device, which here takes as many as it is told to. */
#include "net/stack.h"
#include "unit.h"

enum { FRAMES = 3000, BUFFERS = 1024 };

static struct bench {
    struct {
        struct rte_mbuf head;
        struct datagram datagram;
    } frames[FRAMES];
    struct settings settings;
    struct network network;
    struct counters counters;
    struct stack stack;
    unsigned made, taken, room;
    const struct rte_mbuf *latest;
} bench;

static unsigned take(const struct port *port, unsigned queue, struct rte_mbuf **frames,
                     unsigned count)
{
    unsigned taken = 0;
    (void)port;
    (void)queue;
    for (; taken < count && bench.room; bench.room--, bench.taken++) {
        CU_ASSERT(!bench.latest || frames[taken] > bench.latest);
        bench.latest = frames[taken++];
    }
    return taken;
}

static void start(void)
{
    static const struct driver driver = {.send = take};
    memset(&bench, 0, sizeof bench);
    bench.network.ports[0].driver = &driver;
    bench.settings.buffers = BUFFERS;
    bench.network.settings = &bench.settings;
    bench.network.port_count = 1;
    bench.stack.network = &bench.network;
    bench.stack.counters = &bench.counters;
}

/* Each has a second holder, so that freeing it needs no pool. */
static void turn(unsigned milliseconds, unsigned frames, unsigned room)
{
    bench.stack.now += milliseconds;
    bench.room = room;
    for (; frames; frames--) {
        struct rte_mbuf *frame = &bench.frames[bench.made++].head;
        rte_mbuf_refcnt_set(frame, 2);
        stack_transmit(&bench.stack, 0, frame);
    }
    stack_send_queued(&bench.stack, 0);
}

static uint64_t dropped(void)
{
    return counter_read(&bench.counters.causes[CAUSE_TRANSMIT_QUEUE_FULL]);
}

static void frames_wait_in_order_for_a_slow_device_up_to_a_quarter_of_the_buffers(void)
{
    start();
    turn(1, 200, 10);
    for (unsigned round = 0; round < 40; round++)
        turn(40, 60, 60);
    CU_ASSERT(bench.taken == 2410 && dropped() == 0);
    turn(1, 100, 0);
    CU_ASSERT_EQUAL(dropped(), 190 + 100 - BUFFERS / 4);
    turn(1, 0, FRAMES);
    CU_ASSERT_EQUAL(bench.taken + dropped(), bench.made);
}

static void device_that_takes_nothing_holds_no_frames_until_it_takes_one(void)
{
    start();
    turn(1, 10, 0);
    turn(50, 0, 0);
    CU_ASSERT_EQUAL(dropped(), 0);
    turn(1, 5, 0);
    CU_ASSERT_EQUAL(dropped(), 15);
    turn(1, 5, 1);
    turn(1, 0, FRAMES);
    CU_ASSERT(bench.taken == 5 && dropped() == 15);
}

static void waiting_frames_are_not_sent_past_the_serving_deadline(void)
{
    _Atomic uint64_t serving_deadline = UINT64_MAX;
    start();
    bench.stack.serving_deadline = &serving_deadline;
    turn(1, 10, 0);
    serving_deadline = 0;
    turn(1, 0, FRAMES);
    CU_ASSERT(bench.taken == 0 && dropped() == 10);
}

SUITE(transmit, TEST(frames_wait_in_order_for_a_slow_device_up_to_a_quarter_of_the_buffers),
      TEST(device_that_takes_nothing_holds_no_frames_until_it_takes_one),
      TEST(waiting_frames_are_not_sent_past_the_serving_deadline));

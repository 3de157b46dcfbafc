#include "runtime/outbox.h"

#include <assert.h>
#include <stdlib.h>

enum { RETIRED_CAPACITY = CHANNEL_CAPACITY + 1, MOST_PER_EVENT = 16 };

bool outbox_init(struct outbox *outbox, struct channel *channel)
{
    *outbox = (struct outbox){.channel = channel,
                              .retired = calloc(RETIRED_CAPACITY, sizeof *outbox->retired)};
    return outbox->retired != NULL;
}

static uint64_t applied(const struct outbox *outbox)
{
    return atomic_load_explicit(&outbox->channel->commands_applied, memory_order_acquire);
}

static void release_up_to(struct outbox *outbox, uint64_t commands)
{
    for (; outbox->first_retired < outbox->end_retired; outbox->first_retired++) {
        const struct retired *retired = &outbox->retired[outbox->first_retired % RETIRED_CAPACITY];
        if (retired->after > commands)
            return;
        if (retired->memory)
            retired->release(retired->memory);
        if (retired->index)
            pool_give(retired->pool, retired->index);
    }
}

void outbox_destroy(struct outbox *outbox)
{
    release_up_to(outbox, UINT64_MAX);
    free(outbox->retired);
    outbox->retired = NULL;
}

static bool ring_has_room(const struct outbox *outbox, uint64_t commands_applied)
{
    return outbox->sent - commands_applied + MOST_PER_EVENT <= CHANNEL_CAPACITY;
}

/* Reading the worker's count takes its cache line from it, so an older one is tried first. */
bool outbox_has_room(const struct outbox *outbox)
{
    return (ring_has_room(outbox, outbox->collected) || ring_has_room(outbox, applied(outbox))) &&
           outbox->end_retired - outbox->first_retired + MOST_PER_EVENT <= RETIRED_CAPACITY;
}

void outbox_send(struct outbox *outbox, const struct command *command)
{
    if (!channel_send_command(outbox->channel, command))
        abort(); /* room was checked, and going on would leave the two threads disagreeing */
    outbox->sent++;
}

void outbox_retire(struct outbox *outbox, struct retired retired)
{
    assert(outbox->end_retired - outbox->first_retired < RETIRED_CAPACITY);
    retired.after = outbox->sent;
    outbox->retired[outbox->end_retired++ % RETIRED_CAPACITY] = retired;
}

void outbox_collect(struct outbox *outbox)
{
    outbox->collected = applied(outbox);
    release_up_to(outbox, outbox->collected);
}

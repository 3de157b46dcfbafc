/* Commands for one worker, and the things that may be freed once it has applied them.
 *
 * Nothing is ever dropped or queued aside: work on a registration starts only when there is room
 * for all that it could send, and otherwise waits where it is. */
#pragma once

#include <imsedge/base/pool.h>
#include <imsedge/messages/channel.h>

struct retired {
    uint64_t after; /* this many commands */
    void *memory;   /* or NULL */
    void (*release)(void *memory);
    struct pool *pool;
    uint32_t index; /* or 0 */
};

struct outbox {
    struct channel *channel;
    uint64_t sent;
    uint64_t collected; /* how many the worker had applied when we last looked */
    uint64_t first_retired;
    uint64_t end_retired;
    struct retired *retired; /* a ring */
};

/* `channel` outlives it. False if memory is short. */
bool outbox_init(struct outbox *outbox, struct channel *channel);
/* Safe on a zeroed outbox. The worker has stopped. */
void outbox_destroy(struct outbox *outbox);

/* Whether one event or timer can be handled now. */
bool outbox_has_room(const struct outbox *outbox);
/* The caller has seen that there is room. The command is copied. */
void outbox_send(struct outbox *outbox, const struct command *command);
/* Frees memory, or gives back an index, once the worker has applied all that was sent so far. */
void outbox_retire(struct outbox *outbox, struct retired retired);
/* Frees what was retired before the commands that the worker has applied by now. */
void outbox_collect(struct outbox *outbox);

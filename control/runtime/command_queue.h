/* The control thread's way to the workers: an outbox for each, and the local requests that they
 * run. */
#pragma once

#include <imsedge/base/own_uri.h>
#include <imsedge/base/random.h>

#include "runtime/outbox.h"

/* SUBSCRIBE requests in progress. More wait for their turn, which spares the core after a restart.
 */
enum { SUBSCRIBE_LIMIT = 2048 };

struct command_queue {
    const struct settings *settings;
    struct pool local_requests;
    struct outbox outboxes[WORKER_LIMIT];
};

/* `command_queue` is zeroed. Destroy it after a failure too, and only once the workers have
 * stopped. */
bool command_queue_init(struct command_queue *command_queue, const struct settings *settings,
                        struct channel *const *channels);
void command_queue_destroy(struct command_queue *command_queue);
/* Frees what the workers have finished with. */
void command_queue_collect(struct command_queue *command_queue);

/* That of the worker which owns the shard. */
struct outbox *command_queue_outbox(struct command_queue *command_queue, unsigned shard);

/* One for the caller to fill in and send. Each kind's own limit ensures that there is one. */
struct local_request *local_request_take(struct command_queue *command_queue,
                                         enum local_request_kind kind, uint8_t shard);
/* The outbox has room. */
void local_request_send(struct command_queue *command_queue, struct local_request *local_request,
                        const struct builder *request);
/* Once its outcome has been taken. */
void local_request_give(struct command_queue *command_queue, struct local_request *local_request);

/* How a hop in the core reaches us. The name is written to `storage`. */
struct own_uri own_uri_towards(const struct settings *settings, unsigned interface,
                               const struct destination *hop, char storage[OWN_NAME_SIZE]);

#include "runtime/command_queue.h"

#include <assert.h>

#include <imsedge/base/shard.h>

bool command_queue_init(struct command_queue *command_queue, const struct settings *settings,
                        struct channel *const *channels)
{
    command_queue->settings = settings;
    for (unsigned worker = 0; worker < settings->workers; worker++)
        if (!outbox_init(&command_queue->outboxes[worker], channels[worker]))
            return false;
    return pool_init(&command_queue->local_requests, SUBSCRIBE_LIMIT + PROBED_HOP_LIMIT,
                     sizeof(struct local_request));
}

void command_queue_destroy(struct command_queue *command_queue)
{
    for (unsigned worker = 0; worker < WORKER_LIMIT; worker++)
        outbox_destroy(&command_queue->outboxes[worker]);
    pool_destroy(&command_queue->local_requests);
}

void command_queue_collect(struct command_queue *command_queue)
{
    for (unsigned worker = 0; worker < command_queue->settings->workers; worker++)
        outbox_collect(&command_queue->outboxes[worker]);
}

struct outbox *command_queue_outbox(struct command_queue *command_queue, unsigned shard)
{
    return &command_queue->outboxes[shard_owner(shard, command_queue->settings->workers)];
}

struct local_request *local_request_take(struct command_queue *command_queue,
                                         enum local_request_kind kind, uint8_t shard)
{
    uint32_t index = pool_take(&command_queue->local_requests);
    assert(index);
    struct local_request *local_request = pool_at(&command_queue->local_requests, index);
    memset(local_request, 0, offsetof(struct local_request, text));
    local_request->kind = kind;
    local_request->index = index;
    local_request->shard = shard;
    return local_request;
}

/* One that did not fit goes empty, and comes back as a failure like any other. */
void local_request_send(struct command_queue *command_queue, struct local_request *local_request,
                        const struct builder *request)
{
    local_request->length = request->overflowed ? 0 : (uint32_t)request->length;
    outbox_send(command_queue_outbox(command_queue, local_request->shard),
                &(struct command){.kind = COMMAND_LOCAL_REQUEST, .local_request = local_request});
}

void local_request_give(struct command_queue *command_queue, struct local_request *local_request)
{
    pool_give(&command_queue->local_requests, local_request->index);
}

struct own_uri own_uri_towards(const struct settings *settings, unsigned interface,
                               const struct destination *hop, char storage[OWN_NAME_SIZE])
{
    const struct interface_settings *own = &settings->interfaces[interface];
    const struct ip_address *neighbour = &hop->endpoint.address;
    struct builder name = {.data = storage, .capacity = OWN_NAME_SIZE};
    put_interface_name(&name, own, ip_family(neighbour),
                       !settings->advertises || settings_is_local(settings, interface, neighbour),
                       hop->transport == TRANSPORT_TLS ? own->tls.port : own->sip_port);
    return (struct own_uri){builder_text(&name), hop->transport};
}

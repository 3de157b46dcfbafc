#include "courier.h"

#include <imsedge/base/shard.h>

bool courier_init(struct courier *courier, const struct settings *settings,
                  struct channel *const *channels)
{
    courier->settings = settings;
    for (unsigned worker = 0; worker < settings->workers; worker++)
        if (!outbox_init(&courier->outboxes[worker], channels[worker]))
            return false;
    return pool_init(&courier->local_requests, SUBSCRIBE_LIMIT + PROBED_HOP_LIMIT,
                     sizeof(struct local_request));
}

void courier_destroy(struct courier *courier)
{
    for (unsigned worker = 0; worker < WORKER_LIMIT; worker++)
        outbox_destroy(&courier->outboxes[worker]);
    pool_destroy(&courier->local_requests);
}

void courier_collect(struct courier *courier)
{
    for (unsigned worker = 0; worker < courier->settings->workers; worker++)
        outbox_collect(&courier->outboxes[worker]);
}

struct outbox *courier_outbox(struct courier *courier, unsigned shard)
{
    return &courier->outboxes[shard_owner(shard, courier->settings->workers)];
}

struct local_request *local_request_take(struct courier *courier, enum local_request_kind kind,
                                         uint8_t shard)
{
    uint32_t index = pool_take(&courier->local_requests);
    struct local_request *local_request = pool_at(&courier->local_requests, index);
    memset(local_request, 0, offsetof(struct local_request, text));
    local_request->kind = kind;
    local_request->index = index;
    local_request->shard = shard;
    return local_request;
}

/* One that did not fit goes empty, and comes back as a failure like any other. */
void local_request_send(struct courier *courier, struct local_request *local_request,
                        const struct builder *request)
{
    local_request->length = request->overflowed ? 0 : (uint32_t)request->length;
    outbox_send(courier_outbox(courier, local_request->shard),
                &(struct command){.kind = COMMAND_LOCAL_REQUEST, .local_request = local_request});
}

void local_request_give(struct courier *courier, struct local_request *local_request)
{
    pool_give(&courier->local_requests, local_request->index);
}

struct own_uri own_uri_towards(const struct interface_settings *core, const struct destination *hop,
                               struct address_string *storage)
{
    uint32_t port = hop->transport == TRANSPORT_TLS ? core->tls.port : core->sip_port;
    *storage = endpoint_string(&(struct endpoint){
        core->addresses[ip_family(&hop->endpoint.address)].address, (uint16_t)port});
    return (struct own_uri){text_of(storage->string), hop->transport};
}

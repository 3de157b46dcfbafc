#include "courier.h"

#include <imsedge/shard.h>

bool courier_init(struct courier *courier, const struct settings *settings,
                  struct channel *const *channels)
{
    courier->settings = settings;
    for (unsigned worker = 0; worker < settings->workers; worker++)
        if (!outbox_init(&courier->outboxes[worker], channels[worker]))
            return false;
    return pool_init(&courier->errands, SUBSCRIBE_LIMIT + PROBED_HOP_LIMIT, sizeof(struct errand));
}

void courier_destroy(struct courier *courier)
{
    for (unsigned worker = 0; worker < WORKER_LIMIT; worker++)
        outbox_destroy(&courier->outboxes[worker]);
    pool_destroy(&courier->errands);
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

struct errand *errand_take(struct courier *courier, enum errand_kind kind, uint8_t shard)
{
    uint32_t index = pool_take(&courier->errands);
    struct errand *errand = pool_at(&courier->errands, index);
    memset(errand, 0, offsetof(struct errand, text));
    errand->kind = kind;
    errand->index = index;
    errand->shard = shard;
    return errand;
}

/* One that did not fit goes empty, and comes back as a failure like any other. */
void errand_send(struct courier *courier, struct errand *errand, const struct builder *request)
{
    errand->length = request->overflowed ? 0 : (uint32_t)request->length;
    outbox_send(courier_outbox(courier, errand->shard),
                &(struct command){.kind = COMMAND_ERRAND, .errand = errand});
}

void errand_give(struct courier *courier, struct errand *errand)
{
    pool_give(&courier->errands, errand->index);
}

struct own_uri own_uri_towards(const struct interface_settings *core, const struct destination *hop,
                               struct address_string *storage)
{
    uint32_t port = hop->transport == TRANSPORT_TLS ? core->tls.port : core->sip_port;
    *storage = endpoint_string(&(struct endpoint){
        core->addresses[ip_family(&hop->endpoint.address)].address, (uint16_t)port});
    return (struct own_uri){text_of(storage->string), hop->transport};
}

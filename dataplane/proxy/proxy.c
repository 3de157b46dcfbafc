#include "proxy/internal.h"

#include <imsedge/shard.h>

/* Enough to keep up with any rate of new transactions, and few enough not to delay packets. */
enum { TIMERS_PER_TURN = 512 };

static void name_ourselves(struct proxy *proxy)
{
    for (unsigned i = 0; i < proxy->settings->interface_count; i++) {
        const struct interface_settings *interface = &proxy->settings->interfaces[i];
        const uint32_t ports[OWN_PORT_COUNT] = {interface->sip_port,
                                                proxy->policy->pcscf.server_port};
        for (enum family family = 0; family < FAMILY_COUNT; family++) {
            for (size_t port = 0; port < OWN_PORT_COUNT && interface_has(interface, family);
                 port++) {
                struct own_name *name = &proxy->names[i][family][port];
                struct builder builder = BUILDER_OVER(name->text);
                put_endpoint(&builder, &(struct endpoint){interface->addresses[family].address,
                                                          (uint16_t)ports[port]});
                name->length = (uint8_t)builder.length;
            }
        }
    }
}

bool proxy_init(struct proxy *proxy, const uint8_t token_key[TOKEN_KEY_SIZE])
{
    const struct limits *limits = &proxy->settings->limits;
    uint32_t workers = proxy->settings->workers;
    name_ourselves(proxy);
    return signer_init(&proxy->signer, token_key) &&
           store_init(&proxy->store, ((size_t)limits->message_memory << 20) / workers) &&
           transactions_init(&proxy->transactions, (limits->transactions + workers - 1) / workers,
                             proxy->now) &&
           dialogs_init(&proxy->dialogs, (limits->dialogs + workers - 1) / workers,
                        limits->dialogs_per_phone, &proxy->store, proxy->flows, proxy->now);
}

void proxy_destroy(struct proxy *proxy)
{
    dialogs_destroy(&proxy->dialogs);
    transactions_destroy(&proxy->transactions);
    store_destroy(&proxy->store);
    signer_destroy(&proxy->signer);
}

static void refuse_malformed(struct proxy *proxy, const struct sip_message *message,
                             const struct origin *origin, enum cause cause)
{
    if (!message->is_request || !sip_has(message, HEADER_VIA)) {
        count_cause(proxy->counters, cause, &origin->source.address);
        return;
    }
    /* The key of a well-formed request cannot be had, but the tag must be the same for copies. */
    struct request request;
    request_init(&request, proxy, message, origin);
    request.key = fingerprint_text(proxy->key, 0, sip_value(message, HEADER_CALL_ID));
    answer_refusal(&request, cause);
}

static unsigned route_response(struct proxy *proxy, const struct sip_message *message,
                               const struct origin *origin)
{
    struct branch branch = {0};
    bool ours = branch_read(message->via.branch, &branch);
    unsigned owner = ours && origin->side != SIDE_ACCESS
                         ? shard_owner(branch.shard, proxy->settings->workers)
                         : proxy->worker;
    if (owner == proxy->worker)
        response_receive(proxy, message, origin, branch);
    return owner;
}

unsigned proxy_receive(struct proxy *proxy, struct text text, const struct origin *origin)
{
    if (!text_trim(text).length) {
        count(proxy->counters, COUNTER_KEEP_ALIVES_RECEIVED);
        return proxy->worker;
    }
    struct sip_message message;
    enum cause cause = sip_parse(proxy->scanner, text, &message);
    if (cause) {
        refuse_malformed(proxy, &message, origin, cause);
        return proxy->worker;
    }
    cause = proxy->role->admit(proxy->role, &message, origin);
    if (cause) {
        count_cause(proxy->counters, cause, &origin->source.address);
        return proxy->worker;
    }
    if (!message.is_request)
        return route_response(proxy, &message, origin);
    struct request request;
    request_init(&request, proxy, &message, origin);
    return request_receive(&request);
}

unsigned proxy_expire(struct proxy *proxy)
{
    unsigned fired = 0;
    for (struct timer *timer; fired < TIMERS_PER_TURN &&
                              (timer = timer_wheel_expire(&proxy->transactions.wheel, proxy->now));
         fired++) {
        struct transaction *transaction = CONTAINER_OF(timer, struct transaction, timer);
        if (transaction_is_pending(transaction))
            client_timer(proxy, transaction);
        else
            server_timer(proxy, transaction);
    }
    dialogs_expire(&proxy->dialogs, proxy->now);
    return fired;
}

void proxy_park(struct transaction *transaction)
{
    timer_stop(&transaction->timer);
    transaction->state = TRANSACTION_PARKED;
}

const struct sip_message *proxy_recall_request(struct proxy *proxy,
                                               const struct transaction *transaction)
{
    struct text text = store_get(&proxy->store, transaction->request, &proxy->recall_buffer);
    return text.length && sip_parse(proxy->scanner, text, &proxy->recalled) == CAUSE_NONE
               ? &proxy->recalled
               : NULL;
}

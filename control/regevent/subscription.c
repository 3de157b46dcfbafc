/* TS 24.229 5.2.3: sending SUBSCRIBE, and what its outcome leads to. */
#include "regevent/subscription.h"

#include <errno.h>
#include <stdlib.h>

#include "regevent/reginfo.h"
#include "sip/reply.h"

enum {
    MARGIN = 600,        /* seconds: it is refreshed this long before its end */
    FIRST_RETRY = 30000, /* doubled after each further failure */
    SUBSCRIBES_PER_TICK = 1024,
};

static bool subscriber_init(struct registry *registry)
{
    struct subscriber_state *subscriber = registry->subscriber = calloc(1, sizeof *subscriber);
    if (!subscriber)
        return false;
    TAILQ_INIT(&subscriber->due);
    subscriber->reginfo = reginfo_create();
    return subscriber->reginfo;
}

static void subscriber_destroy(struct registry *registry)
{
    reginfo_destroy(subscriber_of(registry)->reginfo);
    free(registry->subscriber);
    registry->subscriber = NULL;
}

static void subscription_release(struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!subscription)
        return;
    free(subscription->resource);
    free(subscription->dialog);
    free(subscription);
    registration->subscription = NULL;
}

static void subscription_end(struct registry *registry, struct registration *registration)
{
    if (registration->subscription && registration->subscription->is_in_line)
        TAILQ_REMOVE(&subscriber_of(registry)->due, registration->subscription, line);
}

const char *subscription_state_name(const struct registration *registration)
{
    const struct subscription *subscription = registration->subscription;
    if (!subscription || !subscription->serial)
        return "none";
    return subscription->dialog ? "active" : "pending";
}

static void forget(struct subscription *subscription)
{
    free(subscription->dialog);
    subscription->dialog = NULL;
    subscription->serial = 0;
    subscription->is_asking = subscription->has_been_notified = subscription->has_version = false;
}

static uint64_t next_backoff(struct subscription *subscription)
{
    uint64_t wait =
        subscription->failures ? (uint64_t)FIRST_RETRY << (subscription->failures - 1) : 0;
    if (subscription->failures <= RETRY_DOUBLINGS)
        subscription->failures++;
    return wait;
}

/* The first retry is at once, and the others back off, whatever the notifier says. */
void subscription_start_over(const struct registry *registry, struct subscription *subscription,
                             uint64_t delay)
{
    uint64_t backoff = next_backoff(subscription);
    forget(subscription);
    uint64_t wait = delay > backoff ? delay : backoff;
    subscription->due = delay == NEVER ? NEVER : registry->now + wait;
}

void subscription_last_for(const struct registry *registry, struct subscription *subscription,
                           uint32_t seconds)
{
    subscription->expires = registry->now + seconds * UINT64_C(1000);
    if (seconds > 2 * MARGIN)
        subscription->due = subscription->expires - MARGIN * UINT64_C(1000);
    else /* halfway */
        subscription->due = registry->now + (seconds ? seconds : 1) * UINT64_C(500);
}

static void subscription_follow_registration(struct registry *registry,
                                             struct registration *registration, bool is_first)
{
    struct subscription *subscription = registration->subscription;
    if (!registry->policy->pcscf.reg_event)
        return;
    if (!subscription &&
        !(subscription = registration->subscription = calloc(1, sizeof *subscription))) {
        count_cause(registry->counters, CAUSE_OUT_OF_MEMORY, &registration->phone.address);
        return;
    }
    subscription->registration = registration;
    if (is_first)
        forget(subscription);
    if (!subscription->serial) {
        subscription->failures = 0;
        subscription->due = registry->now;
    }
}

/* 5.2.4: once the phone has gone, it is left to expire. */
static uint64_t subscription_settle(struct registry *registry, struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!subscription || subscription->is_in_line || subscription->is_asking ||
        !binding_ordinary(registration))
        return NEVER;
    if (subscription->due > registry->now)
        return subscription->due;
    subscription->is_in_line = true;
    TAILQ_INSERT_TAIL(&subscriber_of(registry)->due, subscription, line);
    return NEVER;
}

static void put_tag(struct builder *out, const struct subscription *subscription)
{
    put_hex(out, &subscription->serial, sizeof subscription->serial);
}

static void put_call_id(struct builder *out, const struct subscription *subscription)
{
    put_tag(out, subscription);
    put_text(out, token_text(&subscription->registration->token));
}

bool subscription_owns(const struct subscription *subscription, const struct sip_message *notify)
{
    char storage[16 + TOKEN_LENGTH];
    struct builder call_id = BUILDER_OVER(storage);
    put_call_id(&call_id, subscription);
    return subscription->serial &&
           text_equal(notify->call_id, (struct text){storage, sizeof storage}) &&
           text_equal(notify->to.tag, (struct text){storage, 16}) &&
           (!subscription->dialog || text_equal(notify->from.tag, subscription->dialog->far_tag));
}

static struct own_uri own_uri_of(const struct registry *registry,
                                 const struct subscription *subscription,
                                 char storage[OWN_NAME_SIZE])
{
    return own_uri_towards(registry->settings, registry->policy->pcscf.core,
                           &subscription->neighbour, storage);
}

void subscription_put_contact(struct builder *out, const struct registry *registry,
                              const struct subscription *subscription)
{
    char storage[OWN_NAME_SIZE];
    PUT(out, "Contact: ");
    put_own_start(out, &subscription->registration->token,
                  own_uri_of(registry, subscription, storage));
    PUT(out, ">\r\n");
}

/* The first SIP one among the identities of the oldest binding. */
static struct text default_identity(const struct binding *binding)
{
    struct bound_identity identity;
    struct sip_uri uri;
    for (struct identity_walk walk = identities_of(binding); identity_next(&walk, &identity);)
        if (sip_uri_parse(identity.uri, &uri) && sip_uri_is_sip(&uri) && !wildcard_is_in(uri.user))
            return identity.uri;
    return binding->public_identity;
}

static bool begin(struct registry *registry, struct subscription *subscription,
                  const struct binding *binding)
{
    struct text identity = default_identity(binding);
    forget(subscription);
    free(subscription->resource);
    subscription->resource = strndup(identity.data, identity.length);
    subscription->serial = subscription->resource ? random_number(&registry->random) | 1 : 0;
    subscription->cseq = 0;
    subscription->neighbour = binding->registrar;
    if (!subscription->resource)
        count_cause(registry->counters, CAUSE_OUT_OF_MEMORY, NULL);
    return subscription->resource;
}

/* Step 1 wants more than the registration's time. */
static uint32_t seconds_to_ask(const struct registry *registry,
                               const struct subscription *subscription)
{
    uint64_t seconds = subscription->least_seconds;
    for (const struct binding *binding = subscription->registration->bindings; binding;
         binding = binding->next) {
        uint64_t left = binding->expires > registry->now ? binding->expires - registry->now : 0;
        uint64_t wanted = (left + 999) / 1000 + MARGIN;
        seconds = wanted > seconds ? wanted : seconds;
    }
    return seconds < INT32_MAX ? (uint32_t)seconds : INT32_MAX;
}

static void next_hop_along_dialog(const struct subscription *subscription, struct routing *routing)
{
    struct text routes = subscription->dialog->routes;
    struct sip_name_addr route;
    if (sip_name_addr_next(&routes, &route) ||
        sip_uri_parse(subscription->dialog->target, &route.uri))
        if (!sip_uri_destination(&route.uri, &routing->known))
            sip_uri_hop_name(&route.uri, &routing->name);
    routing->is_direct = !routing->name.length;
}

static void write_subscribe(struct builder *out, struct registry *registry,
                            const struct subscription *subscription)
{
    const struct subscription_dialog *dialog = subscription->dialog;
    char storage[OWN_NAME_SIZE];
    uint8_t icid[16];
    random_fill(&registry->random, icid, sizeof icid);

    PUT(out, "SUBSCRIBE ");
    put_text(out,
             dialog && dialog->target.length ? dialog->target : text_of(subscription->resource));
    PUT(out, " SIP/2.0\r\n" BLANK_VIA "Max-Forwards: 70\r\n");
    if (dialog && dialog->routes.length) {
        PUT(out, "Route: ");
        put_text(out, dialog->routes);
        PUT(out, "\r\n");
    }
    PUT(out, "From: <sip:");
    put_text(out, own_uri_of(registry, subscription, storage).name);
    PUT(out, ">;tag=");
    put_tag(out, subscription);
    PUT(out, "\r\nTo: <");
    put_string(out, subscription->resource);
    put_string(out, dialog ? ">;tag=" : ">");
    put_text(out, dialog ? dialog->far_tag : TEXT(""));
    PUT(out, "\r\nCall-ID: ");
    put_call_id(out, subscription);
    PUT(out, "\r\nCSeq: ");
    put_number(out, subscription->cseq);
    PUT(out, " SUBSCRIBE\r\n");
    subscription_put_contact(out, registry, subscription);
    PUT(out, "Event: reg\r\nAccept: application/reginfo+xml\r\nExpires: ");
    put_number(out, subscription->asked_seconds);
    PUT(out, "\r\nP-Asserted-Identity: ");
    put_text(out, subscription->registration->profile->path);
    PUT(out, "\r\nP-Charging-Vector: icid-value=");
    put_hex(out, icid, sizeof icid);
    PUT(out, "\r\n" SIP_NO_BODY);
}

static void subscribe(struct registry *registry, struct subscription *subscription)
{
    struct registration *registration = subscription->registration;
    const struct binding *binding = binding_ordinary(registration);
    bool is_refresh = subscription->dialog && subscription->expires > registry->now;
    if (!binding || !registration->profile ||
        (!is_refresh && !begin(registry, subscription, binding))) {
        subscription->due = NEVER;
        return;
    }
    subscription->is_asking = true;
    subscription->cseq++;
    subscription->asked_seconds = seconds_to_ask(registry, subscription);

    struct local_request *local_request =
        local_request_take(registry->command_queue, LOCAL_REQUEST_SUBSCRIBE, registration->shard);
    struct builder out = {.data = local_request->text, .capacity = LOCAL_REQUEST_SIZE_LIMIT};
    local_request->flow = registration->id;
    local_request->serial = subscription->serial;
    local_request->routing.known = subscription->neighbour;
    if (is_refresh)
        next_hop_along_dialog(subscription, &local_request->routing);
    else
        local_request->routing.group = next_hops_towards(registry->policy, binding->home_domain);
    write_subscribe(&out, registry, subscription);
    local_request_send(registry->command_queue, local_request, &out);
    subscriber_of(registry)->open_subscribes++;
    count(registry->counters, COUNTER_SUBSCRIBES_SENT);
}

static void subscriptions_send(struct registry *registry)
{
    for (unsigned sent = 0;
         sent < SUBSCRIBES_PER_TICK && subscriber_of(registry)->open_subscribes < SUBSCRIBE_LIMIT;
         sent++) {
        struct subscription *subscription = TAILQ_FIRST(&subscriber_of(registry)->due);
        /* It follows the 200 that has led to it. */
        if (!subscription || subscription->registration->held_answers ||
            !outbox_has_room(outbox_for(registry, subscription->registration->shard)))
            return;
        TAILQ_REMOVE(&subscriber_of(registry)->due, subscription, line);
        subscription->is_in_line = false;
        /* A NOTIFY may have moved it while it waited. */
        if (subscription->due <= registry->now)
            subscribe(registry, subscription);
        else
            registration_settle(registry, subscription->registration);
    }
}

/* RFC 3261 12.1. A NOTIFY gives the route only if it comes first, and the target always. */
bool subscription_learn_dialog(struct subscription *subscription, const struct sip_message *message)
{
    const struct subscription_dialog *earlier = subscription->dialog;
    struct text tag = message->is_request ? message->from.tag : message->to.tag;
    struct sip_addresses record_route;
    record_route.count = 0; /* an initialiser would zero all its items */
    struct sip_uri contact;
    bool keeps_routes = earlier && (message->is_request || message->cseq > 1);
    if (!tag.length ||
        (!keeps_routes && !sip_addresses_read(message, HEADER_RECORD_ROUTE, &record_route)))
        return false;
    struct text target = earlier ? earlier->target : TEXT("");
    if (sip_contact_uri(message, &contact))
        target = (struct text){contact.text.data, contact.text.length - contact.headers.length};

    size_t size = tag.length + target.length + (keeps_routes ? earlier->routes.length : 0);
    for (unsigned i = 0; i < record_route.count; i++)
        size += record_route.items[i].text.length + strlen(",");
    struct subscription_dialog *dialog = calloc(1, sizeof *dialog + size + SIP_PADDING);
    if (!dialog)
        return false;
    struct builder texts = {.data = (char *)(dialog + 1), .capacity = size};
    put_text(&texts, tag);
    put_text(&texts, target);
    put_text(&texts, keeps_routes ? earlier->routes : TEXT(""));
    for (unsigned i = 0; i < record_route.count; i++) {
        put_string(&texts, i ? "," : "");
        put_text(&texts,
                 record_route.items[message->is_request ? i : record_route.count - 1 - i].text);
    }
    *dialog =
        (struct subscription_dialog){{texts.data, tag.length},
                                     {texts.data + tag.length, target.length},
                                     text_skip(builder_text(&texts), tag.length + target.length)};
    free(subscription->dialog);
    subscription->dialog = dialog;
    return true;
}

static bool take_acceptance(struct registry *registry, struct subscription *subscription,
                            const struct local_request *local_request,
                            const struct sip_message *response)
{
    bool is_of_another_fork =
        subscription->dialog && !text_equal(response->to.tag, subscription->dialog->far_tag);
    uint32_t seconds = subscription->asked_seconds;
    sip_seconds(sip_value(response, HEADER_EXPIRES), &seconds);
    if (is_of_another_fork)
        return true;
    errno = 0;
    if (!seconds || !subscription_learn_dialog(subscription, response)) {
        if (errno == ENOMEM)
            count_cause(registry->counters, CAUSE_OUT_OF_MEMORY, NULL);
        return false;
    }
    subscription->neighbour = local_request->neighbour;
    if (subscription->cseq > 1)
        subscription->failures = 0;
    subscription_last_for(registry, subscription, seconds);
    return true;
}

/* `status` is 0 where no response came. */
static void take_failure(struct registry *registry, struct subscription *subscription,
                         unsigned status)
{
    count_cause(registry->counters, CAUSE_SUBSCRIPTION_FAILED,
                &subscription->registration->phone.address);
    if (subscription->dialog && subscription->cseq > 1 && status != 481) {
        /* It stands for the time that it has. */
        uint64_t retry = registry->now + FIRST_RETRY + next_backoff(subscription);
        subscription->due = retry < subscription->expires ? retry : subscription->expires;
    } else if (status == 481 || status == 423) {
        subscription_start_over(registry, subscription, 0);
    } else {
        bool may_pass =
            !status || status == 408 || status == 480 || (status / 100 == 5 && status != 501);
        subscription_start_over(registry, subscription, may_pass ? FIRST_RETRY : NEVER);
    }
}

static void subscription_take_outcome(struct registry *registry,
                                      const struct local_request *local_request)
{
    struct registration *registration = registration_find(registry, local_request->flow);
    struct subscription *subscription = registration ? registration->subscription : NULL;
    struct sip_message response;
    subscriber_of(registry)->open_subscribes--;
    if (!subscription || subscription->serial != local_request->serial)
        return;
    subscription->is_asking = false;
    unsigned status =
        !local_request->cause && sip_parse(&registry->scanner, local_request_text(local_request),
                                           &response) == CAUSE_NONE
            ? response.status
            : 0;
    if (status == 423)
        sip_seconds(sip_value(&response, HEADER_MIN_EXPIRES), &subscription->least_seconds);
    if (status / 100 != 2 || !take_acceptance(registry, subscription, local_request, &response))
        take_failure(registry, subscription, status);
    registration_settle(registry, registration);
}

const struct subscription_hooks regevent_hooks = {
    .init = subscriber_init,
    .destroy = subscriber_destroy,
    .tick = subscriptions_send,
    .take_outcome = subscription_take_outcome,
    .decide_notify = decide_notify,
    .registered = subscription_follow_registration,
    .settle = subscription_settle,
    .end = subscription_end,
    .release = subscription_release,
    .serialize = subscription_serialize,
    .adopt = subscription_adopt,
};

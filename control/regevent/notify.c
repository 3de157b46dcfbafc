/* TS 24.229 5.2.3B, 5.2.4 and 5.2.5.2: a NOTIFY for our subscription. It is read whole before
 * anything is changed. */
#include <errno.h>

#include "regevent/reginfo.h"
#include "regevent/subscription.h"

/* RFC 5626: the flows of one phone share a contact, and differ in their reg-id. */
static uint8_t bindings_with(const void *phone, const struct sip_uri *contact, uint32_t flow)
{
    const struct registration *registration = phone;
    unsigned found = 0, bit = 1;
    for (const struct binding *binding = registration->bindings; binding;
         binding = binding->next, bit <<= 1)
        if (sip_uri_equals_text(contact, binding->contact) &&
            (!flow || !binding->flow_number || flow == binding->flow_number))
            found |= bit;
    return (uint8_t)found;
}

static enum cause check(struct exchange *exchange, const struct subscription *subscription)
{
    const struct sip_message *notify = exchange->request;
    if (!subscription || !subscription_owns(subscription, notify))
        return CAUSE_UNKNOWN_SUBSCRIPTION;
    if (!sip_value_is(notify, HEADER_EVENT, TEXT("reg")))
        return CAUSE_BAD_EVENT;
    if (subscription->has_been_notified && notify->cseq < subscription->far_cseq)
        return CAUSE_NOTIFY_OUT_OF_ORDER;
    if (!sip_has(notify, HEADER_SUBSCRIPTION_STATE))
        return CAUSE_BAD_REGINFO;
    if (!notify->body.length)
        return CAUSE_NONE;
    if (!sip_value_is(notify, HEADER_CONTENT_TYPE, TEXT("application/reginfo+xml")) ||
        (sip_has(notify, HEADER_CONTENT_ENCODING) &&
         !sip_value_is(notify, HEADER_CONTENT_ENCODING, TEXT("identity")))) {
        PUT(&exchange->headers, "Accept: application/reginfo+xml\r\nAccept-Encoding: identity\r\n");
        return CAUSE_NOT_REGINFO;
    }
    return reginfo_read(notify->body,
                        &(struct contact_owner){bindings_with, subscription->registration},
                        subscriber_of(exchange->registry)->reginfo);
}

/* RFC 3680 5.2. Some notifiers never count, so a version that is merely repeated is taken. */
static void take_state(struct registry *registry, struct subscription *subscription)
{
    const struct reginfo *reginfo = subscriber_of(registry)->reginfo;
    if (subscription->has_version && reginfo->version < subscription->version)
        return;
    if (!reginfo->is_full && subscription->has_version &&
        reginfo->version - subscription->version > 1)
        subscription->due = registry->now; /* a refresh brings the full state */
    subscription->has_version = true;
    subscription->version = reginfo->version;
    amendments_apply(registry, subscription->registration, reginfo->identities, reginfo->count,
                     reginfo->is_full);
}

/* RFC 6665 4.1.3. */
static uint64_t delay_after_termination(const struct sip_message *notify)
{
    struct text parameters =
        sip_parameters_after_token(sip_value(notify, HEADER_SUBSCRIPTION_STATE));
    struct text reason = TEXT(""), retry_after;
    uint32_t seconds = 0;
    sip_parameter_find(parameters, TEXT("reason"), &reason);
    if (text_equal_nocase(reason, TEXT("rejected")) ||
        text_equal_nocase(reason, TEXT("noresource")) ||
        text_equal_nocase(reason, TEXT("invariant")))
        return NEVER;
    if (sip_parameter_find(parameters, TEXT("retry-after"), &retry_after))
        sip_seconds(retry_after, &seconds);
    return seconds * UINT64_C(1000);
}

enum cause decide_notify(struct exchange *exchange)
{
    struct registry *registry = exchange->registry;
    const struct sip_message *notify = exchange->request;
    struct registration *registration = registration_find(registry, exchange->query->flow);
    struct subscription *subscription = registration ? registration->subscription : NULL;
    enum cause cause = check(exchange, subscription);
    if (cause)
        return cause;
    bool is_first = !subscription->dialog;
    errno = 0;
    if (!subscription_learn_dialog(subscription, notify))
        return errno == ENOMEM ? CAUSE_OUT_OF_MEMORY : CAUSE_BAD_REGINFO;
    count(registry->counters, COUNTER_NOTIFIES_ACCEPTED);
    subscription_put_contact(&exchange->headers, registry, subscription);
    subscription->has_been_notified = true;
    subscription->far_cseq = notify->cseq;

    /* A notifier may shorten the time, and never lengthen it. */
    uint32_t seconds = subscription->asked_seconds;
    bool has_seconds = sip_subscription_seconds(notify, &seconds);
    if (is_first ||
        (has_seconds && registry->now + (seconds + UINT64_C(2)) * 1000 < subscription->expires))
        subscription_last_for(registry, subscription, seconds);
    if (notify->body.length)
        take_state(registry, subscription);
    if (sip_value_is(notify, HEADER_SUBSCRIPTION_STATE, TEXT("terminated")))
        subscription_start_over(registry, subscription, delay_after_termination(notify));
    registration_settle(registry, registration);
    return CAUSE_NONE;
}

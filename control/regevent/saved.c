/* A subscription's part of its registration's record. The order of the fields here is the format.
 */
#include <stdlib.h>

#include "regevent/subscription.h"

/* Each run may have sent a few requests that it has not saved. */
enum { CSEQS_PER_RUN = 16 };

static void serialize_fields(struct serializer *serializer, struct subscription *subscription,
                             struct text *resource, struct subscription_dialog *dialog)
{
    serialize_time(serializer, &subscription->due);
    serialize_8(serializer, &subscription->failures, RETRY_DOUBLINGS + 1);
    serialize_32(serializer, &subscription->least_seconds);
    if (!serialize_number(serializer, subscription->dialog != NULL, 1))
        return;
    serialize_64(serializer, &subscription->serial);
    serialize_text(serializer, resource);
    serialize_32(serializer, &subscription->asked_seconds);
    serialize_32(serializer, &subscription->saved_cseq);
    serialize_32(serializer, &subscription->saved_epoch);
    serialize_flag(serializer, &subscription->has_been_notified);
    serialize_32(serializer, &subscription->far_cseq);
    serialize_flag(serializer, &subscription->has_version);
    serialize_32(serializer, &subscription->version);
    serialize_time(serializer, &subscription->expires);
    serialize_destination(serializer, &subscription->neighbour);
    serialize_text(serializer, &dialog->far_tag);
    serialize_text(serializer, &dialog->target);
    serialize_text(serializer, &dialog->routes);
}

static uint32_t next_run_cseq(const struct registry *registry,
                              const struct subscription *subscription)
{
    return subscription->saved_cseq + CSEQS_PER_RUN * (registry->epoch - subscription->saved_epoch);
}

static bool read_subscription(struct serializer *serializer, struct subscription *subscription)
{
    struct subscription_dialog dialog = {0};
    struct text resource = {0};
    serialize_fields(serializer, subscription, &resource, &dialog);
    if (!dialog.routes.data) /* an attempt that had no answer starts again, as it is due */
        return true;
    size_t size = dialog.far_tag.length + dialog.target.length + dialog.routes.length;
    if (!(subscription->resource = strndup(resource.data, resource.length)) ||
        !(subscription->dialog = calloc(1, sizeof dialog + size + SIP_PADDING)))
        return false;
    char *end = (char *)(subscription->dialog + 1);
    struct text *texts[] = {&dialog.far_tag, &dialog.target, &dialog.routes};
    for (size_t i = 0; i < LENGTH_OF(texts); end += texts[i++]->length)
        texts[i]->data = memcpy(end, texts[i]->data, texts[i]->length);
    *subscription->dialog = dialog;
    serializer->is_malformed |= !saved_list_is_sound(dialog.routes) ||
                                !sip_value_is_legal(resource) ||
                                !sip_value_is_legal(dialog.far_tag) ||
                                (dialog.target.length && !saved_uri_is_sound(dialog.target));
    return true;
}

bool subscription_serialize(struct serializer *serializer, const struct registry *registry,
                            struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!serialize_number(serializer, subscription != NULL, 1))
        return true;
    if (!subscription) /* so we are reading */
        return (registration->subscription = calloc(1, sizeof *subscription)) &&
               read_subscription(serializer, registration->subscription);
    /* Left alone otherwise, so that a restart need not write every record again. */
    if (subscription->cseq != next_run_cseq(registry, subscription)) {
        subscription->saved_cseq = subscription->cseq;
        subscription->saved_epoch = registry->epoch;
    }
    struct text resource = text_of(subscription->dialog ? subscription->resource : "");
    serialize_fields(serializer, subscription, &resource, subscription->dialog);
    return true;
}

void subscription_adopt(const struct registry *registry, struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!subscription)
        return;
    subscription->registration = registration;
    if (subscription->dialog)
        subscription->cseq = next_run_cseq(registry, subscription);
}

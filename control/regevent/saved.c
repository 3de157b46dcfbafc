/* A subscription's part of its registration's record. The order of the fields here is the format.
 */
#include <stdlib.h>

#include "regevent/subscription.h"

/* Each run may have sent a few requests that it has not saved. */
enum { CSEQS_PER_RUN = 16 };

static void code_fields(struct codec *codec, struct subscription *subscription,
                        struct text *resource, struct subscription_dialog *dialog)
{
    code_time(codec, &subscription->due);
    code_8(codec, &subscription->failures, RETRY_DOUBLINGS + 1);
    code_32(codec, &subscription->least_seconds);
    if (!code_number(codec, subscription->dialog != NULL, 1))
        return;
    code_64(codec, &subscription->serial);
    code_text(codec, resource);
    code_32(codec, &subscription->asked_seconds);
    code_32(codec, &subscription->saved_cseq);
    code_32(codec, &subscription->saved_epoch);
    code_flag(codec, &subscription->has_been_notified);
    code_32(codec, &subscription->far_cseq);
    code_flag(codec, &subscription->has_version);
    code_32(codec, &subscription->version);
    code_time(codec, &subscription->expires);
    code_destination(codec, &subscription->neighbour);
    code_text(codec, &dialog->far_tag);
    code_text(codec, &dialog->target);
    code_text(codec, &dialog->routes);
}

static uint32_t next_run_cseq(const struct registrar *registrar,
                              const struct subscription *subscription)
{
    return subscription->saved_cseq +
           CSEQS_PER_RUN * (registrar->epoch - subscription->saved_epoch);
}

static bool read_subscription(struct codec *codec, struct subscription *subscription)
{
    struct subscription_dialog dialog = {0};
    struct text resource = {0};
    code_fields(codec, subscription, &resource, &dialog);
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
    codec->is_malformed |= !saved_list_is_sound(dialog.routes) || !sip_value_is_legal(resource) ||
                           !sip_value_is_legal(dialog.far_tag) ||
                           (dialog.target.length && !saved_uri_is_sound(dialog.target));
    return true;
}

bool subscription_code(struct codec *codec, const struct registrar *registrar,
                       struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!code_number(codec, subscription != NULL, 1))
        return true;
    if (!subscription) /* so we are reading */
        return (registration->subscription = calloc(1, sizeof *subscription)) &&
               read_subscription(codec, registration->subscription);
    /* Left alone otherwise, so that a restart need not write every record again. */
    if (subscription->cseq != next_run_cseq(registrar, subscription)) {
        subscription->saved_cseq = subscription->cseq;
        subscription->saved_epoch = registrar->epoch;
    }
    struct text resource = text_of(subscription->dialog ? subscription->resource : "");
    code_fields(codec, subscription, &resource, subscription->dialog);
    return true;
}

void subscription_adopt(const struct registrar *registrar, struct registration *registration)
{
    struct subscription *subscription = registration->subscription;
    if (!subscription)
        return;
    subscription->registration = registration;
    if (subscription->dialog)
        subscription->cseq = next_run_cseq(registrar, subscription);
}

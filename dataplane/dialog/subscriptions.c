/* A dialog's subscription usages (RFC 6665, RFC 3515), which may share it with a session and with
 * each other (RFC 5057 3). Each is known by its NOTIFY, and the dialog keeps the latest expiry. */
#include "dialog/internal.h"

enum { SECONDS_LIMIT = 30 * 24 * 3600 };

/* It is never 0. */
static uint16_t name_of(const struct proxy *proxy, const struct sip_message *notify,
                        enum dialog_side notifier)
{
    struct text event = sip_value(notify, HEADER_EVENT), id = TEXT("");
    sip_parameter_find(sip_parameters_after_token(event), TEXT("id"), &id);
    uint64_t name = fingerprint_text(proxy->key, notifier, text_trim(text_split(&event, ';')));
    return (uint16_t)fingerprint_text(proxy->key, name, id) | 1;
}

/* Its place, or else a vacant one. Past the limit several share the last. */
static uint16_t *place_of(struct dialog *dialog, uint16_t name)
{
    uint16_t *vacant = &dialog->subscriptions[SUBSCRIPTIONS_PER_DIALOG - 1];
    for (size_t i = SUBSCRIPTIONS_PER_DIALOG; i--;) {
        if (dialog->subscriptions[i] == name)
            return &dialog->subscriptions[i];
        if (!dialog->subscriptions[i])
            vacant = &dialog->subscriptions[i];
    }
    return vacant;
}

static unsigned count_of(const struct dialog *dialog)
{
    unsigned count = 0;
    for (size_t i = 0; i < SUBSCRIPTIONS_PER_DIALOG; i++)
        count += dialog->subscriptions[i] != 0;
    return count;
}

/* Where there are several, one that expires sooner does not shorten the others. */
static void expire_in(struct dialogs *dialogs, struct dialog *dialog, uint32_t seconds)
{
    uint64_t time = proxy_of(dialogs)->now + grace_of(dialogs, dialog) +
                    (seconds < SECONDS_LIMIT ? seconds : SECONDS_LIMIT) * UINT64_C(1000);
    if (count_of(dialog) < 2 || time > dialog->subscribed_until)
        dialog->subscribed_until = time;
    if (!dialog_is_answered(dialog) && dialog->session != SESSION_EARLY)
        dialog_schedule(dialogs, dialog);
}

/* That of a REFER has no Expires. A transfer takes no longer than a call may ring. */
static uint32_t seconds_if_unsaid(const struct dialogs *dialogs, const struct dialog *dialog)
{
    const struct policy *policy = proxy_of(dialogs)->policy;
    return (dialog->session == SESSION_NONE ? policy->dialog_timeout : policy->timer_c) / 1000;
}

void subscription_accept(struct dialogs *dialogs, struct dialog *dialog,
                         const struct sip_message *response)
{
    uint32_t seconds = seconds_if_unsaid(dialogs, dialog);
    sip_seconds(sip_value(response, HEADER_EXPIRES), &seconds);
    if (dialog->has_last_notify && dialog->session == SESSION_NONE)
        return; /* its last NOTIFY has overtaken this */
    dialog->awaits_notify = response->method == METHOD_REFER && count_of(dialog);
    expire_in(dialogs, dialog, seconds);
}

/* What has crossed the end still passes for a while. */
static void end_last(struct dialogs *dialogs, struct dialog *dialog)
{
    dialog->has_last_notify = true;
    dialog->subscribed_until = 0;
    if (dialog->session == SESSION_NONE || dialog->session == SESSION_ENDED)
        expire_in(dialogs, dialog, 0);
}

void dialog_follow_notify(struct dialogs *dialogs, struct dialog *dialog,
                          const struct sip_message *notify, enum dialog_side notifier)
{
    uint16_t name = name_of(proxy_of(dialogs), notify, notifier);
    uint16_t *place = place_of(dialog, name);
    uint32_t seconds = seconds_if_unsaid(dialogs, dialog);
    if (*place != name)
        dialog->awaits_notify = false;
    if (sip_value_is(notify, HEADER_SUBSCRIPTION_STATE, TEXT("terminated"))) {
        *place = 0;
        if (!count_of(dialog) && !dialog->awaits_notify)
            end_last(dialogs, dialog);
        return;
    }
    if (dialog->has_last_notify && dialog->session == SESSION_NONE)
        return;
    *place = name;
    if (sip_subscription_seconds(notify, &seconds) || !dialog->subscribed_until ||
        dialog->session != SESSION_NONE)
        expire_in(dialogs, dialog, seconds);
}

/* Which of several it was is not known any more, so the dialog then stays for the others. */
void subscription_fail(struct dialogs *dialogs, struct dialog *dialog)
{
    if (count_of(dialog) > 1 || !dialog->subscribed_until)
        return;
    memset(dialog->subscriptions, 0, sizeof dialog->subscriptions);
    end_last(dialogs, dialog);
}

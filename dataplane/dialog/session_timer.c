#include "dialog/session_timer.h"

#include "dialog/dialog.h"

static uint32_t larger(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

/* Its parameters stay. */
static void set_seconds(struct sip_edit *edit, enum sip_header_id id, struct text name,
                        uint32_t seconds)
{
    struct text value = sip_value(edit->message, id);
    if (sip_has(edit->message, id) && !sip_header_set_has(edit->removed, id)) {
        put_number(sip_edit_replace(edit, text_split(&value, ';')), seconds);
        return;
    }
    struct builder *out = sip_edit_append(edit);
    put_text(out, name);
    put_number(out, seconds);
    PUT(out, "\r\n");
}

static bool read_seconds(const struct sip_message *message, enum sip_header_id id,
                         uint32_t *seconds)
{
    return !sip_has(message, id) ||
           (!sip_repeats(message, id) && sip_seconds(sip_value(message, id), seconds));
}

/* One that cannot be read is removed, and the request is taken for one without it. */
static void take_seconds(struct request *request, enum sip_header_id id, uint32_t *seconds)
{
    if (read_seconds(request->message, id, seconds))
        return;
    sip_edit_remove(request->edit, sip_header_set_of(id));
    count_cause(request->proxy->counters, CAUSE_BAD_SESSION_TIMER, &request->origin.source.address);
}

/* 8.1. */
enum cause session_timer_request(struct request *request, const struct session_timer_policy *policy,
                                 struct marks marks)
{
    const struct sip_message *message = request->message;
    if (!policy->interval || marks.is_emergency)
        return CAUSE_NONE;
    uint32_t ours = policy->interval / 1000, minimum = policy->minimum / 1000;
    uint32_t longest_silence = request->proxy->policy->dialog_timeout / 1000;
    if (longest_silence < ours)
        ours = larger(longest_silence, minimum);
    uint32_t asked = UINT32_MAX, floor = LEAST_INTERVAL;
    take_seconds(request, HEADER_SESSION_EXPIRES, &asked);
    take_seconds(request, HEADER_MIN_SE, &floor);
    bool can_refresh = sip_lists_token(message, HEADER_SUPPORTED, TEXT("timer"));
    if (asked < minimum && can_refresh)
        return CAUSE_SESSION_INTERVAL_TOO_SMALL;
    /* A sender that would not understand 422 has its values raised. */
    if (asked < minimum && floor < minimum)
        set_seconds(request->edit, HEADER_MIN_SE, TEXT("Min-SE: "), floor = minimum);
    uint32_t seconds = larger(asked < ours ? asked : ours, floor);
    if (seconds != asked)
        set_seconds(request->edit, HEADER_SESSION_EXPIRES, TEXT("Session-Expires: "), seconds);
    if (!request_transaction(request))
        return CAUSE_TRANSACTIONS_FULL;
    dialog_transaction_of(request->transaction)->session_interval = can_refresh ? seconds : 0;
    return CAUSE_NONE;
}

uint32_t session_timer_of(const struct response *response)
{
    uint32_t seconds = dialog_transaction_of(response->transaction)->session_interval;
    return read_seconds(response->message, HEADER_SESSION_EXPIRES, &seconds) ? seconds : 0;
}

/* 8.2: where the answering side has no timers, the sender refreshes. */
void session_timer_complete(struct response *response)
{
    const struct sip_message *message = response->message;
    uint32_t seconds = dialog_transaction_of(response->transaction)->session_interval;
    if (!seconds || message->status / 100 != 2 || sip_has(message, HEADER_SESSION_EXPIRES))
        return;
    struct builder *out = sip_edit_append(response->edit);
    PUT(out, "Session-Expires: ");
    put_number(out, seconds);
    PUT(out, ";refresher=uac\r\n");
    if (!sip_lists_token(message, HEADER_REQUIRE, TEXT("timer")))
        PUT(out, "Require: timer\r\n");
}

void session_timer_put_minimum(struct builder *out, const struct session_timer_policy *policy)
{
    PUT(out, "Min-SE: ");
    put_number(out, policy->minimum / 1000);
    PUT(out, "\r\n");
}

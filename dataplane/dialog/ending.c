/* A dialog's one timer, and the ways in which its session ends. */
#include "dialog/internal.h"
#include "dialog/session_timer.h"
#include "dialog/summary.h"

enum { TIMERS_PER_TURN = 64, BOTH_SIDES = 1U << DIALOG_NEAR | 1U << DIALOG_FAR };

static uint64_t later(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Returns the time for which it may be left alone, and sets what its timer then means. */
static uint64_t patience_with(const struct dialogs *dialogs, struct dialog *dialog)
{
    const struct policy *policy = proxy_of(dialogs)->policy;
    if (dialog->lacks_ack) {
        dialog->due = ENDED_BY_NO_ACK;
        return timers_transaction(&policy->timers[LEG_RADIO]);
    }
    /* No session timer could be as short as the operator wants, or this one is of no use. */
    bool ignores_timer = policy->dialog_timeout < LEAST_INTERVAL * 1000 ||
                         dialog->session_interval > LONGEST_INTERVAL;
    if (!dialog->session_interval || ignores_timer) {
        dialog->due = ENDED_BY_SILENCE;
        return policy->dialog_timeout;
    }
    dialog->due = ENDED_BY_SESSION_TIMER;
    return later(dialog->session_interval, LEAST_INTERVAL) * 1000 +
           (dialogs->owner->releases_expired ? 0 : grace_of(dialogs, dialog));
}

void dialog_schedule(struct dialogs *dialogs, struct dialog *dialog)
{
    if (!dialog_is_answered(dialog)) {
        timer_start(&dialogs->wheel, &dialog->timer,
                    later(dialog->subscribed_until, dialog->crossing_until));
        return;
    }
    if (dialog_is_doomed(dialog))
        return;
    uint64_t deadline = proxy_of(dialogs)->now + patience_with(dialogs, dialog);
    if (dialog->latest_end && dialog->latest_end <= deadline) {
        dialog->due = ENDED_BY_TIME_LIMIT;
        deadline = dialog->latest_end;
    }
    timer_start(&dialogs->wheel, &dialog->timer, deadline);
}

void dialog_note_end(struct dialogs *dialogs, struct dialog *dialog, enum session_end end,
                     enum dialog_side by)
{
    if (dialog->end)
        return;
    dialog->end = (uint8_t)end;
    dialog->ended_by = (uint8_t)by;
    dialog->ended_at = proxy_of(dialogs)->now;
}

void dialog_doom(struct dialogs *dialogs, struct dialog *dialog, enum session_end end,
                 uint32_t delay)
{
    if (dialog_is_doomed(dialog))
        return;
    dialog->due = (uint8_t)end;
    timer_start(&dialogs->wheel, &dialog->timer, proxy_of(dialogs)->now + delay);
}

void dialog_settle(struct dialogs *dialogs, struct dialog *dialog)
{
    uint64_t now = proxy_of(dialogs)->now;
    bool may_see_more = dialog->subscribed_until > now || dialog->crossing_until > now;
    if (dialog->open_byes) /* each of which ends in its time */
        timer_stop(&dialog->timer);
    else if (may_see_more && !dialog->is_released)
        dialog_schedule(dialogs, dialog);
    else
        dialog_remove(dialogs, dialog);
}

void dialog_end_session(struct dialogs *dialogs, struct dialog *dialog, unsigned byes)
{
    assert(dialog_is_answered(dialog) && dialog->end);
    dialog->session = SESSION_ENDED;
    dialog_emit(dialogs, (struct dialog_event){.kind = DIALOG_ENDED, .dialog = dialog});
    if (byes) {
        count(proxy_of(dialogs)->counters, COUNTER_CALLS_RELEASED);
        dialog->is_released = true;
        dialog->open_byes++; /* so that one which fails at once does not take the dialog away */
        if (byes >> DIALOG_FAR & 1)
            dialog_send_bye(dialogs, dialog, DIALOG_FAR);
        if (byes >> DIALOG_NEAR & 1)
            dialog_send_bye(dialogs, dialog, DIALOG_NEAR);
        dialog->open_byes--;
    }
    dialog_settle(dialogs, dialog);
}

static void abort_attempt(struct dialogs *dialogs, struct transaction *invite, enum cause cause)
{
    if (invite->is_cancelled)
        return;
    count(proxy_of(dialogs)->counters, COUNTER_CALLS_RELEASED);
    proxy_abort(proxy_of(dialogs), invite, cause, TEXT(REASON_503));
}

void dialog_release(struct dialogs *dialogs, struct dialog *dialog, enum cause cause)
{
    if (dialog->session == SESSION_EARLY && dialog->attempt) {
        /* If it is answered all the same, the call is released then. */
        dialog->release_cause = (uint16_t)cause;
        dialog->due = ENDED_BY_RELEASE;
        abort_attempt(dialogs, dialog->attempt, cause);
    } else if (dialog_is_answered(dialog)) {
        dialog->release_cause = (uint16_t)cause;
        dialog_note_end(dialogs, dialog, ENDED_BY_RELEASE, DIALOG_NEAR);
        dialog_end_session(dialogs, dialog, BOTH_SIDES);
    }
}

void dialog_release_after(struct dialogs *dialogs, struct dialog *dialog, enum cause cause,
                          uint32_t delay)
{
    if (dialog_is_doomed(dialog) || !(dialog->attempt || dialog_is_answered(dialog)))
        return;
    dialog->release_cause = (uint16_t)cause;
    dialog_doom(dialogs, dialog, ENDED_BY_RELEASE, delay);
}

void dialog_discard(struct dialogs *dialogs, struct dialog *dialog)
{
    struct dialog_event event = {.dialog = dialog};
    if (dialog_is_answered(dialog)) {
        dialog_note_end(dialogs, dialog, ENDED_BY_DISCARD, DIALOG_NEAR);
        dialog->session = SESSION_ENDED;
        event.kind = DIALOG_ENDED;
        dialog_emit(dialogs, event);
    } else if (dialog->session == SESSION_EARLY) {
        dialog->end = ENDED_BY_DISCARD;
        event.kind = dialog->is_first ? DIALOG_FAILED : DIALOG_ABANDONED;
        dialog_emit(dialogs, event);
    }
    dialog_remove(dialogs, dialog);
}

/* So that "ctl why" finds it by either party. */
static void report_end(struct dialogs *dialogs, const struct dialog *dialog, enum cause cause)
{
    struct party_view caller = dialog_party_of(dialogs, dialog, dialog->caller);
    struct circumstances about = {(uint16_t)cause, .method = METHOD_INVITE};
    struct text texts[INCIDENT_TEXTS] = {[INCIDENT_CALL_ID] = caller.texts.call_id,
                                         [INCIDENT_FROM] = summary_uri_of(caller.texts.own),
                                         [INCIDENT_TO] = summary_uri_of(caller.texts.other)};
    const struct destination *far = &dialog->parties[DIALOG_FAR].neighbour;
    const struct flow *flow = dialog->flow;
    about.peer = far->endpoint.address;
    about.realm = far->realm;
    if (flow)
        about.phone = about.peer = flow->state.phone.address;
    if (flow && flow->state.profile)
        texts[INCIDENT_IDENTITY] = flow->state.profile->identities[0].uri;
    count_incident(proxy_of(dialogs)->counters, &about, texts);
}

static void expire_session(struct dialogs *dialogs, struct dialog *dialog)
{
    static const uint16_t causes[ENDED_BY_DISCARD + 1] = {
        [ENDED_BY_FAILURE] = CAUSE_DIALOG_LOST,
        [ENDED_BY_NO_ACK] = CAUSE_ACK_TIMEOUT,
        [ENDED_BY_SESSION_TIMER] = CAUSE_SESSION_EXPIRED,
        [ENDED_BY_SILENCE] = CAUSE_DIALOG_TIMEOUT};
    bool has_expired = dialog->due == ENDED_BY_SESSION_TIMER || dialog->due == ENDED_BY_SILENCE;
    bool has_had_bye = dialog->end == ENDED_BY_BYE || dialog->session == SESSION_ENDING;
    if (causes[dialog->due] && !has_had_bye)
        report_end(dialogs, dialog, causes[dialog->due]);
    dialog_note_end(dialogs, dialog, dialog->due, DIALOG_NEAR);
    bool is_left_alone = has_expired && !dialogs->owner->releases_expired;
    dialog_end_session(dialogs, dialog, is_left_alone ? 0 : BOTH_SIDES);
}

void dialogs_expire(struct dialogs *dialogs)
{
    for (unsigned fired = 0; fired < TIMERS_PER_TURN; fired++) {
        struct timer *timer = timer_wheel_expire(&dialogs->wheel, proxy_of(dialogs)->now);
        if (!timer)
            return;
        struct dialog *dialog = CONTAINER_OF(timer, struct dialog, timer);
        if (dialog->attempt)
            dialog_release(dialogs, dialog, dialog->release_cause);
        else if (dialog_is_answered(dialog))
            expire_session(dialogs, dialog);
        else
            dialog_discard(dialogs, dialog);
    }
}

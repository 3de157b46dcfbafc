/* The requests inside a dialog, and what their responses do to its usages: RFC 3261 12.2, RFC 5057
 * and RFC 5407. */
#include "dialog/internal.h"
#include "dialog/session_timer.h"

enum cause dialog_admit(const struct dialog *dialog, const struct sip_message *request)
{
    if (request->method == METHOD_ACK)
        return CAUSE_NONE;
    if (dialog->is_released) /* TS 24.229 5.2.8.1.3 */
        return CAUSE_DIALOG_RELEASED;
    if (request->method != METHOD_INVITE)
        return CAUSE_NONE;
    if (dialog->session == SESSION_EARLY) /* RFC 3261 14.2 */
        return CAUSE_INVITE_PENDING;
    return dialog->session == SESSION_ENDED ? CAUSE_SESSION_ENDED : CAUSE_NONE; /* RFC 5407 3.2.2 */
}

static void take_ack(struct dialogs *dialogs, struct dialog *dialog)
{
    if (!dialog->has_reinvited)
        dialog->crossing_until = 0;
    if (dialog->due == ENDED_BY_RELEASE && dialog_is_answered(dialog))
        timer_start(&dialogs->wheel, &dialog->timer, proxy_of(dialogs)->now);
}

static void take_bye(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side sender)
{
    if (dialog->session != SESSION_CONFIRMED)
        return;
    dialog->session = SESSION_ENDING;
    dialog_note_end(dialogs, dialog, ENDED_BY_BYE, sender);
    if (dialog->due == ENDED_BY_FAILURE) /* it has been waiting for just this */
        timer_start(&dialogs->wheel, &dialog->timer,
                    proxy_of(dialogs)->now + grace_of(dialogs, dialog));
    dialog_emit(dialogs, (struct dialog_event){.kind = DIALOG_ENDING, .dialog = dialog});
}

/* A new Contact counts once its request has been accepted (RFC 6141 4.6). */
static enum cause join_dialog(const struct request *request, const struct dialog *dialog,
                              enum dialog_side sender)
{
    struct dialog_transaction *link = dialog_transaction_of(request->transaction);
    struct sip_uri contact;
    link->key = dialog->key;
    link->sender = (uint8_t)sender;
    dialog_link(request->transaction, dialog);
    if (method_refreshes_target(request->message->method) &&
        sip_contact_uri(request->message, &contact) &&
        !store_put(&request->proxy->store, &link->target, contact.text))
        return CAUSE_MESSAGE_MEMORY_FULL;
    return CAUSE_NONE;
}

enum cause dialog_follow_request(struct dialogs *dialogs, struct dialog *dialog,
                                 const struct request *request, enum dialog_side sender)
{
    const struct sip_message *message = request->message;
    enum cause cause = dialog_admit(dialog, message);
    if (cause || !dialog->key) /* a NOTIFY may come before the response that gives it a key */
        return cause;
    if (request->transaction && (cause = join_dialog(request, dialog, sender)))
        return cause;
    if (message->cseq > dialog->parties[sender].cseq)
        dialog->parties[sender].cseq = message->cseq;
    bool shows_answer = dialog->lacks_ack && sender == dialog->caller;
    if (shows_answer)
        dialog->lacks_ack = false;
    if (message->method == METHOD_BYE) {
        take_bye(dialogs, dialog, sender);
        return CAUSE_NONE;
    }
    if (dialog_is_answered(dialog) && (shows_answer || dialog->due == ENDED_BY_SILENCE))
        dialog_schedule(dialogs, dialog);
    if (message->method == METHOD_ACK) {
        take_ack(dialogs, dialog);
    } else if (message->method == METHOD_INVITE) {
        dialog->has_reinvited = true;
        dialog->crossing_until = request->proxy->now + grace_of(dialogs, dialog);
    } else if (message->method == METHOD_NOTIFY) {
        dialog_follow_notify(dialogs, dialog, message, sender);
    }
    return CAUSE_NONE;
}

void dialog_take_session_timer(struct dialogs *dialogs, struct dialog *dialog,
                               const struct response *response)
{
    dialog->session_interval = session_timer_of(response);
    if (response->transaction->method == METHOD_INVITE)
        dialog->crossing_until = response->proxy->now + grace_of(dialogs, dialog);
}

static bool refresh_targets(struct dialogs *dialogs, struct dialog *dialog,
                            const struct response *response)
{
    struct proxy *proxy = response->proxy;
    const struct dialog_transaction *link = dialog_transaction_of(response->transaction);
    struct sip_uri contact;
    bool has_changed = dialog_refresh_target(dialogs, dialog, link->sender,
                                             store_get(&proxy->store, link->target, &proxy->spare));
    if (sip_contact_uri(response->message, &contact))
        has_changed |=
            dialog_refresh_target(dialogs, dialog, dialog_other(link->sender), contact.text);
    return has_changed;
}

/* Both parties have just shown that they have the session, whatever failure has come before. */
static bool refresh_session(struct dialogs *dialogs, struct dialog *dialog,
                            const struct response *response)
{
    uint32_t interval = dialog->session_interval;
    if (dialog->end == ENDED_BY_FAILURE)
        dialog->end = dialog->due = ENDED_NOT;
    dialog_take_session_timer(dialogs, dialog, response);
    dialog_schedule(dialogs, dialog);
    return interval != dialog->session_interval;
}

void dialog_follow_response(struct dialogs *dialogs, const struct response *response)
{
    struct transaction *transaction = response->transaction;
    enum sip_method method = transaction->method;
    if (response->message->status / 100 != 2 || !method_refreshes_target(method) ||
        transaction->state == TRANSACTION_ACCEPTED)
        return;
    struct dialog *dialog = dialog_of_transaction(dialogs, transaction);
    if (!dialog || dialog->is_released)
        return;
    bool has_changed = refresh_targets(dialogs, dialog, response);
    if (method == METHOD_SUBSCRIBE || method == METHOD_REFER) {
        subscription_accept(dialogs, dialog, response->message);
    } else if (method != METHOD_NOTIFY && dialog_is_answered(dialog)) {
        has_changed |= refresh_session(dialogs, dialog, response);
    } else if (method == METHOD_INVITE && dialog->session == SESSION_ENDED) {
        dialog->crossing_until = response->proxy->now + grace_of(dialogs, dialog);
        dialog_settle(dialogs, dialog);
    }
    if (has_changed && dialog_is_answered(dialog))
        dialog_emit(dialogs, (struct dialog_event){.kind = DIALOG_REFRESHED, .dialog = dialog});
}

/* What a failure destroys, by table 1 of RFC 5057 and its notes. */
enum damage {
    DAMAGE_NONE,
    DAMAGE_USAGE_UNLESS_RETRIED,
    DAMAGE_USAGE,
    DAMAGE_DIALOG_UNLESS_RETRIED,
    DAMAGE_DIALOG,
};

static bool is_of_subscription(enum sip_method method)
{
    return method == METHOD_SUBSCRIBE || method == METHOD_NOTIFY;
}

static bool is_of_session(enum sip_method method)
{
    return method == METHOD_INVITE || method == METHOD_UPDATE || method == METHOD_INFO ||
           method == METHOD_BYE;
}

static bool has_timed_out(const struct transaction *transaction, unsigned status)
{
    return status == 408 || transaction->cause == CAUSE_REQUEST_TIMEOUT ||
           transaction->cause == CAUSE_CORE_TIMEOUT || transaction->cause == CAUSE_UNDELIVERABLE ||
           transaction->cause == CAUSE_FLOW_GONE;
}

/* Exchanges answer a REFER with 404 and its kin for the target of the transfer, and keep the call.
 * A 481 to PRACK is about its RAck (RFC 3262 3). */
static enum damage damage_of(const struct transaction *transaction, unsigned status)
{
    enum sip_method method = transaction->method;
    bool is_integral =
        method == METHOD_INVITE || method == METHOD_BYE || is_of_subscription(method);
    if (has_timed_out(transaction, status)) /* 5.2 */
        return method == METHOD_INFO || method == METHOD_SUBSCRIBE ? DAMAGE_NONE
                                                                   : DAMAGE_USAGE_UNLESS_RETRIED;
    if (transaction->cause || method == METHOD_REFER)
        return DAMAGE_NONE;
    switch (status) {
    case 404:
    case 410:
    case 416:
    case 482:
    case 484:
    case 485:
    case 502:
    case 604:
        return DAMAGE_DIALOG;
    case 483:
        return DAMAGE_DIALOG_UNLESS_RETRIED;
    case 481:
        return DAMAGE_USAGE;
    case 480:
        return DAMAGE_USAGE_UNLESS_RETRIED;
    case 405:
    case 501:
        return is_integral ? DAMAGE_USAGE_UNLESS_RETRIED : DAMAGE_NONE;
    case 489:
        return is_of_subscription(method) ? DAMAGE_USAGE : DAMAGE_NONE;
    default:
        return DAMAGE_NONE;
    }
}

bool dialog_bye_has_ended(const struct transaction *bye, unsigned status)
{
    return status / 100 == 2 || damage_of(bye, status);
}

/* A BYE that is refused ends nothing: otherwise a false one would stop the bill and not the call.
 * One that somebody else may have answered is followed by our own. */
static void finish_bye(struct dialogs *dialogs, struct dialog *dialog, struct transaction *bye,
                       unsigned status)
{
    const struct dialog_transaction *link = dialog_transaction_of(bye);
    if (!dialog_bye_has_ended(bye, status)) {
        if (dialog->session != SESSION_ENDING || dialog->ended_by != link->sender)
            return;
        dialog->session = SESSION_CONFIRMED;
        if (dialog->end == ENDED_BY_BYE)
            dialog->end = ENDED_NOT;
        dialog_emit(dialogs, (struct dialog_event){.kind = DIALOG_RESUMED, .dialog = dialog});
        if (dialog->due == ENDED_BY_NO_ACK)
            dialog_schedule(dialogs, dialog);
    } else if (dialog->session == SESSION_EARLY) {
        dialog->had_early_bye = status / 100 == 2;
        dialog->ended_by = link->sender;
    } else if (dialog_is_answered(dialog)) {
        bool has_arrived = status / 100 == 2 || status == 481 || has_timed_out(bye, status);
        dialog_note_end(dialogs, dialog, ENDED_BY_BYE, link->sender);
        dialog_end_session(dialogs, dialog,
                           has_arrived && !link->has_strayed ? 0
                                                             : 1U << dialog_other(link->sender));
    }
}

/* The sender of a request that has destroyed its session is to send BYE (RFC 3261 12.2.1.2). If it
 * does not, we do. An emergency call is left to its parties. */
static void take_failure(struct dialogs *dialogs, struct dialog *dialog,
                         struct transaction *transaction, unsigned status)
{
    enum damage damage = damage_of(transaction, status);
    enum dialog_side answerer = dialog_other(dialog_transaction_of(transaction)->sender);
    bool is_of_dialog = damage >= DAMAGE_DIALOG_UNLESS_RETRIED;
    if (!damage)
        return;
    if ((is_of_dialog || is_of_session(transaction->method)) &&
        dialog->session == SESSION_CONFIRMED && !dialog->marks.is_emergency &&
        !dialog_is_doomed(dialog)) {
        bool is_certain = damage == DAMAGE_USAGE || damage == DAMAGE_DIALOG;
        dialog_note_end(dialogs, dialog, ENDED_BY_FAILURE, answerer);
        dialog_doom(dialogs, dialog, ENDED_BY_FAILURE,
                    is_certain ? DIALOG_ACK_TIME : grace_of(dialogs, dialog));
    }
    if (is_of_dialog || is_of_subscription(transaction->method))
        subscription_fail(dialogs, dialog);
}

void dialog_finish_transaction(struct dialogs *dialogs, struct transaction *transaction,
                               unsigned status)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    store_drop(&proxy_of(dialogs)->store, &link->target);
    if (link->origin) {
        dialog_close_attempt(dialogs, transaction, status);
        return;
    }
    struct dialog *dialog = dialog_of_transaction(dialogs, transaction);
    if (!dialog)
        return;
    if (transaction->is_local) {
        if (!--dialog->open_byes)
            dialog_settle(dialogs, dialog);
    } else if (transaction->method == METHOD_BYE) {
        finish_bye(dialogs, dialog, transaction, status);
    } else if (status >= 300 && !dialog->is_released) {
        take_failure(dialogs, dialog, transaction, status);
    }
}

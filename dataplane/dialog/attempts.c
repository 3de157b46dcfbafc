/* From an initial request to its dialogs: RFC 3261 12.1 and 13.2.2. */
#include "dialog/internal.h"

enum { ANSWER_LIMIT = 8 }; /* of one request */

void dialog_open(struct dialog *dialog, enum dialog_side caller, const struct sip_message *request)
{
    dialog->is_first = true;
    dialog->origin = dialog->serial;
    dialog->caller = (uint8_t)caller;
    dialog->session = request->method == METHOD_INVITE ? SESSION_EARLY : SESSION_NONE;
    dialog->parties[caller].cseq = request->cseq;
}

void dialog_join_attempt(struct dialog *dialog, struct transaction *transaction)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    dialog->attempt = transaction;
    dialog->next_early = link->first_early;
    link->first_early = dialog->index;
    link->early_count++;
}

void dialog_attach(struct dialog *dialog, struct transaction *transaction, uint64_t half_key)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    assert(dialog->is_first && !dialog->attempt && !link->first_early);
    link->key = half_key;
    link->origin = dialog->origin;
    link->sender = dialog->caller;
    dialog->marks = transaction->marks;
    dialog_link(transaction, dialog);
    dialog_join_attempt(dialog, transaction);
}

static void end_early(struct dialogs *dialogs, struct dialog *dialog, unsigned status,
                      enum cause cause)
{
    if (dialog->session == SESSION_EARLY)
        dialog_emit(dialogs,
                    (struct dialog_event){dialog->is_first ? DIALOG_FAILED : DIALOG_ABANDONED,
                                          dialog, .status = status, .cause = cause});
    dialog_remove(dialogs, dialog);
}

void dialog_fail(struct dialogs *dialogs, struct dialog *dialog, enum cause cause)
{
    end_early(dialogs, dialog, cause_describe(cause)->status, cause);
}

void dialog_withdraw_attempt(struct dialogs *dialogs, struct transaction *transaction)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    for (struct dialog *dialog; (dialog = dialog_at(dialogs, link->first_early));) {
        dialog->is_first = false;
        end_early(dialogs, dialog, 0, CAUSE_NONE);
    }
    link->origin = 0;
}

/* 13.2.2.4: after a 2xx the other forks have 64*T1 left in which to answer. */
void dialog_close_attempt(struct dialogs *dialogs, struct transaction *transaction, unsigned status)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    enum cause cause = transaction->cause;
    for (struct dialog *dialog; (dialog = dialog_at(dialogs, link->first_early));) {
        if (!link->answer_count || !dialog->key) {
            end_early(dialogs, dialog, cause ? cause_describe(cause)->status : status, cause);
            continue;
        }
        dialog_leave_attempt(dialogs, dialog);
        timer_start(&dialogs->wheel, &dialog->timer,
                    proxy_of(dialogs)->now + grace_of(dialogs, dialog));
    }
}

bool response_makes_dialog(const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    if (!transaction->is_initial || !method_makes_dialog(transaction->method))
        return false;
    if (!message->to.tag.length || message->status >= 300 || message->status == 199)
        return false;
    return message->status >= 200 || transaction->method == METHOD_INVITE;
}

static uint32_t mark_of(uint64_t key)
{
    return (uint32_t)key;
}

static bool has_answered(struct proxy *proxy, struct transaction *transaction, uint64_t key)
{
    const struct dialog_transaction *link = dialog_transaction_of(transaction);
    uint32_t mark = mark_of(key);
    if (link->answer_count < 2 || link->first_answer == mark)
        return link->first_answer == mark;
    struct text later = store_get(&proxy->store, transaction->record, &proxy->spare);
    for (; later.length; later = text_skip(later, sizeof mark))
        if (text_starts_with(later, BYTES_OF(mark)))
            return true;
    return false;
}

/* False if there is no room for it. */
static bool note_answer(struct proxy *proxy, struct transaction *transaction, uint64_t key)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    uint32_t mark = mark_of(key), later[ANSWER_LIMIT];
    if (!link->answer_count) {
        link->first_answer = mark;
    } else {
        struct builder list = {.data = (char *)later, .capacity = sizeof later};
        put_text(&list, store_get(&proxy->store, transaction->record, &proxy->spare));
        put_text(&list, BYTES_OF(mark));
        if (!store_put(&proxy->store, &transaction->record, builder_text(&list)))
            return false;
    }
    link->answer_count++;
    return true;
}

bool dialog_note_answer(struct proxy *proxy, struct transaction *transaction, uint64_t key)
{
    return dialog_transaction_of(transaction)->answer_count < ANSWER_LIMIT &&
           !has_answered(proxy, transaction, key) && note_answer(proxy, transaction, key);
}

/* A NOTIFY, or a re-INVITE that has overtaken the 2xx, may have made the dialog already. */
static bool comes_from(const struct dialog *dialog, const struct transaction *transaction,
                       uint32_t origin)
{
    if (dialog->is_adopted && dialog->session >= SESSION_CONFIRMED)
        return transaction->is_initial && transaction->method == METHOD_INVITE &&
               (int32_t)((uint32_t)dialog->started - transaction->started) > 0;
    if (dialog->origin)
        return dialog->origin == origin;
    return dialog->session == SESSION_NONE && transaction->method != METHOD_INVITE;
}

static struct dialog *find_fork(const struct dialogs *dialogs, struct transaction *transaction,
                                uint64_t key)
{
    uint32_t origin = dialog_transaction_of(transaction)->origin;
    struct dialog *dialog = dialog_find(dialogs, key);
    for (unsigned seen = 0; dialog && seen < TWIN_SEARCH_LIMIT; seen++) {
        if (comes_from(dialog, transaction, origin))
            return dialog;
        dialog = dialog_at(dialogs, dialog->older_twin);
    }
    return NULL;
}

/* Without `first` at hand, only its callee can be sent our BYE. */
static enum cause add_fork(struct dialogs *dialogs, struct response *response, struct dialog *first,
                           struct dialog **added)
{
    struct transaction *transaction = response->transaction;
    const struct dialog_transaction *link = dialog_transaction_of(transaction);
    bool is_early = response->message->status < 200;
    if ((is_early && link->early_count >= EARLY_DIALOG_LIMIT) ||
        (dialogs->owner->admits_fork && !dialogs->owner->admits_fork(response)))
        return CAUSE_DIALOGS_FULL;
    if (!ledger_admits_more(&dialogs->ledger, marks_are_urgent(transaction->marks)))
        return CAUSE_SHARE_EXCEEDED;
    struct dialog *dialog = dialog_create(
        dialogs, flow_find(response->proxy->flows, transaction->flow), transaction->shard);
    if (!dialog)
        return CAUSE_DIALOGS_FULL;
    dialog->origin = link->origin;
    dialog->caller = link->sender;
    dialog->marks = transaction->marks;
    dialog->started -= (uint32_t)dialog->started - transaction->started;
    dialog->parties[dialog->caller].cseq = response->message->cseq;
    enum cause cause =
        first ? dialog_copy_party(dialogs, dialog, first, dialog->caller) : CAUSE_NONE;
    if (cause) {
        dialog_remove(dialogs, dialog);
        return cause;
    }
    if (!transaction_is_final(transaction))
        dialog_join_attempt(dialog, transaction);
    else
        timer_start(&dialogs->wheel, &dialog->timer,
                    response->proxy->now + grace_of(dialogs, dialog));
    if (transaction->method == METHOD_INVITE) {
        dialog->session = SESSION_EARLY;
        dialog_emit(dialogs, (struct dialog_event){DIALOG_FORKED, dialog, first, response, 0, 0});
    }
    *added = dialog;
    return CAUSE_NONE;
}

/* RFC 5407 3.1.3: the callee may have had a BYE in the early dialog, and then sends none. */
static void confirm_session(struct dialogs *dialogs, struct dialog *dialog, struct dialog *first,
                            const struct response *response)
{
    struct proxy *proxy = response->proxy;
    dialog->session = SESSION_CONFIRMED;
    dialog->lacks_ack = true;
    if (dialog->due == ENDED_BY_RELEASE) /* the ACK is still to pass, before our BYEs */
        timer_start(&dialogs->wheel, &dialog->timer, proxy->now + DIALOG_ACK_TIME);
    if (dialog->had_early_bye) {
        dialog_note_end(dialogs, dialog, ENDED_BY_BYE, dialog->ended_by);
        dialog_doom(dialogs, dialog, ENDED_BY_FAILURE, DIALOG_ACK_TIME);
    }
    count(proxy->counters, COUNTER_CALLS_ANSWERED);
    dialog_take_session_timer(dialogs, dialog, response);
    dialog_emit(dialogs, (struct dialog_event){DIALOG_ANSWERED, dialog, first, response, 0, 0});
    dialog_schedule(dialogs, dialog);
}

static void confirm(struct dialogs *dialogs, struct dialog *dialog, struct dialog *first,
                    const struct response *response)
{
    if (first && !first->is_first)
        first = NULL;
    if (first) {
        first->is_first = false;
        if (first->due == ENDED_BY_RELEASE && first != dialog) { /* that was meant for the call */
            dialog->release_cause = first->release_cause;
            dialog->due = ENDED_BY_RELEASE;
        }
    }
    if (first || !dialog_of_transaction(dialogs, response->transaction))
        dialog_link(response->transaction, dialog);
    dialog_leave_attempt(dialogs, dialog);
    if (dialog->session == SESSION_EARLY)
        confirm_session(dialogs, dialog, first, response);
    else
        subscription_accept(dialogs, dialog, response->message);
}

/* 12.1.2: only the 2xx may change an early route set, unless another hop has taken over. */
static bool is_news(const struct dialog *dialog, const struct response *response)
{
    const struct hop *hop = &response->branch->downstream;
    const struct destination *known = &dialog->parties[dialog_other(dialog->caller)].neighbour;
    if (response->message->status >= 200)
        return true;
    return !hop->is_flow && !endpoint_equal(&hop->endpoint, &known->endpoint);
}

static enum cause learn_callee(struct dialogs *dialogs, struct dialog *dialog,
                               const struct response *response)
{
    struct party_view view = {0};
    if (!ledger_admits_more(&response->proxy->store.ledger, marks_are_urgent(dialog->marks)))
        return CAUSE_SHARE_EXCEEDED;
    if (!response->branch->downstream.is_flow)
        view.neighbour = branch_destination(response->branch);
    dialogs->owner->describe_callee(response, &view);
    return dialog_save_party(dialogs, dialog, dialog_other(dialog->caller), &view);
}

enum cause dialog_establish(struct dialogs *dialogs, struct response *response, struct text tag,
                            struct dialog **result)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    const struct dialog_transaction *link = dialog_transaction_of(transaction);
    bool is_final = response->message->status >= 200;
    uint64_t key =
        dialog_key_join(link->key, dialog_key_part(proxy, dialog_other(link->sender), tag));
    *result = NULL;
    if (!link->origin || has_answered(proxy, transaction, key))
        return CAUSE_NONE;
    if (link->answer_count == ANSWER_LIMIT)
        return CAUSE_STRAY_RESPONSE;

    struct dialog *first = dialog_of_transaction(dialogs, transaction);
    struct dialog *dialog = first && first->key == key ? first : NULL;
    bool takes_first = first && !first->key && first->session == SESSION_EARLY;
    if (!dialog && !takes_first)
        dialog = find_fork(dialogs, transaction, key);
    if (dialog && dialog->session >= SESSION_CONFIRMED)
        return !is_final || note_answer(proxy, transaction, key) ? CAUSE_NONE
                                                                 : CAUSE_MESSAGE_MEMORY_FULL;
    bool is_new = !dialog;
    enum cause cause = CAUSE_NONE;
    if (is_new && first && !first->key)
        dialog = first;
    else if (is_new)
        cause = add_fork(dialogs, response, first, &dialog);
    if (cause)
        return cause;
    if (is_new)
        dialog_set_key(dialogs, dialog, key);
    dialog->marks.privacy |= transaction->marks.privacy;
    if (is_new || is_news(dialog, response))
        cause = learn_callee(dialogs, dialog, response);
    if (!cause && is_final && !note_answer(proxy, transaction, key))
        cause = CAUSE_MESSAGE_MEMORY_FULL;
    if (cause)
        return cause;
    if (is_final)
        confirm(dialogs, dialog, first, response);
    *result = dialog;
    return CAUSE_NONE;
}

void dialog_adopt(struct dialogs *dialogs, struct dialog *dialog, uint64_t key, bool is_session)
{
    dialog_set_key(dialogs, dialog, key);
    dialog->is_adopted = true;
    dialog->session = is_session ? SESSION_CONFIRMED : SESSION_NONE;
    for (enum dialog_side side = 0; side < DIALOG_SIDES; side++)
        dialog->parties[side].cseq = DIALOG_UNKNOWN_CSEQ;
    if (!is_session)
        dialog->subscribed_until =
            proxy_of(dialogs)->now + proxy_of(dialogs)->policy->dialog_timeout;
    dialog_schedule(dialogs, dialog);
}

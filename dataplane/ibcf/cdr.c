/* A call's record and its place in the peers' limits, which follow its dialog's events.
 *
 * The record goes to the CDR writer as the call is answered, before the 2xx leaves, and again as it
 * ends. One that finds the queue full waits in a list, and holds its dialog's object meanwhile. */
#include "ibcf/calls.h"

#include "proxy/priority.h"
#include "proxy/transaction/fork.h"

static struct border_call *call_at(const struct ibcf *ibcf, uint32_t index)
{
    return border_call_of(dialog_at(&ibcf->dialogs, index));
}

static void open_record(struct ibcf *ibcf, struct border_call *call)
{
    call->has_record = true;
    ibcf->open_records++;
}

static void close_record(struct ibcf *ibcf, struct border_call *call)
{
    ibcf->open_records -= call->has_record;
    call->has_record = false;
}

/* As it stands now. */
static bool send_record(struct ibcf *ibcf, struct border_call *call)
{
    if (!call->is_over)
        return inheritance_send(ibcf, call);
    if (call->awaits_quality)
        return true;
    if (!channel_send_record(ibcf->proxy->channel, &call->record, NULL, 0))
        return false;
    close_record(ibcf, call);
    return true;
}

void cdr_update(struct ibcf *ibcf, struct border_call *call)
{
    struct dialog *dialog = dialog_of_call(call);
    if (!ibcf_policy_of(ibcf)->keeps_records) {
        if (call->is_over)
            close_record(ibcf, call);
        return;
    }
    if (call->is_waiting || (!ibcf->first_waiting && send_record(ibcf, call)))
        return;
    dialog_hold(dialog);
    call->is_waiting = true;
    call->next_waiting = 0;
    if (ibcf->first_waiting)
        call_at(ibcf, ibcf->last_waiting)->next_waiting = dialog->index;
    else
        ibcf->first_waiting = dialog->index;
    ibcf->last_waiting = dialog->index;
}

bool cdr_flush(struct ibcf *ibcf)
{
    for (struct border_call *call; (call = call_at(ibcf, ibcf->first_waiting));) {
        if (!send_record(ibcf, call))
            return false;
        ibcf->first_waiting = call->next_waiting;
        call->is_waiting = false;
        dialog_let_go(&ibcf->dialogs, dialog_of_call(call));
    }
    return true;
}

static void note_border(struct border_call *call, const struct border_message *context)
{
    const struct border_branch *border = &context->border;
    struct call_record *record = &call->record;
    record->started = dialog_of_call(call)->started;
    record->shard = context->shard;
    record->from = border->is_outward ? border->near : border->far;
    record->to = border->is_outward ? border->far : border->near;
    record_set_text(record, RECORD_CALL_ID, context->call_id);
    record_set_text(record, RECORD_PEER_CALL_ID, context->far_call_id);
    call->knows_far_id =
        context->hidden & HIDE_CALL_ID && context->far_call_id.length <= RECORD_TEXT_SIZE;
}

/* An INVITE inside a dialog that we do not know is no attempt that anybody would count. */
void cdr_open(struct border_message *context)
{
    struct ibcf *ibcf = context->ibcf;
    const struct request *request = context->request;
    struct border_call *call = context->call;
    struct call_record *record = &call->record;
    bool is_first_branch = !fork_branch_number(request);
    if (!is_first_branch)
        dialog_of_call(call)->started -= (uint32_t)ibcf->proxy->now - request->transaction->started;
    open_record(ibcf, call);
    note_border(call, context);
    record->from = request->origin.side == SIDE_PEER ? request->origin.realm : REALM_INSIDE;
    record->is_emergency = context->service.length;
    record->is_adopted = !context->is_initial;
    const struct border_peer *sender = peer_of(context->policy, record->from);
    record_note_caller(record, request->message,
                       trust_domain_admits(sender, HEADER_P_ASSERTED_IDENTITY));
    record_note_party(record, RECORD_CALLED,
                      context->is_initial ? &request->message->uri : &request->message->to.uri);
    record_note_icid(context, call, sender);
    if (!context->is_initial)
        return;
    if (is_first_branch)
        limits_count(ibcf, record->from, PEER_ATTEMPTS_FROM);
    limits_count(ibcf, record->to, PEER_ATTEMPTS_TO);
}

void cdr_admit(struct border_message *context)
{
    struct ibcf *ibcf = context->ibcf;
    bool is_exempt = context->border.flags & ROUTE_TOKEN_PRIORITY;
    enum cause cause = !is_exempt && pool_is_down_to_reserve(&ibcf->dialogs.pool)
                           ? CAUSE_BORDER_CALLS_FULL
                           : limits_admit(ibcf, &context->call->record, is_exempt);
    context->call->is_counted = !cause;
    context_fail(context, cause);
}

/* It is part of the format of the open calls, and takes nothing that only one run knows. */
uint64_t cdr_name_of(const struct border_message *context)
{
    const struct fingerprint_key *key = &context->ibcf->proxy->lasting_key;
    bool is_outward = context->border.is_outward;
    uint64_t name = context->policy->peer_ids[context->border.far - REALM_FIRST_PEER];
    name |= (uint64_t)context->border.ordinal << PEER_ID_BITS;
    name = fingerprint_text(key, name, context->call_id);
    name = fingerprint_text(key, name, is_outward ? context->from_tag : context->to_tag);
    return fingerprint_text(key, name, is_outward ? context->to_tag : context->from_tag);
}

/* Without `first`, the response has to tell who calls whom. */
static void take_fork(struct border_call *call, const struct border_call *first,
                      const struct border_message *context)
{
    struct sip_name_addr party;
    call->secret = context->border.secret;
    call->ordinal = context->border.ordinal;
    if (first) {
        memcpy(&call->record, &first->record, record_size(&first->record));
        call->record.news = CALL_HAS_ENDED;
        call->record.quality = (struct media_quality){0};
        call->media_key = first->media_key;
        call->knows_far_id = first->knows_far_id;
        call->has_peers_icid = first->has_peers_icid;
        return;
    }
    note_border(call, context);
    call->record.is_emergency = context->is_vital;
    call->record.caller_proof = CALLER_CLAIMED;
    if (sip_address_first(context->message, HEADER_FROM, &party))
        record_note_party(&call->record, RECORD_CALLING, &party.uri);
    if (sip_address_first(context->message, HEADER_TO, &party))
        record_note_party(&call->record, RECORD_CALLED, &party.uri);
}

/* The first answer takes its attempt's record and place. Each further one is a call of its own,
 * which counts, but is too late to be refused. */
static void take_answer(struct ibcf *ibcf, struct border_call *call, struct border_call *attempt,
                        const struct border_message *context)
{
    struct dialog *dialog = dialog_of_call(call);
    struct call_record *record = &call->record;
    if (!attempt) {
        call->is_counted = !limits_admit(ibcf, record, true);
        open_record(ibcf, call);
    } else if (attempt != call) {
        call->is_counted = attempt->is_counted;
        attempt->is_counted = false;
        close_record(ibcf, attempt);
        open_record(ibcf, call);
    }
    if (attempt != call)
        record_note_icid(context, call, context->from);
    record->status = context->message->status;
    record->cause = CAUSE_NONE;
    record->answered = ibcf->proxy->now;
    record->dialog = cdr_name_of(context);
    struct border_call *twin = call_at(ibcf, dialog->older_twin);
    if (twin && twin->ordinal == call->ordinal && dialog_of_call(twin)->caller == dialog->caller)
        record->dialog = fingerprint_mix(record->dialog, dialog->serial);
    uint32_t longest = dialog->marks.is_emergency ? 0 : limits_longest_call(ibcf, record);
    dialog->latest_end = longest ? record->answered + longest : 0;
    limits_count(ibcf, record->from, PEER_ANSWERED_FROM);
    limits_count(ibcf, record->to, PEER_ANSWERED_TO);
    cdr_update(ibcf, call);
}

static enum call_end end_of(const struct dialog *dialog)
{
    static const uint8_t ends[] = {[ENDED_BY_NO_ACK] = END_NO_ACK,
                                   [ENDED_BY_SESSION_TIMER] = END_SESSION_TIMER,
                                   [ENDED_BY_SILENCE] = END_DIALOG_TIMEOUT,
                                   [ENDED_BY_TIME_LIMIT] = END_LONGEST_CALL,
                                   [ENDED_BY_DISCARD] = END_NODE_STOPPED};
    if (dialog->end == ENDED_BY_BYE || dialog->end == ENDED_BY_FAILURE)
        return dialog->ended_by == dialog->caller ? END_CALLER : END_CALLEE;
    if (dialog->end != ENDED_BY_RELEASE)
        return ends[dialog->end];
    if (dialog->release_cause == CAUSE_CALL_RELEASED)
        return END_OPERATOR;
    return dialog->release_cause == CAUSE_MEDIA_STOPPED ? END_MEDIA_STOPPED : END_MEDIA_FAILED;
}

/* Of several forks that have answered, the last to end gets the gateway's figures. */
static void await_quality(struct ibcf *ibcf, struct border_call *call)
{
    struct media_call *anchor = media_call_at(ibcf->media, call->media.call);
    bool is_last = anchor && anchor->sessions == &call->media && !call->media.next;
    if (!is_last || !anchor->is_known || anchor->record || !ibcf_policy_of(ibcf)->keeps_records ||
        call->record.end == END_NODE_STOPPED)
        return;
    anchor->record = dialog_of_call(call)->index;
    call->awaits_quality = true;
    dialog_hold(dialog_of_call(call));
}

void cdr_stop_waiting(struct ibcf *ibcf, struct border_call *call)
{
    call->awaits_quality = false;
    cdr_update(ibcf, call);
    dialog_let_go(&ibcf->dialogs, dialog_of_call(call));
}

void cdr_take_quality(struct ibcf *ibcf, uint32_t index, const struct media_quality *quality)
{
    struct border_call *call = call_at(ibcf, index);
    assert(call->awaits_quality);
    call->record.quality = *quality;
    cdr_stop_waiting(ibcf, call);
}

static void take_end(struct ibcf *ibcf, struct border_call *call, const struct dialog_event *event)
{
    const struct dialog *dialog = event->dialog;
    struct call_record *record = &call->record;
    if (call->is_counted)
        limits_release(ibcf, record);
    call->is_counted = false;
    if (event->kind == DIALOG_ABANDONED || (event->kind == DIALOG_FAILED && dialog->is_adopted)) {
        close_record(ibcf, call);
        return;
    }
    call->is_over = true;
    record->end = (uint8_t)end_of(dialog);
    if (event->kind == DIALOG_FAILED) {
        record->ended = ibcf->proxy->now;
        record->status = (uint16_t)event->status;
        record->cause = (uint16_t)event->cause;
    } else {
        record->ended = dialog->ended_at;
        await_quality(ibcf, call);
    }
    cdr_update(ibcf, call);
}

void cdr_follow_dialog(struct role *role, const struct dialog_event *event)
{
    struct ibcf *ibcf = ibcf_of(role);
    struct border_call *call = border_call_of(event->dialog);
    if (event->kind == DIALOG_FORKED)
        take_fork(call, border_call_of(event->other), event->response->run.context);
    else if (event->kind == DIALOG_ANSWERED)
        take_answer(ibcf, call, border_call_of(event->other), event->response->run.context);
    else if (event->kind == DIALOG_REFRESHED)
        cdr_update(ibcf, call);
    else if (dialog_event_is_last(event))
        take_end(ibcf, call, event);
}

void cdr_end_unknown(struct ibcf *ibcf, struct transaction *bye)
{
    const struct border_branch *border = border_branch_of(&bye->branch);
    uint64_t now = ibcf->proxy->now;
    struct border_call *call = border_call_of(dialog_create(&ibcf->dialogs, NULL, bye->shard));
    if (!call) {
        count_cause(ibcf->proxy->counters, CAUSE_BORDER_CALLS_FULL, NULL);
        return;
    }
    call->record.news = UNKNOWN_CALL_HAS_ENDED;
    call->record.dialog = dialog_transaction_of(bye)->key;
    call->record.from = border->is_outward ? border->near : border->far;
    call->record.ended = now - ((uint32_t)now - bye->started);
    call->is_over = true;
    open_record(ibcf, call);
    cdr_update(ibcf, call);
    dialog_discard(&ibcf->dialogs, dialog_of_call(call));
}

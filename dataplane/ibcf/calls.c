#include "ibcf/calls.h"

#include "proxy/priority.h"
#include "proxy/session_timer.h"

enum { ANSWER_LIMIT = 8 }; /* of one INVITE */

bool border_calls_init(struct border_calls *calls, uint32_t capacity, uint64_t now)
{
    timer_wheel_init(&calls->wheel, now);
    TAILQ_INIT(&calls->unreported);
    return pool_init(&calls->pool, capacity, sizeof(struct border_call)) &&
           index_table_init_small(&calls->index, capacity);
}

void border_calls_destroy(struct border_calls *calls)
{
    index_table_destroy(&calls->index);
    pool_destroy(&calls->pool);
}

struct border_call *border_call_of(const struct ibcf *ibcf, const struct border_transaction *border)
{
    struct border_call *call = pool_find(&ibcf->calls.pool, border->call);
    return call && call->serial == border->call_serial ? call : NULL;
}

static enum party sender_of(const struct border_transaction *border)
{
    return border->is_outward == !(border->flags & ROUTE_TOKEN_BEGAN_FAR) ? PARTY_CALLER
                                                                          : PARTY_CALLEE;
}

/* The near side is left out, as it is of a dialog's name. So the ordinals make those differ too. */
static uint64_t key_of(const struct border_message *context)
{
    const struct border_transaction *border = &context->border;
    const struct fingerprint_key *key = context->ibcf->proxy->key;
    uint64_t seed = (uint64_t)border->far << 8 | (border->flags & ROUTE_TOKEN_BEGAN_FAR);
    return fingerprint_text(key, fingerprint_text(key, seed, context->call_id),
                            sender_of(border) == PARTY_CALLER ? context->from_tag
                                                              : context->to_tag) |
           1;
}

uint32_t border_fork_of(const struct border_message *context)
{
    return (uint32_t)fingerprint_text(
               context->ibcf->proxy->key, 0,
               sender_of(&context->border) == PARTY_CALLER ? context->to_tag : context->from_tag) |
           1;
}

/* It takes nothing that only this run knows, such as the side that began the call. */
static uint64_t dialog_name_of(const struct border_message *context)
{
    const struct fingerprint_key *key = &context->ibcf->proxy->lasting_key;
    bool is_outward = context->border.is_outward;
    uint64_t name = context->policy->peer_ids[context->border.far - REALM_FIRST_PEER];
    name |= (uint64_t)context->border.ordinal << PEER_ID_BITS;
    name = fingerprint_text(key, name, context->call_id);
    name = fingerprint_text(key, name, is_outward ? context->from_tag : context->to_tag);
    return fingerprint_text(key, name, is_outward ? context->to_tag : context->from_tag);
}

static struct border_call *create(struct ibcf *ibcf)
{
    uint32_t index = pool_take(&ibcf->calls.pool);
    if (!index)
        return NULL;
    struct border_call *call = pool_at(&ibcf->calls.pool, index);
    memset(call, 0, offsetof(struct border_call, record.texts));
    call->index = index;
    call->serial = ibcf->calls.latest_serial = ibcf->calls.latest_serial % UINT32_MAX + 1;
    call->record.started = ibcf->proxy->now;
    return call;
}

static void list(struct border_message *context, struct border_call *call, uint64_t key)
{
    call->key = key;
    call->ordinal = context->border.ordinal;
    index_table_insert(&context->ibcf->calls.index, call->key, call->index);
}

struct border_call *border_call_open(struct border_message *context, struct request *request)
{
    const struct sip_message *message = request->message;
    const struct border_transaction *border = &context->border;
    context->call_key = key_of(context);
    /* An INVITE that has waited for the gateway has its call already. */
    struct border_call *call =
        request->transaction ? border_call_of(context->ibcf, &request->transaction->border) : NULL;
    if (call) {
        context->border.call = call->index;
        context->border.call_serial = call->serial;
        return call;
    }
    if (!(call = create(context->ibcf))) {
        context_fail(context, CAUSE_BORDER_CALLS_FULL);
        return NULL;
    }
    struct call_record *record = &call->record;
    /* For after the rules. */
    index_table_prefetch(&context->ibcf->calls.index, context->call_key);
    call->shard = context->shard;
    context->border.call = call->index;
    context->border.call_serial = call->serial;
    record->from = request->origin.side == SIDE_PEER ? request->origin.realm : REALM_INSIDE;
    record->to = border->is_outward ? border->far : border->near;
    record->is_emergency = context->service.length;
    call->is_vital = context->is_vital;
    record_set_text(record, RECORD_CALL_ID, context->call_id);
    record_set_text(record, RECORD_PEER_CALL_ID, context->far_call_id);
    call->secret = border->secret;
    call->knows_far_id =
        context->hidden & HIDE_CALL_ID && context->far_call_id.length <= RECORD_TEXT_SIZE;
    const struct border_peer *sender = peer_of(context->policy, record->from);
    record_note_caller(record, message, trust_domain_admits(sender, HEADER_P_ASSERTED_IDENTITY));
    record_note_party(record, RECORD_CALLED, &message->uri);
    record_note_icid(context, call, sender);
    limits_count(context->ibcf, record, PEER_ATTEMPTS_FROM, PEER_ATTEMPTS_TO);
    return call;
}

void border_call_take_ordinal(struct border_message *context)
{
    const struct border_calls *calls = &context->ibcf->calls;
    uint64_t taken = 0;
    struct index_search search = index_table_search(&calls->index, context->call_key);
    for (uint32_t index; (index = index_search_next(&search));) {
        const struct border_call *call = pool_at(&calls->pool, index);
        if (call->key == context->call_key && call->ordinal != ROUTE_TOKEN_LAST_ORDINAL)
            taken |= UINT64_C(1) << call->ordinal;
    }
    context->border.ordinal = (unsigned)__builtin_ctzll(~taken) & ROUTE_TOKEN_LAST_ORDINAL;
}

static uint8_t near_side_of(const struct border_call *call, const struct border_transaction *border)
{
    return border->flags & ROUTE_TOKEN_BEGAN_FAR ? call->record.to : call->record.from;
}

/* One that has no answer yet stands for each of its early dialogs. One that has is also found with
 * no pass, or with another branch's, so that no BYE ends a dialog and not its bill. */
static struct border_call *find(const struct border_message *context)
{
    const struct border_calls *calls = &context->ibcf->calls;
    const struct border_transaction *border = &context->border;
    struct border_call *early = NULL, *answered = NULL;
    uint64_t key = key_of(context);
    uint32_t answer = border_fork_of(context);
    struct index_search search = index_table_search(&calls->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct border_call *call = pool_at(&calls->pool, index);
        if (call->key != key || near_side_of(call, border) != border->near)
            continue;
        if (call->answer == answer && call->ordinal == border->ordinal)
            return call;
        if (call->answer == answer)
            answered = call;
        else if (!call->answer && call->ordinal == border->ordinal)
            early = call;
    }
    return answered ? answered : early;
}

struct border_call *border_call_find(struct border_message *context)
{
    struct border_call *call = context->call;
    if (!call)
        call = find(context);
    if (call)
        context->border.flags |= call->privacy;
    return call;
}

struct text border_call_far_id(struct border_message *context)
{
    const struct border_call *call = context->call = find(context);
    return call && call->knows_far_id && call->secret == context->border.secret
               ? record_text(&call->record, RECORD_PEER_CALL_ID)
               : TEXT("");
}

void border_call_anchor(struct border_message *context, struct border_call *call)
{
    struct call *anchor = context->anchor;
    call->anchor = call_share(&context->ibcf->proxy->calls, anchor->facts.handle.index);
    call->record.is_anchored = true;
    call->record.caller_side =
        context->border.flags & ROUTE_TOKEN_BEGAN_FAR ? MEDIA_OUTER : MEDIA_INNER;
    anchor->border_key = key_of(context);
    anchor->border_calls++;
}

void border_call_admit(struct border_message *context, struct border_call *call)
{
    bool is_exempt = context->border.flags & ROUTE_TOKEN_PRIORITY;
    if (call->is_counted)
        return;
    enum cause cause = !is_exempt && pool_is_down_to_reserve(&context->ibcf->calls.pool)
                           ? CAUSE_BORDER_CALLS_FULL
                           : limits_admit(context->ibcf, &call->record, is_exempt);
    call->is_counted = !cause;
    context_fail(context, cause);
}

/* A refused INVITE's transaction only keeps its copies from being recorded again. So those get half
 * of the table at most. */
void border_call_await_outcome(struct border_message *context, struct request *request,
                               struct border_call *call)
{
    const struct pool *transactions = &request->proxy->transactions.pool;
    if (pool_used(transactions) < transactions->capacity / 2)
        request_transaction(request);
    if (request->transaction) {
        call->invite = request->transaction->index;
        return;
    }
    call->record.cause = (uint16_t)context->cause;
    call->record.status = cause_describe(context->cause)->status;
    border_call_end(context->ibcf, call, END_UNANSWERED);
}

bool border_call_is_followed(struct border_message *context, const struct request *request,
                             const struct border_call *call)
{
    return leg_is_reached(context, request, call, PARTY_CALLEE - sender_of(&context->border));
}

static enum call_end end_by(enum party sender)
{
    return sender == PARTY_CALLER ? END_CALLER : END_CALLEE;
}

/* The bill stops at the first BYE, however long its answer takes, unless that is a refusal. */
static void note_bye(struct border_call *call, enum party sender, uint64_t now)
{
    if (!call->answer || call->record.ended)
        return;
    call->record.ended = now;
    call->record.end = (uint8_t)end_by(sender);
}

static void follow_dialog(struct border_message *context, const struct request *request,
                          struct border_call *call)
{
    enum sip_method method = request->message->method;
    enum party sender = sender_of(&context->border);
    if (method == METHOD_BYE) {
        context->border.answers[0] = border_fork_of(context);
        context->border.has_strayed =
            !context->to && !border_call_is_followed(context, request, call);
        note_bye(call, sender, context->ibcf->proxy->now);
    } else if (method_refreshes_target(method) && (call->answer || sender == PARTY_CALLER)) {
        leg_refresh_target(context, call, sender);
    }
    if (call->due == END_DIALOG_TIMEOUT || (call->lacks_ack && sender == PARTY_CALLER)) {
        call->lacks_ack &= sender != PARTY_CALLER;
        border_call_keep_alive(context->ibcf, call);
    }
}

void border_call_follow_request(struct border_message *context, const struct request *request,
                                struct border_call *call)
{
    const struct sip_message *message = request->message;
    enum party sender = sender_of(&context->border);
    context->border.call = call->index;
    context->border.call_serial = call->serial;
    call->privacy |= context->border.flags & ROUTE_TOKEN_PRIVACY;
    if (message->cseq > call->cseqs[sender])
        call->cseqs[sender] = message->cseq;
    if (!context->is_initial) {
        follow_dialog(context, request, call);
        return;
    }
    context_fail(context, leg_save(context, call, PARTY_CALLER));
    if (context->cause)
        return;
    record_note_party(&call->record, RECORD_SENT_TO, &request->uri);
    list(context, call, context->call_key);
    context->border.key_mark = (uint16_t)(call->key >> 16);
}

/* A further fork has answered, or the first has after we gave the INVITE up. It is a call of its
 * own, and is billed. Without the first at hand, only its callee can be sent our BYE. */
static struct border_call *open_further(struct border_message *context,
                                        const struct border_call *first)
{
    struct ibcf *ibcf = context->ibcf;
    const struct border_transaction *border = &context->border;
    struct store *store = &ibcf->proxy->store;
    struct border_call *call = create(ibcf);
    struct sip_name_addr party;
    if (!call)
        return NULL;
    if (first) {
        call->record = first->record;
        call->record.ended = 0;
        call->has_peers_icid = first->has_peers_icid;
        store_put(store, &call->legs[PARTY_CALLER],
                  store_get(store, first->legs[PARTY_CALLER], &ibcf->stored));
    } else {
        call->record.from = border->is_outward ? border->near : border->far;
        call->record.to = border->is_outward ? border->far : border->near;
        call->record.is_emergency = context->is_vital;
        call->record.caller_proof = CALLER_CLAIMED;
        record_set_text(&call->record, RECORD_CALL_ID, context->call_id);
        record_set_text(&call->record, RECORD_PEER_CALL_ID, context->far_call_id);
        if (sip_address_first(context->message, HEADER_FROM, &party))
            record_note_party(&call->record, RECORD_CALLING, &party.uri);
        if (sip_address_first(context->message, HEADER_TO, &party))
            record_note_party(&call->record, RECORD_CALLED, &party.uri);
    }
    call->shard = context->shard;
    call->secret = border->secret;
    call->cseqs[PARTY_CALLER] = first ? first->cseqs[PARTY_CALLER] : context->message->cseq;
    call->is_counted = !limits_admit(ibcf, &call->record, true);
    if (context->anchor && context->anchor->border_calls)
        border_call_anchor(context, call);
    else
        call->may_adopt = !first || first->may_adopt;
    list(context, call, key_of(context));
    return call;
}

static uint32_t shorter(uint32_t limit, const struct border_peer *peer)
{
    return peer && peer->longest_call && (!limit || peer->longest_call < limit) ? peer->longest_call
                                                                                : limit;
}

static bool has_answered_before(const struct border_message *context)
{
    const struct border_call *call = find(context);
    return call && call->answer && call->ordinal == context->border.ordinal;
}

static void answer(struct border_message *context, const struct response *response,
                   struct border_call *call)
{
    struct ibcf *ibcf = context->ibcf;
    uint32_t *answers = response->transaction->border.answers, tag = border_fork_of(context);
    if (tag == answers[0] || tag == answers[1] || (answers[1] && has_answered_before(context)))
        return;
    if (response->transaction->early_dialogs == ANSWER_LIMIT) {
        context_fail(context, CAUSE_STRAY_RESPONSE);
        return;
    }
    response->transaction->early_dialogs++;
    answers[answers[0] != 0] = tag;
    if ((!call || call->answer) && !(call = open_further(context, call))) {
        count_cause(ibcf->proxy->counters, CAUSE_BORDER_CALLS_FULL, NULL);
        return;
    }
    call->is_vital |= context->is_vital;
    uint32_t longest = call->is_vital ? 0 : shorter(shorter(0, context->from), context->to);
    enum cause cause = leg_save(context, call, PARTY_CALLEE);
    if (cause)
        count_cause(ibcf->proxy->counters, cause, NULL);
    call->answer = tag;
    call->invite = 0;
    call->record.status = context->message->status;
    call->record.answered = ibcf->proxy->now;
    call->record.dialog = dialog_name_of(context);
    call->is_unreported = context->policy->keeps_records;
    if (call->is_unreported)
        TAILQ_INSERT_TAIL(&ibcf->calls.unreported, call, link);
    call->latest_end = longest ? ibcf->proxy->now + longest : 0;
    count(ibcf->proxy->counters, COUNTER_CALLS_ANSWERED);
    limits_count(ibcf, &call->record, PEER_ANSWERED_FROM, PEER_ANSWERED_TO);
    call->session_interval = session_timer_of(response);
    call->lacks_ack = true;
    border_call_keep_alive(ibcf, call);
    if (border_call_is_doomed(call))
        timer_start(&ibcf->calls.wheel, &call->timer, ibcf->proxy->now + ACK_TIME);
}

void border_call_follow_unknown(struct border_message *context)
{
    memcpy(context->border.answers, &(uint64_t){dialog_name_of(context)}, sizeof(uint64_t));
}

void border_call_follow_response(struct border_message *context, const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    struct border_call *call = border_call_of(context->ibcf, &context->border);
    if (call) {
        call->privacy |= context->border.flags & ROUTE_TOKEN_PRIVACY;
        record_note_icid(context, call, context->from);
    }
    if (message->status / 100 != 2)
        return;
    if (transaction->method == METHOD_INVITE && transaction->is_initial) {
        /* Nobody is billed for an answer that the caller will not get, or would not know. */
        if ((uint16_t)(key_of(context) >> 16) != context->border.key_mark)
            context_fail(context, CAUSE_STRAY_RESPONSE);
        else if (sip_edit_size(context->edit) - 1 < TRANSPORT_SIZE_LIMIT)
            answer(context, response, call);
    } else if (call && call->answer && transaction->state < TRANSACTION_COMPLETED &&
               (transaction->method == METHOD_INVITE || transaction->method == METHOD_UPDATE)) {
        leg_refresh_target(context, call, PARTY_CALLEE - sender_of(&context->border));
        call->session_interval = session_timer_of(response);
        border_call_keep_alive(context->ibcf, call);
    }
}

/* A BYE that is refused ends nothing: otherwise a false one would stop the bill and not the call.
 */
static bool ends_dialog(const struct transaction *transaction, unsigned status)
{
    return transaction->method == METHOD_BYE &&
           (status / 100 == 2 || status == 481 || status == 408 ||
            transaction->cause == CAUSE_REQUEST_TIMEOUT ||
            transaction->cause == CAUSE_UNDELIVERABLE);
}

static void end_unknown(struct ibcf *ibcf, const struct transaction *bye)
{
    const struct border_transaction *border = &bye->border;
    uint64_t now = ibcf->proxy->now;
    struct border_call *call = create(ibcf);
    if (!call) {
        count_cause(ibcf->proxy->counters, CAUSE_BORDER_CALLS_FULL, NULL);
        return;
    }
    memcpy(&call->record.dialog, border->answers, sizeof call->record.dialog);
    call->record.news = UNKNOWN_CALL_HAS_ENDED;
    call->record.from = border->is_outward ? border->near : border->far;
    call->record.ended = now - ((uint32_t)now - bye->started);
    border_call_end(ibcf, call, END_CALLER);
}

static void finish_bye(struct ibcf *ibcf, struct border_call *call, const struct transaction *bye,
                       unsigned status)
{
    enum party sender = sender_of(&bye->border);
    if (!ends_dialog(bye, status)) {
        if (call->record.end == end_by(sender))
            call->record.ended = 0;
        return;
    }
    if (bye->border.has_strayed) /* someone else may have answered it */
        legs_release(ibcf, call, 1U << (PARTY_CALLEE - sender));
    border_call_end(ibcf, call, end_by(sender));
}

void border_call_finished(struct role *role, struct transaction *transaction, unsigned status)
{
    struct ibcf *ibcf = CONTAINER_OF(role, struct ibcf, role);
    struct border_call *call = border_call_of(ibcf, &transaction->border);
    if (!call) {
        if (!transaction->border.call && transaction->border.answers[0] &&
            ends_dialog(transaction, status))
            end_unknown(ibcf, transaction);
    } else if (call->invite == transaction->index) {
        call->record.cause = transaction->cause;
        call->record.status =
            transaction->cause ? cause_describe(transaction->cause)->status : (uint16_t)status;
        border_call_end(ibcf, call, END_UNANSWERED);
    } else if (transaction->method == METHOD_BYE &&
               call->answer == transaction->border.answers[0]) {
        finish_bye(ibcf, call, transaction, status);
    }
}

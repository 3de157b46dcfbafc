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

struct border_call *border_call_of(const struct ibcf *ibcf, const struct passage *passage)
{
    struct border_call *call = pool_find(&ibcf->calls.pool, passage->call);
    return call && call->serial == passage->call_serial ? call : NULL;
}

static enum party sender_of(const struct passage *passage)
{
    return passage->is_outward == !(passage->flags & PASS_BEGAN_FAR) ? PARTY_CALLER : PARTY_CALLEE;
}

/* The near side is left out, as it is of a dialog's name. So the ordinals make those differ too. */
static uint64_t key_of(const struct crossing *crossing)
{
    const struct passage *passage = &crossing->passage;
    const struct fingerprint_key *key = crossing->ibcf->proxy->key;
    uint64_t border = (uint64_t)passage->far << 8 | (passage->flags & PASS_BEGAN_FAR);
    return fingerprint_text(key, fingerprint_text(key, border, crossing->call_id),
                            sender_of(passage) == PARTY_CALLER ? crossing->from_tag
                                                               : crossing->to_tag) |
           1;
}

uint32_t border_fork_of(const struct crossing *crossing)
{
    return (uint32_t)fingerprint_text(crossing->ibcf->proxy->key, 0,
                                      sender_of(&crossing->passage) == PARTY_CALLER
                                          ? crossing->to_tag
                                          : crossing->from_tag) |
           1;
}

/* It takes nothing that only this run knows, such as the side that began the call. */
static uint64_t dialog_name_of(const struct crossing *crossing)
{
    const struct fingerprint_key *key = &crossing->ibcf->proxy->lasting_key;
    bool is_outward = crossing->passage.is_outward;
    uint64_t name = crossing->policy->peer_ids[crossing->passage.far - REALM_FIRST_PEER];
    name |= (uint64_t)crossing->passage.ordinal << PEER_ID_BITS;
    name = fingerprint_text(key, name, crossing->call_id);
    name = fingerprint_text(key, name, is_outward ? crossing->from_tag : crossing->to_tag);
    return fingerprint_text(key, name, is_outward ? crossing->to_tag : crossing->from_tag);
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

static void list(struct crossing *crossing, struct border_call *call, uint64_t key)
{
    call->key = key;
    call->ordinal = crossing->passage.ordinal;
    index_table_insert(&crossing->ibcf->calls.index, call->key, call->index);
}

struct border_call *border_call_open(struct crossing *crossing, struct request *request)
{
    const struct sip_message *message = request->message;
    const struct passage *passage = &crossing->passage;
    crossing->call_key = key_of(crossing);
    /* An INVITE that has waited for the gateway has its call already. */
    struct border_call *call = request->transaction
                                   ? border_call_of(crossing->ibcf, &request->transaction->passage)
                                   : NULL;
    if (call) {
        crossing->passage.call = call->index;
        crossing->passage.call_serial = call->serial;
        return call;
    }
    if (!(call = create(crossing->ibcf))) {
        crossing_fail(crossing, CAUSE_BORDER_CALLS_FULL);
        return NULL;
    }
    struct call_record *record = &call->record;
    /* For after the rules. */
    index_table_prefetch(&crossing->ibcf->calls.index, crossing->call_key);
    call->shard = crossing->shard;
    crossing->passage.call = call->index;
    crossing->passage.call_serial = call->serial;
    record->from = request->origin.side == SIDE_PEER ? request->origin.realm : REALM_INSIDE;
    record->to = passage->is_outward ? passage->far : passage->near;
    record->is_emergency = crossing->service.length;
    call->is_vital = crossing->is_vital;
    record_set_text(record, RECORD_CALL_ID, crossing->call_id);
    record_set_text(record, RECORD_PEER_CALL_ID, crossing->far_call_id);
    call->secret = passage->secret;
    call->knows_far_id =
        crossing->hidden & HIDE_CALL_ID && crossing->far_call_id.length <= RECORD_TEXT_SIZE;
    const struct border_peer *sender = peer_of(crossing->policy, record->from);
    record_note_caller(record, message, trust_domain_admits(sender, HEADER_P_ASSERTED_IDENTITY));
    record_note_party(record, RECORD_CALLED, &message->uri);
    record_note_icid(crossing, call, sender);
    limits_count(crossing->ibcf, record, PEER_ATTEMPTS_FROM, PEER_ATTEMPTS_TO);
    return call;
}

void border_call_take_ordinal(struct crossing *crossing)
{
    const struct border_calls *calls = &crossing->ibcf->calls;
    uint64_t taken = 0;
    struct index_search search = index_table_search(&calls->index, crossing->call_key);
    for (uint32_t index; (index = index_search_next(&search));) {
        const struct border_call *call = pool_at(&calls->pool, index);
        if (call->key == crossing->call_key && call->ordinal != PASS_LAST_ORDINAL)
            taken |= UINT64_C(1) << call->ordinal;
    }
    crossing->passage.ordinal = (unsigned)__builtin_ctzll(~taken) & PASS_LAST_ORDINAL;
}

static uint8_t near_side_of(const struct border_call *call, const struct passage *passage)
{
    return passage->flags & PASS_BEGAN_FAR ? call->record.to : call->record.from;
}

/* One that has no answer yet stands for each of its early dialogs. One that has is also found with
 * no pass, or with another branch's, so that no BYE ends a dialog and not its bill. */
static struct border_call *find(const struct crossing *crossing)
{
    const struct border_calls *calls = &crossing->ibcf->calls;
    const struct passage *passage = &crossing->passage;
    struct border_call *early = NULL, *answered = NULL;
    uint64_t key = key_of(crossing);
    uint32_t answer = border_fork_of(crossing);
    struct index_search search = index_table_search(&calls->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct border_call *call = pool_at(&calls->pool, index);
        if (call->key != key || near_side_of(call, passage) != passage->near)
            continue;
        if (call->answer == answer && call->ordinal == passage->ordinal)
            return call;
        if (call->answer == answer)
            answered = call;
        else if (!call->answer && call->ordinal == passage->ordinal)
            early = call;
    }
    return answered ? answered : early;
}

struct border_call *border_call_find(struct crossing *crossing)
{
    struct border_call *call = crossing->call;
    if (!call)
        call = find(crossing);
    if (call)
        crossing->passage.flags |= call->privacy;
    return call;
}

struct text border_call_far_id(struct crossing *crossing)
{
    const struct border_call *call = crossing->call = find(crossing);
    return call && call->knows_far_id && call->secret == crossing->passage.secret
               ? record_text(&call->record, RECORD_PEER_CALL_ID)
               : TEXT("");
}

void border_call_anchor(struct crossing *crossing, struct border_call *call)
{
    struct call *anchor = crossing->anchor;
    call->anchor = call_share(&crossing->ibcf->proxy->calls, anchor->facts.handle.index);
    call->record.is_anchored = true;
    call->record.caller_side = crossing->passage.flags & PASS_BEGAN_FAR ? MEDIA_OUTER : MEDIA_INNER;
    anchor->border_key = key_of(crossing);
    anchor->border_calls++;
}

void border_call_admit(struct crossing *crossing, struct border_call *call)
{
    bool is_exempt = crossing->passage.flags & PASS_PRIORITY;
    if (call->is_counted)
        return;
    enum cause cause = !is_exempt && pool_is_down_to_reserve(&crossing->ibcf->calls.pool)
                           ? CAUSE_BORDER_CALLS_FULL
                           : limits_admit(crossing->ibcf, &call->record, is_exempt);
    call->is_counted = !cause;
    crossing_fail(crossing, cause);
}

/* A refused INVITE's transaction only keeps its copies from being recorded again. So those get half
 * of the table at most. */
void border_call_await_outcome(struct crossing *crossing, struct request *request,
                               struct border_call *call)
{
    const struct pool *transactions = &request->proxy->transactions.pool;
    if (pool_used(transactions) < transactions->capacity / 2)
        request_transaction(request);
    if (request->transaction) {
        call->invite = request->transaction->index;
        return;
    }
    call->record.cause = (uint16_t)crossing->cause;
    call->record.status = cause_describe(crossing->cause)->status;
    border_call_end(crossing->ibcf, call, END_UNANSWERED);
}

bool border_call_is_followed(struct crossing *crossing, const struct request *request,
                             const struct border_call *call)
{
    return leg_is_reached(crossing, request, call, PARTY_CALLEE - sender_of(&crossing->passage));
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

static void follow_dialog(struct crossing *crossing, const struct request *request,
                          struct border_call *call)
{
    enum sip_method method = request->message->method;
    enum party sender = sender_of(&crossing->passage);
    if (method == METHOD_BYE) {
        crossing->passage.answers[0] = border_fork_of(crossing);
        crossing->passage.has_strayed =
            !crossing->to && !border_call_is_followed(crossing, request, call);
        note_bye(call, sender, crossing->ibcf->proxy->now);
    } else if (method_refreshes_target(method) && (call->answer || sender == PARTY_CALLER)) {
        leg_refresh_target(crossing, call, sender);
    }
    if (call->due == END_DIALOG_TIMEOUT || (call->lacks_ack && sender == PARTY_CALLER)) {
        call->lacks_ack &= sender != PARTY_CALLER;
        border_call_keep_alive(crossing->ibcf, call);
    }
}

void border_call_follow_request(struct crossing *crossing, const struct request *request,
                                struct border_call *call)
{
    const struct sip_message *message = request->message;
    enum party sender = sender_of(&crossing->passage);
    crossing->passage.call = call->index;
    crossing->passage.call_serial = call->serial;
    call->privacy |= crossing->passage.flags & PASS_PRIVACY;
    if (message->cseq > call->cseqs[sender])
        call->cseqs[sender] = message->cseq;
    if (!crossing->is_initial) {
        follow_dialog(crossing, request, call);
        return;
    }
    crossing_fail(crossing, leg_save(crossing, call, PARTY_CALLER));
    if (crossing->cause)
        return;
    record_note_party(&call->record, RECORD_SENT_TO, &request->uri);
    list(crossing, call, crossing->call_key);
    crossing->passage.key_mark = (uint16_t)(call->key >> 16);
}

/* A further fork has answered, or the first has after we gave the INVITE up. It is a call of its
 * own, and is billed. Without the first at hand, only its callee can be sent our BYE. */
static struct border_call *open_further(struct crossing *crossing, const struct border_call *first)
{
    struct ibcf *ibcf = crossing->ibcf;
    const struct passage *passage = &crossing->passage;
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
        call->record.from = passage->is_outward ? passage->near : passage->far;
        call->record.to = passage->is_outward ? passage->far : passage->near;
        call->record.is_emergency = crossing->is_vital;
        call->record.caller_proof = CALLER_CLAIMED;
        record_set_text(&call->record, RECORD_CALL_ID, crossing->call_id);
        record_set_text(&call->record, RECORD_PEER_CALL_ID, crossing->far_call_id);
        if (sip_address_first(crossing->message, HEADER_FROM, &party))
            record_note_party(&call->record, RECORD_CALLING, &party.uri);
        if (sip_address_first(crossing->message, HEADER_TO, &party))
            record_note_party(&call->record, RECORD_CALLED, &party.uri);
    }
    call->shard = crossing->shard;
    call->secret = passage->secret;
    call->cseqs[PARTY_CALLER] = first ? first->cseqs[PARTY_CALLER] : crossing->message->cseq;
    call->is_counted = !limits_admit(ibcf, &call->record, true);
    if (crossing->anchor && crossing->anchor->border_calls)
        border_call_anchor(crossing, call);
    else
        call->may_adopt = !first || first->may_adopt;
    list(crossing, call, key_of(crossing));
    return call;
}

static uint32_t shorter(uint32_t limit, const struct border_peer *peer)
{
    return peer && peer->longest_call && (!limit || peer->longest_call < limit) ? peer->longest_call
                                                                                : limit;
}

static bool has_answered_before(const struct crossing *crossing)
{
    const struct border_call *call = find(crossing);
    return call && call->answer && call->ordinal == crossing->passage.ordinal;
}

static void answer(struct crossing *crossing, const struct response *response,
                   struct border_call *call)
{
    struct ibcf *ibcf = crossing->ibcf;
    uint32_t *answers = response->transaction->passage.answers, tag = border_fork_of(crossing);
    if (tag == answers[0] || tag == answers[1] || (answers[1] && has_answered_before(crossing)))
        return;
    if (response->transaction->early_dialogs == ANSWER_LIMIT) {
        crossing_fail(crossing, CAUSE_STRAY_RESPONSE);
        return;
    }
    response->transaction->early_dialogs++;
    answers[answers[0] != 0] = tag;
    if ((!call || call->answer) && !(call = open_further(crossing, call))) {
        count_cause(ibcf->proxy->counters, CAUSE_BORDER_CALLS_FULL, NULL);
        return;
    }
    call->is_vital |= crossing->is_vital;
    uint32_t longest = call->is_vital ? 0 : shorter(shorter(0, crossing->from), crossing->to);
    enum cause cause = leg_save(crossing, call, PARTY_CALLEE);
    if (cause)
        count_cause(ibcf->proxy->counters, cause, NULL);
    call->answer = tag;
    call->invite = 0;
    call->record.status = crossing->message->status;
    call->record.answered = ibcf->proxy->now;
    call->record.dialog = dialog_name_of(crossing);
    call->is_unreported = crossing->policy->keeps_records;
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

void border_call_follow_unknown(struct crossing *crossing)
{
    memcpy(crossing->passage.answers, &(uint64_t){dialog_name_of(crossing)}, sizeof(uint64_t));
}

void border_call_follow_response(struct crossing *crossing, const struct response *response)
{
    const struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    struct border_call *call = border_call_of(crossing->ibcf, &crossing->passage);
    if (call) {
        call->privacy |= crossing->passage.flags & PASS_PRIVACY;
        record_note_icid(crossing, call, crossing->from);
    }
    if (message->status / 100 != 2)
        return;
    if (transaction->method == METHOD_INVITE && transaction->is_initial) {
        /* Nobody is billed for an answer that the caller will not get, or would not know. */
        if ((uint16_t)(key_of(crossing) >> 16) != crossing->passage.key_mark)
            crossing_fail(crossing, CAUSE_STRAY_RESPONSE);
        else if (sip_edit_size(crossing->edit) - 1 < TRANSPORT_SIZE_LIMIT)
            answer(crossing, response, call);
    } else if (call && call->answer && transaction->state < TRANSACTION_COMPLETED &&
               (transaction->method == METHOD_INVITE || transaction->method == METHOD_UPDATE)) {
        leg_refresh_target(crossing, call, PARTY_CALLEE - sender_of(&crossing->passage));
        call->session_interval = session_timer_of(response);
        border_call_keep_alive(crossing->ibcf, call);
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
    const struct passage *passage = &bye->passage;
    uint64_t now = ibcf->proxy->now;
    struct border_call *call = create(ibcf);
    if (!call) {
        count_cause(ibcf->proxy->counters, CAUSE_BORDER_CALLS_FULL, NULL);
        return;
    }
    memcpy(&call->record.dialog, passage->answers, sizeof call->record.dialog);
    call->record.news = UNKNOWN_CALL_HAS_ENDED;
    call->record.from = passage->is_outward ? passage->near : passage->far;
    call->record.ended = now - ((uint32_t)now - bye->started);
    border_call_end(ibcf, call, END_CALLER);
}

static void finish_bye(struct ibcf *ibcf, struct border_call *call, const struct transaction *bye,
                       unsigned status)
{
    enum party sender = sender_of(&bye->passage);
    if (!ends_dialog(bye, status)) {
        if (call->record.end == end_by(sender))
            call->record.ended = 0;
        return;
    }
    if (bye->passage.has_strayed) /* someone else may have answered it */
        legs_release(ibcf, call, 1U << (PARTY_CALLEE - sender));
    border_call_end(ibcf, call, end_by(sender));
}

void border_call_finished(struct role *role, struct transaction *transaction, unsigned status)
{
    struct ibcf *ibcf = CONTAINER_OF(role, struct ibcf, role);
    struct border_call *call = border_call_of(ibcf, &transaction->passage);
    if (!call) {
        if (!transaction->passage.call && transaction->passage.answers[0] &&
            ends_dialog(transaction, status))
            end_unknown(ibcf, transaction);
    } else if (call->invite == transaction->index) {
        call->record.cause = transaction->cause;
        call->record.status =
            transaction->cause ? cause_describe(transaction->cause)->status : (uint16_t)status;
        border_call_end(ibcf, call, END_UNANSWERED);
    } else if (transaction->method == METHOD_BYE &&
               call->answer == transaction->passage.answers[0]) {
        finish_bye(ibcf, call, transaction, status);
    }
}

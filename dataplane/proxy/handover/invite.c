#include "proxy/handover/invite.h"

#include "proxy/internal.h"
#include "proxy/transaction/fork.h"

/* See request_key. */
static uint64_t realm_in_key(const struct hop *upstream)
{
    return upstream->is_flow ? 0 : upstream->realm;
}

/* A request is rewritten for its next candidate by what both hops are configured with. So if one of
 * them is configured no more, the call stays with the hop that it has. */
static void transfer_candidates(struct transfer *transfer, struct branch *branch)
{
    struct serializer *serializer = &transfer->serializer;
    struct proxy *proxy = transfer->proxy;
    struct candidate candidates[ATTEMPT_LIMIT] = {0};
    struct text left = store_get(&proxy->store, branch->hops, &proxy->scratch);
    if (left.length)
        memcpy(candidates, left.data, left.length);
    bool are_configured = transfer_hop_entry(transfer, &branch->hop_entry);
    size_t count = serialize_number(serializer, left.length / sizeof *candidates, ATTEMPT_LIMIT);
    for (size_t i = 0; i < count; i++) {
        transfer_destination(transfer, &candidates[i].destination);
        are_configured &= transfer_hop_entry(transfer, &candidates[i].entry);
    }
    if (serializer_has_read(serializer) && are_configured)
        store_put(&proxy->store, &branch->hops,
                  (struct text){(const char *)candidates, count * sizeof *candidates});
}

static bool is_invite(const struct sip_message *message)
{
    return message && message->is_request && message->method == METHOD_INVITE;
}

static void transfer_branch(struct transfer *transfer, struct branch *branch)
{
    struct serializer *serializer = &transfer->serializer;
    serialize_64(serializer, &branch->nonce);
    transfer_hop(transfer, &branch->downstream);
    SERIALIZE_BIT(serializer, branch->may_fall_back);
    SERIALIZE_BIT(serializer, branch->is_brief);
    SERIALIZE_BIT(serializer, branch->drops_routes);
    SERIALIZE_BIT(serializer, branch->has_one_via);
    transfer_stored(transfer, &branch->request, TRANSPORT_SIZE_LIMIT);
    transfer_candidates(transfer, branch);
    serializer_require(serializer,
                       branch->nonce && is_invite(proxy_recall_request(transfer->proxy, branch)));
}

static void transfer_received(struct transfer *transfer, struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    struct proxy *proxy = transfer->proxy;
    struct origin origin = {0};
    struct text text = {0};
    if (serializer->out)
        text = transaction_received(proxy, invite, &origin, &proxy->received);
    transfer_origin(transfer, &origin);
    serialize_text(serializer, &text);
    if (!serializer_has_read(serializer))
        return;
    const struct text fields[] = {BYTES_OF(origin), text};
    if (!serializer_require(serializer, !store_put_fields(&proxy->store, &invite->received, fields,
                                                          LENGTH_OF(fields), SIP_SIZE_LIMIT)))
        return;
    text = transaction_received(proxy, invite, &origin, &proxy->received);
    serializer_require(serializer, !sip_parse(proxy->scanner, text, &proxy->recalled) &&
                                       is_invite(&proxy->recalled));
}

/* What a further branch needs, and the best failure of the earlier ones. */
static void transfer_forking(struct transfer *transfer, struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    if (!SERIALIZE_BIT(serializer, invite->may_fork))
        return;
    transfer_received(transfer, invite);
    serialize_8(serializer, &invite->branch_count, BRANCH_LIMIT - 1);
    transfer_stored(transfer, &invite->best, TRANSPORT_SIZE_LIMIT);
    invite->best_status = (uint16_t)serialize_number(serializer, invite->best_status, 699);
    transfer_cause(transfer, &invite->best_cause);
    serializer_require(serializer, !invite->best.first || invite->best_status >= 300);
}

/* Times are those of the monotonic clock, which both runs have. */
static void transfer_call(struct transfer *transfer, struct transaction *invite)
{
    struct serializer *serializer = &transfer->serializer;
    struct role *role = transfer->proxy->roles[invite->role];
    bool has_response = invite->state == TRANSACTION_PROCEEDING;
    serialize_flag(serializer, &has_response);
    invite->state = has_response ? TRANSACTION_PROCEEDING : TRANSACTION_CALLING;
    serialize_32(serializer, &invite->started);
    serialize_32(serializer, &invite->deadline);
    transfer_marks(transfer, &invite->marks);
    SERIALIZE_BIT(serializer, invite->has_said_trying);
    SERIALIZE_BIT(serializer, invite->is_timed);
    SERIALIZE_BIT(serializer, invite->wants_feedback);
    transfer_stored(transfer, &invite->response, SIP_SIZE_LIMIT);
    transfer_branch(transfer, &invite->branch);
    transfer_forking(transfer, invite);
    if (!serializer->is_malformed)
        role->handover->transfer(transfer, role, invite);
}

/* What is needed before its transaction can be made. */
struct heading {
    struct text role;
    uint64_t key;
    struct hop upstream;
    struct flow_id flow;
};

static void transfer_heading(struct transfer *transfer, struct heading *heading)
{
    struct serializer *serializer = &transfer->serializer;
    serialize_text(serializer, &heading->role);
    serialize_64(serializer, &heading->key);
    transfer_hop(transfer, &heading->upstream);
    serialize_32(serializer, &heading->flow.index);
    serialize_32(serializer, &heading->flow.generation);
}

void invite_write(struct transfer *transfer, struct transaction *invite)
{
    struct heading heading = {text_of(transfer->proxy->roles[invite->role]->handover->name),
                              invite->key ^ realm_in_key(&invite->upstream), invite->upstream,
                              invite->flow};
    transfer_heading(transfer, &heading);
    transfer_call(transfer, invite);
}

static const struct role *role_named(const struct proxy *proxy, struct text name)
{
    for (unsigned number = 0; number < proxy->role_count; number++) {
        const struct role *role = proxy->roles[number];
        if (role->handover && text_equal(name, text_of(role->handover->name)))
            return role;
    }
    return NULL;
}

/* As admission has it: the phone, or else the peer that has sent it, or the one that gets it. */
static uint32_t payer_of(const struct transaction *invite)
{
    if (invite->flow.index)
        return payer_for_phone(invite->flow);
    if (realm_in_key(&invite->upstream) >= REALM_FIRST_PEER)
        return payer_for_peer(invite->upstream.realm);
    if (realm_in_key(&invite->branch.downstream) >= REALM_FIRST_PEER)
        return payer_for_peer(invite->branch.downstream.realm);
    return PAYER_CORE;
}

static void resume_timer_c(struct proxy *proxy, struct transaction *invite)
{
    int32_t left = (int32_t)(invite->deadline - (uint32_t)proxy->now);
    uint32_t duration = left > 0 ? (uint32_t)left : 1;
    schedule_start(proxy, invite,
                   duration < proxy->policy->timer_c ? duration : proxy->policy->timer_c, NULL);
}

/* Its objects are charged to nobody, as if they had been taken while the tables had room. */
bool invite_read(struct transfer *transfer, uint8_t shard)
{
    struct proxy *proxy = transfer->proxy;
    struct heading heading = {0};
    transfer_heading(transfer, &heading);
    const struct role *role = role_named(proxy, heading.role);
    uint64_t key = heading.key ^ realm_in_key(&heading.upstream);
    if (transfer->serializer.is_malformed || !role || transaction_find(&proxy->transactions, key) ||
        (heading.flow.index && !flow_find(proxy->flows, heading.flow)))
        return false;
    struct transaction *invite = transaction_create(&proxy->transactions, key);
    if (!invite)
        return false;
    invite->method = METHOD_INVITE;
    invite->is_initial = true;
    invite->role = role->number;
    invite->shard = shard;
    invite->upstream = heading.upstream;
    invite->flow = heading.flow;
    transfer_call(transfer, invite);
    if (!serializer_is_done(&transfer->serializer) ||
        !transaction_inherit_branch(&proxy->transactions, invite)) {
        invite_forget(proxy, invite);
        return false;
    }
    invite->payer = payer_of(invite);
    if (invite->state == TRANSACTION_PROCEEDING)
        resume_timer_c(proxy, invite);
    return true;
}

void invite_forget(struct proxy *proxy, struct transaction *invite)
{
    struct role *role = proxy->roles[invite->role];
    role->handover->forget(role, invite);
    transaction_free(&proxy->transactions, &proxy->store, invite);
}

/* A request, from its arrival to the role's verdict: RFC 3261 16.3, 16.4 and 17.2.3. */
#include <imsedge/base/shard.h>

#include "proxy/handover/handover.h"
#include "proxy/internal.h"
#include "proxy/priority.h"
#include "proxy/routing/route.h"
#include "proxy/stop.h"

/* Unless a phone has its address to itself, the port in its Via may be a neighbour's. */
static bool owns_via_port(const struct request *request)
{
    const struct flow *flow = flow_find(request->proxy->flows, request->origin.flow);
    return flow && flow->state.association.listen_port == sip_via_port(&request->message->via);
}

/* RFC 3261 18.2.1 and 18.2.2, RFC 3581, and for phones TS 24.229 5.2.2.2, 5.2.2.6 and 5.2.6.3.1.
 * Responses go to the source address whatever the Via says, so we cannot be aimed at others. */
static void find_way_back(struct request *request)
{
    const struct sip_message *message = request->message;
    const struct origin *origin = &request->origin;
    const struct sip_via *via = &message->via;
    bool differs = !message->has_via || !sip_via_is_from(via, &origin->source.address);
    bool is_stream = origin->transport != TRANSPORT_UDP;
    struct hop *back = &request->upstream;
    *back = (struct hop){.leg = origin->leg, .transport = origin->transport};
    if (is_stream) {
        back->local_port = origin->local_port;
        back->remote_port = origin->source.port;
    }
    if (origin->sa_set) {
        request->stamp = differs ? (struct sip_stamp){&origin->source.address,
                                                      is_stream ? 0 : origin->server_port}
                                 : (struct sip_stamp){0};
        back->is_flow = true;
        back->flow = origin->flow;
        back->sa_set = is_stream || message->method == METHOD_REGISTER ? origin->sa_set : 0;
        return;
    }
    bool is_access = origin->side == SIDE_ACCESS;
    bool is_sent_from_via = !differs && !is_stream && sip_via_port(via) == origin->source.port;
    bool distrusts_via = is_access && !is_sent_from_via && (differs || !owns_via_port(request));
    bool symmetric =
        !message->has_via || via->rport.length ||
        (!is_stream && (distrusts_via || (is_access && message->method == METHOD_REGISTER)));
    request->stamp = (struct sip_stamp){differs || symmetric ? &origin->source.address : NULL,
                                        symmetric ? origin->source.port : 0};
    back->interface = origin->interface;
    back->endpoint = origin->source;
    back->realm = origin->realm;
    /* If its connection goes, we make none to a place that may be another's. */
    if (is_stream && (!message->has_via || distrusts_via))
        back->endpoint.port = 0;
    else if (is_stream || !symmetric)
        back->endpoint.port = sip_via_port(via);
}

void request_init(struct request *request, struct proxy *proxy, const struct sip_message *message,
                  const struct origin *origin)
{
    request->proxy = proxy;
    request->message = message;
    request->origin = *origin;
    request->edit = &proxy->edit;
    request->transaction = NULL;
    request->flow = NULL;
    request->role = NULL;
    request->run.trace = proxy->rule_trace;
    request->run.edit = request->edit;
    request->run.parked = NULL;
    request->run.next = NULL;
    request->run.answer = NULL;
    request->offers_feedback = proxy->policy->overload.feedback && feedback_is_offered(message) &&
                               (origin->side != SIDE_ACCESS || origin->flow.index);
    request->may_switch = request->has_routing = request->is_emergency = false;
    request->refusal_headers = (struct text){0};
    sip_edit_init(request->edit, message);

    find_way_back(request);
}

/* RFC 3261 17.2.3. ACK and CANCEL get their INVITE's key. The sender is part of it, so that one
 * phone cannot touch another's transactions; Call-ID and CSeq are too, for senders that reuse
 * branches. A later run has the same key, once it has exchanged the peer's realm in it. */
uint64_t request_key(const struct proxy *proxy, const struct sip_message *message,
                     const struct origin *origin)
{
    const struct fingerprint_key *key = &proxy->lasting_key;
    const struct sip_via *via = &message->via;
    enum sip_method method = message->method == METHOD_ACK || message->method == METHOD_CANCEL
                                 ? METHOD_INVITE
                                 : message->method;

    uint64_t hash = (uint64_t)message->cseq << 32 | (uint64_t)via->port << 16 |
                    (uint64_t)method << 2 | origin->side;
    hash = fingerprint_text(key, hash, via->branch);
    hash = fingerprint_text(key, hash, via->host);
    hash = fingerprint_text(key, hash, message->call_id);
    if (method == METHOD_OTHER)
        hash = fingerprint_text(key, hash, message->method_name);
    if (via->branch.length <= strlen(MAGIC_COOKIE) ||
        !text_starts_with(via->branch, TEXT(MAGIC_COOKIE)))
        hash = fingerprint_text(key, fingerprint_text(key, hash, message->uri.text),
                                message->from.tag);
    if (origin->sa_set)
        return fingerprint_mix(hash, (uint64_t)origin->flow.index << 32 | origin->flow.generation);
    return origin->side == SIDE_ACCESS ? fingerprint_address(key, hash, &origin->source.address)
                                       : hash ^ origin->realm;
}

struct transaction *request_transaction(struct request *request)
{
    if (request->transaction)
        return request->transaction;
    struct transaction *transaction =
        transaction_create(&request->proxy->transactions, request->key);
    if (transaction) {
        transaction->state = TRANSACTION_PARKED;
        transaction->method = (uint8_t)request->message->method;
        transaction->is_initial = !request->message->to.tag.length;
        transaction->shard = request->origin.shard;
        transaction->upstream = request->upstream;
        transaction->started = (uint32_t)request->proxy->now;
        transaction->is_timed = true;
        transaction->payer = request->proxy->shares.payer;
        transaction->role = request->role->number;
        transaction->wants_feedback = request->offers_feedback;
    }
    return request->transaction = transaction;
}

enum cause request_keep_received(struct request *request)
{
    struct transaction *transaction = request_transaction(request);
    if (!transaction)
        return CAUSE_TRANSACTIONS_FULL;
    if (transaction->received.first)
        return CAUSE_NONE;
    const struct text fields[] = {BYTES_OF(request->origin), request->message->text};
    return store_put_fields(&request->proxy->store, &transaction->received, fields,
                            LENGTH_OF(fields), SIP_SIZE_LIMIT);
}

struct text transaction_received(const struct proxy *proxy, const struct transaction *transaction,
                                 struct origin *origin, struct sip_buffer *buffer)
{
    struct text fields[2];
    assert(transaction->received.first);
    store_get_fields(&proxy->store, transaction->received, fields, LENGTH_OF(fields), buffer);
    memcpy(origin, fields[0].data, sizeof *origin);
    return fields[1];
}

/* Those that we carry out, and those that ask no more of a proxy than to pass their messages on.
 * User agents put such tags into Proxy-Require beside Require. */
static bool is_supported(struct text extension)
{
    static const char *const tags[] = {"sec-agree",
                                       "path",
                                       "privacy",
                                       "mediasec",
                                       "outbound",
                                       "gruu",
                                       "gin",
                                       "timer",
                                       "resource-priority",
                                       "histinfo",
                                       "100rel",
                                       "199",
                                       "precondition",
                                       "early-session",
                                       "replaces",
                                       "join",
                                       "tdialog",
                                       "from-change",
                                       "norefersub",
                                       "explicitsub",
                                       "nosub",
                                       "multiple-refer",
                                       "eventlist",
                                       "pref",
                                       "answermode",
                                       "ice",
                                       "trickle-ice",
                                       "sdp-anat",
                                       "uui",
                                       "geolocation",
                                       "geolocation-http",
                                       "geolocation-sip",
                                       "recipient-list-invite",
                                       "recipient-list-message",
                                       "recipient-list-subscribe"};
    for (size_t i = 0; i < LENGTH_OF(tags); i++)
        if (text_equal_nocase(extension, text_of(tags[i])))
            return true;
    return false;
}

/* RFC 3261 16.3 step 5. */
static bool requires_the_unsupported(struct request *request)
{
    struct builder header = BUILDER_OVER(request->proxy->scratch.data);
    struct sip_values values = sip_values_of(request->message, HEADER_PROXY_REQUIRE);
    for (struct text extension; sip_values_next(&values, &extension);) {
        if (is_supported(extension))
            continue;
        put_string(&header, header.length ? ", " : "Unsupported: ");
        put_text(&header, extension);
    }
    if (!header.length)
        return false;
    PUT(&header, "\r\n");
    request->refusal_headers = header.overflowed ? (struct text){0} : builder_text(&header);
    return true;
}

static struct verdict shed(struct request *request, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    if (request->offers_feedback && (cause == CAUSE_OVERLOADED || cause == CAUSE_OVERLOAD_DROPPED))
        proxy->feedback.shed++;
    if (cause != CAUSE_OVERLOAD_DROPPED)
        return verdict_reject(cause);
    admission_drop(proxy, &request->origin.source.address, request);
    return verdict_of(ACTION_TAKEN);
}

/* TS 24.229 5.1.2A.1.2 lets a phone use these, and its requests go by their Route. */
static bool is_for_home_to_resolve(const struct request *request)
{
    struct text rest = request->uri.text, scheme = text_split(&rest, ':');
    return request->origin.side == SIDE_ACCESS &&
           (SIP_TOKEN_IS(scheme, "im") || SIP_TOKEN_IS(scheme, "pres") ||
            SIP_TOKEN_IS(scheme, "mailto"));
}

static struct verdict decide(struct request *request)
{
    const struct sip_message *message = request->message;
    request_meets(request, "validation (RFC 3261 16.3)");
    if (request->uri.scheme == SCHEME_OTHER && !is_for_home_to_resolve(request))
        return verdict_reject(CAUSE_UNSUPPORTED_SCHEME);
    enum cause lateness = request->proxy->stop_stage ? stop_judge(request) : CAUSE_NONE;
    /* One that is kept will be served, so its sender must not try elsewhere. */
    if (lateness == CAUSE_LEFT_FOR_NEXT_RUN && message->method == METHOD_INVITE &&
        request->origin.transport != TRANSPORT_UDP)
        answer_request(request, 100, TEXT("Trying"));
    if (lateness)
        return verdict_reject(lateness);
    if (message->method == METHOD_OPTIONS && !request->uri.user.length && route_ends_here(request))
        return options_answer(request);
    enum cause excess = message->method == METHOD_ACK ? CAUSE_NONE : admission_judge(request);
    if (excess)
        return shed(request, excess);
    if (message->max_forwards == 0 &&
        !(message->method == METHOD_NOTIFY && route_ends_here(request)))
        return verdict_reject(CAUSE_TOO_MANY_HOPS);
    if (message->method != METHOD_ACK && requires_the_unsupported(request))
        return verdict_reject(CAUSE_UNSUPPORTED_EXTENSION);
    return request->role->request(request);
}

/* One that has no payer has not been admitted to anybody's share. */
static bool has_room_for_refusal(const struct proxy *proxy)
{
    if (proxy->shares.payer != PAYER_NOBODY)
        return !transactions_are_down_to_reserve(proxy);
    return !ledger_is_short(&proxy->transactions.ledger) && !ledger_is_short(&proxy->store.ledger);
}

static void refuse(struct request *request, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    /* Inside a dialog the refusal has no tag of ours, so only a transaction can know its ACK. */
    if (request->message->method == METHOD_INVITE && request->message->to.tag.length &&
        has_room_for_refusal(proxy))
        request_transaction(request);
    bool may_come_again =
        request->origin.transport == TRANSPORT_UDP && request->message->method != METHOD_ACK;
    if (may_come_again && !request->transaction)
        refused_note(&proxy->refused, request->key, cause,
                     proxy->now + timers_transaction(proxy_timers(proxy, &request->upstream)));
    answer_refusal(request, cause);
}

void request_conclude(struct request *request, struct verdict verdict)
{
    struct transaction *transaction = request->transaction;
    /* One that may fork is not freed by anything below. */
    bool may_fork = transaction && transaction->may_fork && verdict.action != ACTION_TAKEN;
    if (verdict.action == ACTION_FORWARD)
        verdict.cause = request_forward(request);
    else if (verdict.action == ACTION_ACCEPT)
        answer_request(request, 200, TEXT("OK"));
    if (verdict.cause)
        refuse(request, verdict.cause);
    if (may_fork && transaction->awaits_branch && !transaction_is_final(transaction))
        fork_add_branch(request->proxy, transaction);
}

/* RFC 3261 16.10. */
static void cancel(struct request *request, struct transaction *invite)
{
    if (request->proxy->stop_stage && handover_defer_cancel(request, invite))
        return;
    if (!invite) {
        answer_refusal(request, CAUSE_NOTHING_TO_CANCEL);
        return;
    }
    answer_request(request, 200, TEXT("OK"));
    if (!transaction_is_final(invite))
        fork_cancel(request->proxy, invite, request->message, TEXT(""));
}

/* Returns the worker that the request belongs to. */
static unsigned choose_role(struct request *request)
{
    const struct proxy *proxy = request->proxy;
    enum role_claim strongest = CLAIM_NONE;
    int shard = SHARD_AS_IT_CAME;
    for (unsigned i = 0; i < proxy->role_count; i++) {
        struct role *role = proxy->roles[i];
        int named = SHARD_AS_IT_CAME;
        enum role_claim claim = role->claim(role, request, &named);
        if (claim > strongest) {
            strongest = claim;
            shard = named;
            request->role = role;
        }
    }
    if (shard == SHARD_AS_IT_CAME)
        return proxy->worker;
    request->origin.shard = (uint8_t)shard;
    return shard_owner((uint8_t)shard, proxy->settings->workers);
}

unsigned request_receive(struct request *request)
{
    struct proxy *proxy = request->proxy;
    enum sip_method method = request->message->method;

    bool routable = route_read(request);
    unsigned owner = choose_role(request);
    if (owner != proxy->worker)
        return owner;

    count(proxy->counters, COUNTER_REQUESTS_RECEIVED);
    if (request->offers_feedback)
        feedback_count_received(proxy);
    if (proxy->tracer)
        trace_arrival(proxy, request->message->text, request->message, &request->origin);
    if (!request->role) {
        failure_log_arrival(proxy, CAUSE_NO_ROLE, request->message, &request->origin);
        return owner;
    }
    struct transaction *known = transaction_find(&proxy->transactions, request->key);
    if (method == METHOD_CANCEL)
        cancel(request, known);
    else if (known && !(method == METHOD_ACK && known->state == TRANSACTION_ACCEPTED))
        server_absorb(request, known);
    else if (method == METHOD_ACK ? !answer_is_acknowledged_by(request)
                                  : !server_absorb_completed(request))
        request_conclude(request, routable ? decide(request) : verdict_reject(CAUSE_BAD_ROUTE));
    return owner;
}

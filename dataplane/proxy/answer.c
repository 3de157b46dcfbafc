/* Responses that we make ourselves. A refusal has no transaction unless the request had one
 * already, so refusing takes nothing from the tables (RFC 3261 8.2.7). */

#include "proxy/internal.h"

/* What a response adds to the head of its request: status line, tag, Warning, Content-Length. */
enum { ANSWER_OVERHEAD = 512 + SIP_STAMP_SIZE + FEEDBACK_ROOM, TAG_BYTES = 8 };

#define TAG_PREFIX "edge-"
#define EXCESS_PREFIX "busy-" /* as long */

struct tag {
    char text[sizeof TAG_PREFIX - 1 + 2 * (size_t)TAG_BYTES];
};

/* A tag is a prefix, this node's mark, and as much again that comes from the request. The
 * mark tells our own refusal from one of another node's that we have relayed. */
static void put_tag_start(struct builder *out, const struct proxy *proxy, struct text prefix)
{
    put_text(out, prefix);
    put_hex(out, &proxy->mark, sizeof proxy->mark);
}

static struct text make_tag(const struct proxy *proxy, uint64_t key, bool is_excess,
                            struct tag *tag)
{
    struct builder builder = BUILDER_OVER(tag->text);
    uint64_t value = signer_disguise(&proxy->signer, key);
    put_tag_start(&builder, proxy, is_excess ? TEXT(EXCESS_PREFIX) : TEXT(TAG_PREFIX));
    put_hex(&builder, &value, TAG_BYTES - sizeof proxy->mark);
    return builder_text(&builder);
}

static bool has_own_tag(const struct proxy *proxy, const struct sip_message *ack,
                        struct text prefix)
{
    struct tag tag;
    struct builder start = BUILDER_OVER(tag.text);
    if (ack->to.tag.length != sizeof tag || !text_starts_with(ack->to.tag, prefix))
        return false;
    put_tag_start(&start, proxy, prefix);
    return text_starts_with(ack->to.tag, builder_text(&start));
}

/* An ACK with another branch than its INVITE's, or for a malformed one, does not have the key that
 * made the tag, so the tag's start decides. No dialog ever has such a tag. */
bool answer_is_acknowledged_by(const struct request *ack)
{
    return has_own_tag(ack->proxy, ack->message, TEXT(TAG_PREFIX));
}

bool answer_to_excess_is_acknowledged_by(const struct proxy *proxy,
                                         const struct sip_message *message)
{
    return message->method == METHOD_ACK && message->is_request &&
           has_own_tag(proxy, message, TEXT(EXCESS_PREFIX));
}

/* What another of our roles has sent has a transaction there, which must see the ACK. */
static bool is_refused_as_excess(const struct request *request, enum cause cause)
{
    bool is_excess = cause == CAUSE_OVERLOADED || cause == CAUSE_PHONE_RATE_EXCEEDED ||
                     cause == CAUSE_SOURCE_RATE_EXCEEDED;
    return is_excess && !request->transaction &&
           settings_interface_with(request->proxy->settings, &request->origin.source.address) < 0;
}

static void put_retry_after(struct builder *out, uint32_t seconds)
{
    if (!seconds)
        return;
    PUT(out, "Retry-After: ");
    put_number(out, seconds);
    PUT(out, "\r\n");
}

static void put_warning(struct builder *out, enum cause cause)
{
    PUT(out, "Warning: 399 imsedge \"");
    put_string(out, cause_describe(cause)->name);
    PUT(out, "\"\r\n");
}

/* From Content-Length on, unless the role has more to say. */
static struct text ending_of(struct proxy *proxy, struct role *role, const struct refusal *refusal)
{
    struct builder out = {.data = proxy->spare.data, .capacity = TRANSPORT_SIZE_LIMIT / 4};
    if (refusal->cause && role && role->explain)
        role->explain(role, refusal, &out);
    return out.length && !out.overflowed ? builder_text(&out) : TEXT(SIP_NO_BODY);
}

/* `outgoing` is NULL if there was no room to write the response. */
static void conclude(struct proxy *proxy, struct transaction *transaction, unsigned status,
                     enum cause cause, struct outgoing *outgoing)
{
    if (cause)
        server_take_failure(proxy, transaction, &(struct branch_failure){status, cause, NULL},
                            status, outgoing, NULL);
    else if (outgoing)
        server_respond(proxy, transaction, status, outgoing, NULL);
    else
        server_finish(proxy, transaction, status);
}

static void answer(struct request *request, unsigned status, struct text phrase, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    struct transaction *transaction = status >= 200 ? request->transaction : NULL;
    struct outgoing outgoing;
    struct text ending = ending_of(proxy, request->role,
                                   &(struct refusal){cause, message, &request->uri, request->flow});
    size_t size = message->head.headers_end + request->refusal_headers.length + ending.length +
                  ANSWER_OVERHEAD;
    if (!transport_open(proxy->transport, size < TRANSPORT_SIZE_LIMIT ? size : TRANSPORT_SIZE_LIMIT,
                        &outgoing)) {
        if (transaction)
            conclude(proxy, transaction, status, cause, NULL);
        return;
    }
    struct tag tag;
    struct builder *out = &outgoing.builder;
    sip_put_status_line(out, status, phrase);
    sip_put_echo(out, message, request->stamp,
                 status == 100
                     ? (struct text){0}
                     : make_tag(proxy, request->key, is_refused_as_excess(request, cause), &tag));
    if (status == 100)
        sip_put_headers(out, message, HEADERS(TIMESTAMP));
    if (cause) {
        put_warning(out, cause);
        put_retry_after(out, admission_retry_after(request, cause));
    }
    put_text(out, request->refusal_headers);
    put_text(out, ending);
    if (request->offers_feedback)
        feedback_finish_response(proxy, out, true);
    if (transaction) {
        conclude(proxy, transaction, status, cause, &outgoing);
        return;
    }
    failure_log_result(proxy, message->method, status);
    transport_send(proxy->transport, &outgoing, &request->upstream);
}

void answer_request(struct request *request, unsigned status, struct text phrase)
{
    answer(request, status, phrase, CAUSE_NONE);
}

void answer_trying(struct request *request)
{
    struct transaction *transaction = request->transaction;
    if (transaction->method == METHOD_INVITE && !transaction->has_said_trying)
        answer_request(request, 100, TEXT("Trying"));
    transaction->has_said_trying = true;
}

void answer_refusal(struct request *request, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    struct transaction *transaction = request->transaction;
    const struct cause_description *description = cause_describe(cause);
    failure_log_arrival(proxy, cause, request->message, &request->origin);
    if (description->status && request->message->method != METHOD_ACK) {
        answer(request, description->status, text_of(description->phrase), cause);
    } else if (transaction && transaction->may_fork) {
        conclude(proxy, transaction, 500, cause, NULL);
    } else if (transaction) {
        transaction->cause = (uint16_t)cause;
        if (request->role->finished)
            request->role->finished(request->role, transaction, 0);
        transaction_free(&proxy->transactions, &proxy->store, transaction);
    }
}

/* Made from the request that we sent on, as if the next hop had answered it. */
static bool write_failure(struct proxy *proxy, struct transaction *client, enum cause cause,
                          struct outgoing *outgoing)
{
    const struct cause_description *description = cause_describe(cause);
    const struct transaction *transaction = transaction_of_client(proxy, client);
    const struct sip_message *request = proxy_recall_request(proxy, &client->branch);
    struct role *role = proxy->roles[client->role];
    if (!request)
        return false;
    struct tag tag;
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    sip_put_status_line(&out, description->status, text_of(description->phrase));
    sip_put_echo(&out, request, (struct sip_stamp){0},
                 make_tag(proxy, transaction->key, false, &tag));
    put_warning(&out, cause);
    put_text(&out, ending_of(proxy, role,
                             &(struct refusal){cause, request, &request->uri,
                                               flow_find(proxy->flows, client->flow)}));

    struct sip_message message;
    struct response response;
    if (sip_parse(proxy->scanner, builder_text(&out), &message) != CAUSE_NONE)
        return false;
    response_init(&response, proxy, client, &message);
    if (role->restore && !role->restore(&response))
        return false;
    size_t size = sip_edit_size(&proxy->edit);
    if (!size || size > TRANSPORT_SIZE_LIMIT ||
        !transport_open(proxy->transport, size + FEEDBACK_ROOM, outgoing))
        return false;
    outgoing->builder.length = sip_edit_write(&proxy->edit, outgoing->builder.data);
    if (transaction->wants_feedback)
        feedback_finish_response(proxy, &outgoing->builder, true);
    return true;
}

static void fail_branch(struct proxy *proxy, struct transaction *client, enum cause cause,
                        const struct sip_message *replaced)
{
    if (client_is_local(client) || transaction_is_final(transaction_of_client(proxy, client))) {
        local_conclude(proxy, client, replaced, cause);
        return;
    }
    failure_log_outcome(proxy, cause, proxy_recall_request(proxy, &client->branch), client);

    /* RFC 4320 4.1: by the time of a 408 the sender of a non-INVITE has given up too. */
    struct branch_failure failure = {cause_describe(cause)->status, cause, replaced};
    bool is_useless = failure.status == 408 && client->method != METHOD_INVITE;
    struct outgoing outgoing;
    if (failure.status && !is_useless && write_failure(proxy, client, cause, &outgoing))
        server_take_failure(proxy, client, &failure, failure.status, &outgoing, NULL);
    else
        server_take_failure(proxy, client, &failure, 500, NULL, NULL);
}

/* A broken connection or a command may be the reason, so the worker may be busy with anybody. */
void answer_failure(struct proxy *proxy, struct transaction *client, enum cause cause,
                    const struct sip_message *replaced)
{
    uint32_t former = shares_switch_payer(&proxy->shares, client->payer);
    fail_branch(proxy, client, cause, replaced);
    shares_switch_payer(&proxy->shares, former);
}

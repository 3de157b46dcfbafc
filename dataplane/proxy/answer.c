/* Responses that we make ourselves. A refusal keeps no state unless the request had a transaction
 * already, so refusing costs no memory (RFC 3261 8.2.7). */
#include "proxy/anchoring.h"
#include "proxy/internal.h"

/* What a response adds to the head of its request: status line, tag, Warning, Content-Length. */
enum { ANSWER_OVERHEAD = 512 + SIP_STAMP_SIZE + FEEDBACK_ROOM, TAG_BYTES = 8 };

#define TAG_PREFIX "edge-"
#define EXCESS_PREFIX "busy-" /* as long */

struct tag {
    char text[sizeof TAG_PREFIX - 1 + 2 * (size_t)TAG_BYTES];
};

static struct text make_tag(const struct proxy *proxy, uint64_t key, enum cause cause,
                            struct tag *tag)
{
    struct builder builder = BUILDER_OVER(tag->text);
    uint64_t value = signer_disguise(&proxy->signer, key);
    bool is_excess = cause == CAUSE_OVERLOADED || cause == CAUSE_PHONE_RATE_EXCEEDED ||
                     cause == CAUSE_SOURCE_RATE_EXCEEDED;
    put_text(&builder, is_excess ? TEXT(EXCESS_PREFIX) : TEXT(TAG_PREFIX));
    put_hex(&builder, &value, TAG_BYTES);
    return builder_text(&builder);
}

/* An ACK with another branch than its INVITE's, or for a malformed one, does not have the key that
 * made the tag, so the prefix decides. No dialog ever has such a tag. */
bool answer_is_acknowledged_by(const struct request *ack)
{
    struct text tag = ack->message->to.tag;
    return tag.length == sizeof(struct tag) && text_starts_with(tag, TEXT(TAG_PREFIX));
}

bool answer_to_excess_is_acknowledged_by(const struct sip_message *message)
{
    return message->method == METHOD_ACK && message->is_request &&
           message->to.tag.length == sizeof(struct tag) &&
           text_starts_with(message->to.tag, TEXT(EXCESS_PREFIX));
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
static struct text ending_of(struct proxy *proxy, bool at_border, const struct refusal *refusal)
{
    struct role *role = proxy_role(proxy, at_border);
    struct builder out = {.data = proxy->spare.data, .capacity = TRANSPORT_SIZE_LIMIT / 4};
    if (refusal->cause)
        role->explain(role, refusal, &out);
    return out.length && !out.overflowed ? builder_text(&out) : TEXT(SIP_NO_BODY);
}

static void answer(struct request *request, unsigned status, struct text phrase, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    struct transaction *transaction = status >= 200 ? request->transaction : NULL;
    struct outgoing outgoing;
    struct text ending = ending_of(proxy, request->at_border,
                                   &(struct refusal){cause, message, &request->uri, request->flow});
    size_t size = message->head.headers_end + request->refusal_headers.length + ending.length +
                  ANSWER_OVERHEAD;
    if (!transport_open(proxy->transport, size < TRANSPORT_SIZE_LIMIT ? size : TRANSPORT_SIZE_LIMIT,
                        &outgoing)) {
        if (transaction)
            server_finish(proxy, transaction, status);
        return;
    }
    struct tag tag;
    struct builder *out = &outgoing.builder;
    sip_put_status_line(out, status, phrase);
    sip_put_echo(out, message, request->stamp,
                 status == 100 ? (struct text){0} : make_tag(proxy, request->key, cause, &tag));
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
        server_respond(proxy, transaction, status, &outgoing, NULL);
        return;
    }
    failure_log_result(proxy, message->method, status);
    transport_send(proxy->transport, &outgoing, &request->upstream);
}

void answer_request(struct request *request, unsigned status, struct text phrase)
{
    answer(request, status, phrase, CAUSE_NONE);
}

void answer_trying(struct request *request, struct transaction *transaction)
{
    if (transaction->method == METHOD_INVITE && !transaction->has_said_trying)
        answer_request(request, 100, TEXT("Trying"));
    transaction->has_said_trying = true;
}

void answer_refusal(struct request *request, enum cause cause)
{
    struct proxy *proxy = request->proxy;
    const struct cause_description *description = cause_describe(cause);
    failure_log_arrival(proxy, cause, request->message, &request->origin);
    if (request->transaction) {
        request->transaction->cause = (uint16_t)cause;
        anchoring_let_go(proxy, request->transaction,
                         description->status ? description->status : 500);
    }
    if (description->status && request->message->method != METHOD_ACK) {
        answer(request, description->status, text_of(description->phrase), cause);
    } else if (request->transaction) {
        if (request->transaction->is_border)
            proxy->border->finished(proxy->border, request->transaction, 0);
        transaction_free(&proxy->transactions, &proxy->store, request->transaction);
    }
}

/* Made from the request that we sent on, as if the next hop had answered it. */
static bool relay_failure(struct proxy *proxy, struct transaction *transaction, enum cause cause)
{
    const struct cause_description *description = cause_describe(cause);
    const struct sip_message *request = proxy_recall_request(proxy, transaction);
    if (!request)
        return false;
    struct tag tag;
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    sip_put_status_line(&out, description->status, text_of(description->phrase));
    sip_put_echo(&out, request, (struct sip_stamp){0},
                 make_tag(proxy, transaction->key, cause, &tag));
    put_warning(&out, cause);
    put_text(&out, ending_of(proxy, transaction->is_border,
                             &(struct refusal){cause, request, &request->uri,
                                               flow_find(proxy->flows, transaction->flow)}));

    struct sip_message message;
    struct outgoing outgoing;
    struct response response;
    if (sip_parse(proxy->scanner, builder_text(&out), &message) != CAUSE_NONE)
        return false;
    proxy_resume_response(proxy, transaction, &message, &response);
    /* The IBCF has changed what a response echoes, and changes it back. */
    if (transaction->is_border && proxy->border->response(proxy->border, &response).cause)
        return false;
    if (transaction->notes_withheld)
        proxy->role->restore(proxy->role, &response);
    size_t size = sip_edit_size(&proxy->edit);
    if (!size || size > TRANSPORT_SIZE_LIMIT ||
        !transport_open(proxy->transport, size + FEEDBACK_ROOM, &outgoing))
        return false;
    outgoing.builder.length = sip_edit_write(&proxy->edit, outgoing.builder.data);
    if (transaction->wants_feedback)
        feedback_finish_response(proxy, &outgoing.builder, true);
    server_respond(proxy, transaction, description->status, &outgoing, NULL);
    return true;
}

void answer_failure(struct proxy *proxy, struct transaction *transaction, enum cause cause)
{
    if (transaction->is_own) {
        own_conclude(proxy, transaction, NULL, cause);
        return;
    }
    failure_log_outcome(proxy, cause, proxy_recall_request(proxy, transaction), transaction);
    dialogs_end_early(&proxy->dialogs, transaction, 0);
    transaction->cause = (uint16_t)cause;

    /* RFC 4320 4.1: by the time of a 408 the sender of a non-INVITE has given up too. */
    unsigned status = cause_describe(cause)->status;
    bool useless = status == 408 && transaction->method != METHOD_INVITE;
    if (!status || useless || !relay_failure(proxy, transaction, cause))
        server_finish(proxy, transaction, 500);
}

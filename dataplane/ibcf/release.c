/* A leg has what a BYE to one party needs, as that party itself has written it. So the BYE goes as
 * it is, with nothing to hide or restore. */
#include "ibcf/calls.h"

/* LEG_SENT_TAG is the callee's tag, as the caller has got it. */
enum { LEG_CALL_ID, LEG_OWN, LEG_OTHER, LEG_ROUTE, LEG_TARGET, LEG_SENT_TAG, LEG_FIELDS };

enum { LEG_SIZE_LIMIT = 16384 };

static enum cause save(struct border_message *context, struct stored *leg,
                       const struct text *fields)
{
    struct proxy *proxy = context->ibcf->proxy;
    return store_put_fields(&proxy->store, leg, fields, LEG_FIELDS, &proxy->spare, LEG_SIZE_LIMIT);
}

enum cause leg_save(struct border_message *context, struct border_call *call, enum party party)
{
    const struct sip_message *message = context->message;
    struct builder *route = &context->scratch;
    size_t start = route->length;
    struct sip_uri target = {0};
    if (party == PARTY_CALLEE) {
        entries_put(route, start, context->recorded.items,
                    context->recorded.count ? context->above : 0, true);
    } else {
        SIP_FOR_EACH_HEADER (header, message, HEADER_RECORD_ROUTE)
            entries_put(route, start, &(struct entry){.text = sip_header_value(message, header)}, 1,
                        false);
    }
    struct text fields[LEG_FIELDS] = {
        message->call_id,
        sip_value(message, party == PARTY_CALLER ? HEADER_FROM : HEADER_TO),
        sip_value(message, party == PARTY_CALLER ? HEADER_TO : HEADER_FROM),
        text_skip(builder_text(route), start),
        sip_contact_uri(message, &target) ? target.text : TEXT(""),
        party == PARTY_CALLEE ? context->sent_tag : TEXT("")};
    return save(context, &call->legs[party], fields);
}

void leg_refresh_target(struct border_message *context, struct border_call *call, enum party party)
{
    struct text fields[LEG_FIELDS];
    struct sip_uri target;
    store_get_fields(&context->ibcf->proxy->store, call->legs[party], fields, LEG_FIELDS,
                     &context->ibcf->stored);
    if (!fields[LEG_CALL_ID].length || !sip_contact_uri(context->message, &target) ||
        text_equal(target.text, fields[LEG_TARGET]))
        return;
    fields[LEG_TARGET] = target.text;
    enum cause cause = save(context, &call->legs[party], fields);
    if (cause)
        count_cause(context->ibcf->proxy->counters, cause, NULL);
}

struct text leg_call_id(struct ibcf *ibcf, const struct border_call *call, enum party party)
{
    struct text fields[LEG_FIELDS];
    store_get_fields(&ibcf->proxy->store, call->legs[party], fields, LEG_FIELDS, &ibcf->stored);
    return fields[LEG_CALL_ID];
}

bool leg_is_reached(struct border_message *context, const struct request *request,
                    const struct border_call *call, enum party party)
{
    const struct routes *routes = &request->routes;
    struct text fields[LEG_FIELDS];
    struct sip_name_addr recorded;
    struct sip_uri target;
    store_get_fields(&request->proxy->store, call->legs[party], fields, LEG_FIELDS,
                     &context->ibcf->stored);
    for (unsigned i = routes->first; i < routes->list.count; i++)
        if (!fields[LEG_ROUTE].length || !sip_name_addr_next(&fields[LEG_ROUTE], &recorded) ||
            !text_equal_nocase(recorded.uri.host, routes->list.items[i].uri.host))
            return false;
    return !fields[LEG_ROUTE].length && sip_uri_parse(fields[LEG_TARGET], &target) &&
           text_equal_nocase(target.host, request->uri.host) &&
           text_equal(target.user, request->uri.user);
}

static void put_line(struct builder *out, const char *name, struct text value)
{
    put_string(out, name);
    put_text(out, value);
}

/* The caller's leg was saved before the callee had a tag. */
static enum cause send_bye(struct ibcf *ibcf, const struct border_call *call, enum party party,
                           struct text added_tag)
{
    struct proxy *proxy = ibcf->proxy;
    struct text fields[LEG_FIELDS];
    store_get_fields(&proxy->store, call->legs[party], fields, LEG_FIELDS, &ibcf->stored);
    struct text route = fields[LEG_ROUTE];
    struct sip_name_addr next;
    struct routing routing;
    if (!sip_uri_parse(fields[LEG_TARGET], &next.uri) ||
        (route.length && !sip_name_addr_next(&route, &next)))
        return CAUSE_UNDELIVERABLE;
    enum cause cause = routing_into_realm(
        proxy, party == PARTY_CALLER ? call->record.from : call->record.to, &next.uri, &routing);
    struct transaction *transaction = cause ? NULL : own_create(proxy, METHOD_BYE, call->shard);
    if (!transaction)
        return cause ? cause : CAUSE_TRANSACTIONS_FULL;

    struct builder out = {.data = ibcf->scratch.data, .capacity = SIP_SIZE_LIMIT};
    put_line(&out, "BYE ", fields[LEG_TARGET]);
    PUT(&out, " SIP/2.0\r\n" BLANK_VIA "Max-Forwards: 70");
    put_line(&out, fields[LEG_ROUTE].length ? "\r\nRoute: " : "", fields[LEG_ROUTE]);
    put_line(&out, "\r\nFrom: ", fields[LEG_OTHER]);
    put_line(&out, added_tag.length ? ";tag=" : "", added_tag);
    put_line(&out, "\r\nTo: ", fields[LEG_OWN]);
    put_line(&out, "\r\nCall-ID: ", fields[LEG_CALL_ID]);
    PUT(&out, "\r\nCSeq: ");
    put_number(&out, call->cseqs[PARTY_CALLEE - party] + UINT64_C(1));
    PUT(&out, " BYE\r\n" REASON_503 SIP_NO_BODY);
    transaction->is_border = true;
    own_send_to_core(proxy, transaction, builder_text(&out), &routing);
    return CAUSE_NONE;
}

void legs_release(struct ibcf *ibcf, const struct border_call *call, unsigned parties)
{
    struct text fields[LEG_FIELDS];
    char storage[LEG_SIZE_LIMIT];
    struct builder tag = BUILDER_OVER(storage);
    store_get_fields(&ibcf->proxy->store, call->legs[PARTY_CALLEE], fields, LEG_FIELDS,
                     &ibcf->stored);
    put_text(&tag, fields[LEG_SENT_TAG]);
    count(ibcf->proxy->counters, COUNTER_CALLS_RELEASED);
    for (enum party party = 0; party < PARTY_COUNT; party++) {
        enum cause cause = !(parties >> party & 1)
                               ? CAUSE_NONE
                               : send_bye(ibcf, call, party,
                                          party == PARTY_CALLER ? builder_text(&tag) : TEXT(""));
        if (cause)
            count_cause(ibcf->proxy->counters, cause, NULL);
    }
}

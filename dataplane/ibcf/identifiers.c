/* Contact and Call-ID, and the headers that refer to them.
 *
 * A Call-ID of our network's leaves as a token. One of the peer's comes in with a mark in front. So
 * each has one form on either side, and one that is named in Replaces needs no state to translate.
 */
#include "ibcf/calls.h"

bool identifiers_open(struct border_message *context, struct text text, enum sealed_kind kind,
                      struct text *opened)
{
    struct unsealed unsealed;
    enum cause earlier = context->cause;
    bool is_open = text_starts_with(text, TEXT(TOKEN_MARK)) &&
                   context_unseal(context, text_skip(text, strlen(TOKEN_MARK)), &unsealed) &&
                   unsealed.kind == kind;
    context->cause = earlier;
    if (is_open)
        *opened = unsealed.text;
    return is_open;
}

struct text identifiers_open_call_id(struct sealer *sealer, struct text call_id)
{
    struct unsealed unsealed;
    return text_starts_with(call_id, TEXT(TOKEN_MARK)) &&
                   !unseal(sealer, text_skip(call_id, strlen(TOKEN_MARK)), call_id, &unsealed)
               ? unsealed.text
               : call_id;
}

struct text identifiers_seal(struct border_message *context, enum sealed_kind kind,
                             struct text text)
{
    size_t start = context->scratch.length;
    PUT(&context->scratch, TOKEN_MARK);
    context_seal(context, kind, text, &context->scratch);
    return context_text(context, start);
}

static struct text translated(struct border_message *context, struct text call_id)
{
    struct text opened;
    if (context->is_outward)
        return text_starts_with(call_id, TEXT(FOREIGN_MARK)) &&
                       call_id.length > strlen(FOREIGN_MARK)
                   ? text_skip(call_id, strlen(FOREIGN_MARK))
                   : identifiers_seal(context, SEALED_CALL_ID, call_id);
    if (identifiers_open(context, call_id, SEALED_CALL_ID, &opened))
        return opened;
    size_t start = context->scratch.length;
    PUT(&context->scratch, FOREIGN_MARK);
    put_text(&context->scratch, call_id);
    return context_text(context, start);
}

/* Four short numbers in a row are an address, whatever parts them. */
bool identifiers_call_id_may_tell(struct text call_id)
{
    enum { ADDRESS_PARTS = 4, SHORTEST_IMEI = 14, IMSI_LENGTH = 15 };
    unsigned short_numbers = 0;
    if (text_starts_with(call_id, TEXT(TOKEN_MARK)) ||
        text_starts_with(call_id, TEXT(FOREIGN_MARK)))
        return true;
    for (const char *at = call_id.data, *end = text_end(call_id); at < end; at++) {
        const char *word = at, *digits_end = sip_span(at, end, &sip_digit_chars);
        while (at < end &&
               (ascii_is_digit(*at) || (ascii_lower(*at) >= 'a' && ascii_lower(*at) <= 'z')))
            at++;
        ptrdiff_t digits = at == digits_end ? at - word : 0;
        short_numbers = digits && digits <= 3 ? short_numbers + 1 : 0;
        if (short_numbers == ADDRESS_PARTS || digits == SHORTEST_IMEI || digits == IMSI_LENGTH ||
            (at < end && (*at == '@' || *at == '.' || *at == ':')))
            return true;
    }
    return false;
}

/* Whether the Call-IDs that a message names may have two forms, though its own has one. */
static bool translates_referred(const struct border_message *context)
{
    const struct border_peer *far = peer_of(context->policy, context->border.far);
    return context->hidden & HIDE_CALL_ID ||
           (far->spares_opaque_call_ids && context->hidden & HIDE_ROUTES);
}

static struct text translated_referred(struct border_message *context, struct text call_id)
{
    const struct border_peer *far = peer_of(context->policy, context->border.far);
    if (!translates_referred(context) ||
        (far->spares_opaque_call_ids && !identifiers_call_id_may_tell(call_id)))
        return call_id;
    return translated(context, call_id);
}

static void replace(struct border_message *context, struct text range, struct text with)
{
    put_text(sip_edit_replace(context->edit, range), with);
}

void identifiers_translate_call_id(struct border_message *context)
{
    if (!(context->hidden & (HIDE_CALL_ID | HIDE_HOSTS)))
        return;
    struct rule_trace *rule_trace = context->ibcf->proxy->rule_trace;
    const char *rule = rule_trace ? rule_trace->changes.latest_rule : NULL;
    if (rule)
        rule_trace_begin_rule(rule_trace, context->edit, RULE_HIDE_ALSO);
    if (context->hidden & HIDE_CALL_ID) {
        struct text other = context->echo[ECHO_CALL_ID];
        if (!other.length)
            other = translated(context, context->message->call_id);
        replace(context, context->message->call_id, other);
        *(context->is_outward ? &context->far_call_id : &context->call_id) = other;
    }
    tags_translate(context);
    if (rule)
        rule_trace_begin_rule(rule_trace, context->edit, rule);
}

/* With our address, so that a request for it comes here. */
static void hide_uri(struct border_message *context, const struct sip_name_addr *address)
{
    context->latest_uri = uri_without_headers(&address->uri);
    struct text token = identifiers_seal(
        context, SEALED_CONTACT | (context->from ? SEALED_UNTRUSTED : 0), context->latest_uri);
    withheld_replace_uri(context->edit, address, token, context->self);
}

/* 5.10.5 leaves a GRUU and a conference's URI alone. We do so only if they tell nothing of ours. */
static bool is_hidden_with_topology(const struct border_message *context,
                                    const struct sip_name_addr *contact)
{
    const struct sip_uri *uri = &contact->uri;
    if (!context->is_outward || !(context->hidden & HIDE_CONTACT) || !sip_uri_is_sip(uri))
        return false;
    if (host_is_private(context, uri->host) || device_is_named_by(context, uri))
        return true;
    return !privacy_spares_contact(context->message, contact) &&
           !sip_uri_parameter(uri, TEXT("gr"), NULL);
}

static void hide_contacts(struct border_message *context)
{
    struct sip_addresses contacts;
    if (!privacy_read_contacts(context->edit, &contacts))
        context_fail(context, CAUSE_BAD_CONTACT);
    for (unsigned i = 0; !context->cause && i < contacts.count; i++) {
        const struct sip_name_addr *contact = &contacts.items[i];
        if (is_hidden_with_topology(context, contact) ||
            (context->privacy & WITHHELD_IDENTITY &&
             !privacy_spares_contact(context->message, contact)))
            hide_uri(context, contact);
    }
}

static bool is_hidden_contact(const struct border_message *context, const struct sip_uri *uri)
{
    return context->from && text_starts_with(uri->user, TEXT(TOKEN_MARK)) &&
           route_is_ours(context->ibcf->proxy, uri);
}

static struct text open_contact(struct border_message *context, const struct sip_uri *uri)
{
    struct unsealed unsealed;
    if (context_unseal(context, text_skip(uri->user, strlen(TOKEN_MARK)), &unsealed) &&
        unsealed.kind == SEALED_CONTACT) /* our own hosts stay hidden from a peer in transit */
        return unsealed.is_untrusted == !!context->to ? unsealed.text : uri_without_headers(uri);
    context_fail(context, CAUSE_BORDER_TOKEN_FORGED);
    return uri_without_headers(uri);
}

void identifiers_open_uri(struct border_message *context, struct request *request)
{
    if (is_hidden_contact(context, &request->uri))
        context_change_uri(context, request, request->uri.text,
                           open_contact(context, &request->uri));
}

/* The Call-ID at the start of "Replaces=" in a URI, where it is escaped (RFC 3891 7.3). */
static void translate_escaped(struct border_message *context, struct text value)
{
    size_t start = context->scratch.length;
    const char *at = value.data, *end = text_end(value);
    for (char c; at < end; at += *at == '%' && end - at >= 3 ? 3 : 1) {
        if (*at != '%' || end - at < 3 || !text_to_bytes((struct text){at + 1, 2}, &c, 1))
            c = *at;
        if (c == ';')
            break;
        put_text(&context->scratch, (struct text){&c, 1});
    }
    tags_translate_referred(context, text_between(at, end), true);
    struct text call_id = translated_referred(context, context_text(context, start));
    struct builder *out = sip_edit_replace(context->edit, text_between(value.data, at));
    for (size_t i = 0; i < call_id.length; i++) {
        char c = call_id.data[i];
        bool is_plain = c == '~' || charset_has(&sip_host_chars, c);
        put_text(out, (struct text){is_plain ? &c : "%", 1});
        put_hex(out, &c, !is_plain);
    }
}

static void translate_referral(struct border_message *context, struct text value)
{
    struct sip_name_addr target;
    if (!sip_name_addr_next(&value, &target) || value.length) {
        if (context->is_outward && context->hidden & (HIDE_CONTACT | HIDE_CALL_ID))
            context_fail(context, CAUSE_BAD_HEADER);
        return;
    }
    const struct sip_uri *uri = &target.uri;
    if (context->is_outward && context->hidden & HIDE_CONTACT &&
        (host_is_secret(context, uri->host) || device_is_named_by(context, uri)))
        hide_uri(context, &target);
    if (is_hidden_contact(context, uri))
        withheld_restore_uri(context->edit, uri, open_contact(context, uri));
    struct text headers =
        text_skip(uri->headers, uri->headers.length && context->hidden ? 1 : uri->headers.length);
    while (headers.length) {
        struct text content = text_split(&headers, '&'), name = text_split(&content, '=');
        if (content.length && (text_equal_nocase(name, TEXT("Replaces")) ||
                               text_equal_nocase(name, TEXT("Target-Dialog"))))
            translate_escaped(context, content);
    }
}

/* The peer has sent it in the request that this answers, or as its call's. Nothing holds for a
 * whole dialog, as our core may make a new ICID for any message (4.5.2). */
static bool is_peers_icid(struct border_message *context, struct transaction *transaction,
                          struct text icid)
{
    struct ibcf *ibcf = context->ibcf;
    if (context->response &&
        text_equal(icid, store_get(&ibcf->proxy->store, border_transaction_of(transaction)->icid,
                                   &ibcf->stored)))
        return true;
    const struct border_call *call = context->opens_call ? NULL : border_call_find(context);
    return call && call->has_peers_icid &&
           text_equal(icid, record_text(&call->record, RECORD_ICID));
}

/* An ICID often has the address of its maker in it. */
static void translate_icid(struct border_message *context, struct transaction *transaction)
{
    struct text icid = sip_icid_of(context->message), opened;
    if (!icid.length)
        return;
    if (context->is_outward) {
        if (!is_peers_icid(context, transaction, sip_unquote(icid)))
            replace(context, icid, identifiers_seal(context, SEALED_ICID, icid));
    } else if (identifiers_open(context, icid, SEALED_ICID, &opened)) {
        replace(context, icid, opened);
    } else if (context->message->is_request && transaction &&
               !store_put(&context->ibcf->proxy->store, &border_transaction_of(transaction)->icid,
                          sip_unquote(icid))) {
        context_fail(context, CAUSE_MESSAGE_MEMORY_FULL);
    }
}

void identifiers_translate(struct border_message *context, struct transaction *transaction)
{
    static const enum sip_header_id referring[] = {HEADER_REPLACES, HEADER_TARGET_DIALOG,
                                                   HEADER_JOIN};
    const struct sip_message *message = context->message;
    /* A REGISTER's Contact is the phone's own address, which its home must know. */
    bool hides = context->is_outward && context->hidden & HIDE_CONTACT;
    if ((hides || context->privacy & WITHHELD_IDENTITY) && message->method != METHOD_REGISTER &&
        sip_has(message, HEADER_CONTACT))
        hide_contacts(context);
    SIP_FOR_EACH_HEADER (header, message, HEADER_REFER_TO)
        translate_referral(context, sip_header_value(message, header));
    for (size_t i = 0; context->hidden && i < LENGTH_OF(referring); i++) {
        SIP_FOR_EACH_HEADER (header, message, referring[i]) {
            struct text value = sip_header_value(message, header);
            struct text call_id = text_trim(text_split(&value, ';'));
            replace(context, call_id, translated_referred(context, call_id));
            tags_translate_referred(context, value, false);
        }
    }
    if (context->hidden & HIDE_CHARGING && !(context->edit->removed & HEADERS(P_CHARGING_VECTOR)))
        translate_icid(context, transaction);
}

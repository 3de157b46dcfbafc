/* Contact and Call-ID, and the headers that refer to them.
 *
 * A Call-ID of our network's leaves as a token. One of the peer's comes in with a mark in front. So
 * each has one form on either side, and one that is named in Replaces needs no state to translate.
 */
#include "ibcf/calls.h"

#define FOREIGN_MARK "peer~"
#define TOKEN_MARK "h-"

/* Whether it was a token of this kind. One that only looks so is the peer's own text. */
static bool open_marked(struct crossing *crossing, struct text text, enum sealed_kind kind,
                        struct text *opened)
{
    struct unsealed unsealed;
    enum cause earlier = crossing->cause;
    bool is_open = text_starts_with(text, TEXT(TOKEN_MARK)) &&
                   crossing_unseal(crossing, text_skip(text, strlen(TOKEN_MARK)), &unsealed) &&
                   unsealed.kind == kind;
    crossing->cause = earlier;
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

static struct text sealed(struct crossing *crossing, enum sealed_kind kind, struct text text)
{
    size_t start = crossing->scratch.length;
    PUT(&crossing->scratch, TOKEN_MARK);
    crossing_seal(crossing, kind, text, &crossing->scratch);
    return crossing_text(crossing, start);
}

static struct text translated(struct crossing *crossing, struct text call_id)
{
    struct text opened;
    if (crossing->is_outward)
        return text_starts_with(call_id, TEXT(FOREIGN_MARK)) &&
                       call_id.length > strlen(FOREIGN_MARK)
                   ? text_skip(call_id, strlen(FOREIGN_MARK))
                   : sealed(crossing, SEALED_CALL_ID, call_id);
    if (open_marked(crossing, call_id, SEALED_CALL_ID, &opened))
        return opened;
    size_t start = crossing->scratch.length;
    PUT(&crossing->scratch, FOREIGN_MARK);
    put_text(&crossing->scratch, call_id);
    return crossing_text(crossing, start);
}

static void replace(struct crossing *crossing, struct text range, struct text with)
{
    put_text(sip_edit_replace(crossing->edit, range), with);
}

void identifiers_translate_call_id(struct crossing *crossing)
{
    if (!(crossing->hidden & HIDE_CALL_ID))
        return;
    struct text other = crossing->echo[ECHO_CALL_ID];
    if (!other.length)
        other = translated(crossing, crossing->message->call_id);
    struct narrator *narrator = crossing->ibcf->proxy->narrator;
    const char *rule = narrator ? narrator->narrative.latest_rule : NULL;
    if (rule)
        narrator_take_rule(narrator, crossing->edit, RULE_HIDE_ALSO);
    replace(crossing, crossing->message->call_id, other);
    if (rule)
        narrator_take_rule(narrator, crossing->edit, rule);
    *(crossing->is_outward ? &crossing->far_call_id : &crossing->call_id) = other;
}

/* With our address, so that a request for it comes here. */
static void hide_uri(struct crossing *crossing, struct text uri)
{
    struct text token =
        sealed(crossing, SEALED_CONTACT | (crossing->from ? SEALED_HEARSAY : 0), uri);
    struct builder *out = sip_edit_replace(crossing->edit, uri);
    bool is_bare = uri.data[-1] != '<';
    crossing->latest_uri = uri;
    put_text(out, is_bare ? TEXT("<sip:") : TEXT("sip:"));
    put_text(out, token);
    PUT(out, "@");
    put_own_place(out, crossing->self);
    put_text(out, (struct text){">", is_bare});
}

static struct text without_headers(const struct sip_uri *uri)
{
    return (struct text){uri->text.data, uri->text.length - uri->headers.length};
}

static bool is_public(const struct sip_message *message, const struct sip_name_addr *contact)
{
    return message->status / 100 == 3 || sip_uri_parameter(&contact->uri, TEXT("gr"), NULL) ||
           (memmem(contact->parameters.data, contact->parameters.length, "sfocus",
                   strlen("sfocus")) &&
            sip_parameter_find(contact->parameters, TEXT("isfocus"), NULL));
}

/* 5.10.5 and 5.10.8 leave a GRUU and a conference's URI alone. Hiding does so only if they name no
 * host of ours. */
static void hide_contacts(struct crossing *crossing)
{
    struct sip_addresses contacts;
    if (!sip_addresses_read(crossing->message, HEADER_CONTACT, &contacts))
        crossing_fail(crossing, CAUSE_BAD_CONTACT);
    for (unsigned i = 0; !crossing->cause && i < contacts.count; i++) {
        const struct sip_name_addr *contact = &contacts.items[i];
        const struct sip_uri *uri = &contact->uri;
        if (sip_uri_is_sip(uri) &&
            ((crossing->hidden & HIDE_CONTACT && host_is_secret(crossing, uri->host)) ||
             !is_public(crossing->message, contact)))
            hide_uri(crossing, without_headers(uri));
    }
}

static bool is_hidden_contact(const struct crossing *crossing, const struct sip_uri *uri)
{
    return !crossing->is_outward && text_starts_with(uri->user, TEXT(TOKEN_MARK)) &&
           route_is_ours(crossing->ibcf->proxy, uri);
}

static struct text open_contact(struct crossing *crossing, const struct sip_uri *uri)
{
    struct unsealed unsealed;
    if (crossing_unseal(crossing, text_skip(uri->user, strlen(TOKEN_MARK)), &unsealed) &&
        unsealed.kind == SEALED_CONTACT) /* our own hosts stay hidden from a peer in transit */
        return unsealed.is_hearsay == !!crossing->to ? unsealed.text : without_headers(uri);
    crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
    return without_headers(uri);
}

void identifiers_open_uri(struct crossing *crossing, struct request *request)
{
    if (is_hidden_contact(crossing, &request->uri))
        crossing_change_uri(crossing, request, request->uri.text,
                            open_contact(crossing, &request->uri));
}

/* The Call-ID at the start of "Replaces=" in a URI, where it is escaped (RFC 3891 7.3). */
static void translate_escaped(struct crossing *crossing, struct text value)
{
    size_t start = crossing->scratch.length;
    const char *at = value.data, *end = text_end(value);
    for (char c; at < end; at += *at == '%' && end - at >= 3 ? 3 : 1) {
        if (*at != '%' || end - at < 3 || !text_to_bytes((struct text){at + 1, 2}, &c, 1))
            c = *at;
        if (c == ';')
            break;
        put_text(&crossing->scratch, (struct text){&c, 1});
    }
    struct text call_id = translated(crossing, crossing_text(crossing, start));
    struct builder *out = sip_edit_replace(crossing->edit, text_between(value.data, at));
    for (size_t i = 0; i < call_id.length; i++) {
        char c = call_id.data[i];
        bool is_plain = c == '~' || charset_has(&sip_host_chars, c);
        put_text(out, (struct text){is_plain ? &c : "%", 1});
        put_hex(out, &c, !is_plain);
    }
}

static void translate_referral(struct crossing *crossing, struct text value)
{
    struct sip_name_addr target;
    if (!sip_name_addr_parse(value, &target)) {
        crossing_fail(crossing, crossing->hidden & (HIDE_CONTACT | HIDE_CALL_ID) ? CAUSE_BAD_HEADER
                                                                                 : CAUSE_NONE);
        return;
    }
    const struct sip_uri *uri = &target.uri;
    if (crossing->is_outward && crossing->hidden & HIDE_CONTACT &&
        host_is_secret(crossing, uri->host))
        hide_uri(crossing, without_headers(uri));
    if (is_hidden_contact(crossing, uri)) {
        struct text opened = open_contact(crossing, uri);
        bool is_bare = uri->text.data[-1] != '<';
        struct builder *out = sip_edit_replace(crossing->edit, without_headers(uri));
        put_text(out, (struct text){"<", is_bare});
        put_text(out, opened);
        put_text(out, (struct text){">", is_bare});
    }
    struct text headers = uri->headers.length && crossing->hidden & HIDE_CALL_ID
                              ? text_skip(uri->headers, 1)
                              : TEXT("");
    while (headers.length) {
        struct text content = text_split(&headers, '&'), name = text_split(&content, '=');
        if (content.length && (text_equal_nocase(name, TEXT("Replaces")) ||
                               text_equal_nocase(name, TEXT("Target-Dialog"))))
            translate_escaped(crossing, content);
    }
}

/* The peer has sent it in the request that this answers, or as its call's. Nothing holds for a
 * whole dialog, as our core may make a new ICID for any message (4.5.2). */
static bool is_peers_icid(struct crossing *crossing, const struct transaction *transaction,
                          struct text icid)
{
    struct ibcf *ibcf = crossing->ibcf;
    const struct border_call *call = NULL;
    if (!crossing->message->is_request) {
        if (text_equal(icid, store_get(&ibcf->proxy->store, transaction->icid, &ibcf->stored)))
            return true;
        call = border_call_of(ibcf, &crossing->passage);
    } else if (!crossing->is_initial) {
        call = border_call_find(crossing);
    }
    return call && call->has_peers_icid &&
           text_equal(icid, record_text(&call->record, RECORD_ICID));
}

/* An ICID often has the address of its maker in it. */
static void translate_icid(struct crossing *crossing, struct transaction *transaction)
{
    struct text icid = sip_icid_of(crossing->message), opened;
    if (!icid.length)
        return;
    if (crossing->is_outward) {
        if (!is_peers_icid(crossing, transaction, sip_unquote(icid)))
            replace(crossing, icid, sealed(crossing, SEALED_ICID, icid));
    } else if (open_marked(crossing, icid, SEALED_ICID, &opened)) {
        replace(crossing, icid, opened);
    } else if (crossing->message->is_request && transaction &&
               !store_put(&crossing->ibcf->proxy->store, &transaction->icid, sip_unquote(icid))) {
        crossing_fail(crossing, CAUSE_MESSAGE_MEMORY_FULL);
    }
}

void identifiers_translate(struct crossing *crossing, struct transaction *transaction)
{
    static const enum sip_header_id referring[] = {HEADER_REPLACES, HEADER_TARGET_DIALOG,
                                                   HEADER_JOIN};
    const struct sip_message *message = crossing->message;
    /* A REGISTER's Contact is the phone's own address, which its home must know. */
    if (crossing->is_outward &&
        (crossing->hidden & HIDE_CONTACT || crossing->privacy & PRIVACY_HEADER) &&
        message->method != METHOD_REGISTER && sip_has(message, HEADER_CONTACT))
        hide_contacts(crossing);
    SIP_FOR_EACH_HEADER (header, message, HEADER_REFER_TO)
        translate_referral(crossing, sip_header_value(message, header));
    for (size_t i = 0; crossing->hidden & HIDE_CALL_ID && i < LENGTH_OF(referring); i++) {
        SIP_FOR_EACH_HEADER (header, message, referring[i]) {
            struct text value = sip_header_value(message, header);
            struct text call_id = text_trim(text_split(&value, ';'));
            replace(crossing, call_id, translated(crossing, call_id));
        }
    }
    if (crossing->hidden & HIDE_CHARGING && !(crossing->edit->removed & HEADERS(P_CHARGING_VECTOR)))
        translate_icid(crossing, transaction);
}

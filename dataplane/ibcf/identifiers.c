/* Contact and Call-ID, and the headers that refer to them.
 *
 * A Call-ID of our network's leaves as a token. One of the peer's comes in with a mark in front. So
 * each has one form on either side, and one that is named in Replaces needs no state to translate.
 */
#include "ibcf/calls.h"

#define FOREIGN_MARK "peer~"

bool identifiers_open(struct crossing *crossing, struct text text, enum sealed_kind kind,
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

struct text identifiers_seal(struct crossing *crossing, enum sealed_kind kind, struct text text)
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
                   : identifiers_seal(crossing, SEALED_CALL_ID, call_id);
    if (identifiers_open(crossing, call_id, SEALED_CALL_ID, &opened))
        return opened;
    size_t start = crossing->scratch.length;
    PUT(&crossing->scratch, FOREIGN_MARK);
    put_text(&crossing->scratch, call_id);
    return crossing_text(crossing, start);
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
static bool translates_referred(const struct crossing *crossing)
{
    const struct border_peer *far = peer_of(crossing->policy, crossing->passage.far);
    return crossing->hidden & HIDE_CALL_ID ||
           (far->spares_opaque_call_ids && crossing->hidden & HIDE_ROUTES);
}

static struct text translated_referred(struct crossing *crossing, struct text call_id)
{
    const struct border_peer *far = peer_of(crossing->policy, crossing->passage.far);
    if (!translates_referred(crossing) ||
        (far->spares_opaque_call_ids && !identifiers_call_id_may_tell(call_id)))
        return call_id;
    return translated(crossing, call_id);
}

static void replace(struct crossing *crossing, struct text range, struct text with)
{
    put_text(sip_edit_replace(crossing->edit, range), with);
}

void identifiers_translate_call_id(struct crossing *crossing)
{
    if (!(crossing->hidden & (HIDE_CALL_ID | HIDE_HOSTS)))
        return;
    struct narrator *narrator = crossing->ibcf->proxy->narrator;
    const char *rule = narrator ? narrator->narrative.latest_rule : NULL;
    if (rule)
        narrator_take_rule(narrator, crossing->edit, RULE_HIDE_ALSO);
    if (crossing->hidden & HIDE_CALL_ID) {
        struct text other = crossing->echo[ECHO_CALL_ID];
        if (!other.length)
            other = translated(crossing, crossing->message->call_id);
        replace(crossing, crossing->message->call_id, other);
        *(crossing->is_outward ? &crossing->far_call_id : &crossing->call_id) = other;
    }
    tags_translate(crossing);
    if (rule)
        narrator_take_rule(narrator, crossing->edit, rule);
}

/* With our address, so that a request for it comes here. */
static void hide_uri(struct crossing *crossing, const struct sip_name_addr *address)
{
    crossing->latest_uri = uri_without_headers(&address->uri);
    struct text token = identifiers_seal(
        crossing, SEALED_CONTACT | (crossing->from ? SEALED_HEARSAY : 0), crossing->latest_uri);
    withheld_replace_uri(crossing->edit, address, token, crossing->self);
}

/* 5.10.5 leaves a GRUU and a conference's URI alone. We do so only if they tell nothing of ours. */
static bool is_hidden_with_topology(const struct crossing *crossing,
                                    const struct sip_name_addr *contact)
{
    const struct sip_uri *uri = &contact->uri;
    if (!crossing->is_outward || !(crossing->hidden & HIDE_CONTACT) || !sip_uri_is_sip(uri))
        return false;
    if (host_is_private(crossing, uri->host) || device_is_named_by(crossing, uri))
        return true;
    return !privacy_spares_contact(crossing->message, contact) &&
           !sip_uri_parameter(uri, TEXT("gr"), NULL);
}

static void hide_contacts(struct crossing *crossing)
{
    struct sip_addresses contacts;
    if (!privacy_read_contacts(crossing->edit, &contacts))
        crossing_fail(crossing, CAUSE_BAD_CONTACT);
    for (unsigned i = 0; !crossing->cause && i < contacts.count; i++) {
        const struct sip_name_addr *contact = &contacts.items[i];
        if (is_hidden_with_topology(crossing, contact) ||
            (crossing->privacy & WITHHELD_IDENTITY &&
             !privacy_spares_contact(crossing->message, contact)))
            hide_uri(crossing, contact);
    }
}

static bool is_hidden_contact(const struct crossing *crossing, const struct sip_uri *uri)
{
    return crossing->from && text_starts_with(uri->user, TEXT(TOKEN_MARK)) &&
           route_is_ours(crossing->ibcf->proxy, uri);
}

static struct text open_contact(struct crossing *crossing, const struct sip_uri *uri)
{
    struct unsealed unsealed;
    if (crossing_unseal(crossing, text_skip(uri->user, strlen(TOKEN_MARK)), &unsealed) &&
        unsealed.kind == SEALED_CONTACT) /* our own hosts stay hidden from a peer in transit */
        return unsealed.is_hearsay == !!crossing->to ? unsealed.text : uri_without_headers(uri);
    crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
    return uri_without_headers(uri);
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
    tags_translate_referred(crossing, text_between(at, end), true);
    struct text call_id = translated_referred(crossing, crossing_text(crossing, start));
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
        if (crossing->is_outward && crossing->hidden & (HIDE_CONTACT | HIDE_CALL_ID))
            crossing_fail(crossing, CAUSE_BAD_HEADER);
        return;
    }
    const struct sip_uri *uri = &target.uri;
    if (crossing->is_outward && crossing->hidden & HIDE_CONTACT &&
        (host_is_secret(crossing, uri->host) || device_is_named_by(crossing, uri)))
        hide_uri(crossing, &target);
    if (is_hidden_contact(crossing, uri))
        withheld_restore_uri(crossing->edit, uri, open_contact(crossing, uri));
    struct text headers =
        text_skip(uri->headers, uri->headers.length && crossing->hidden ? 1 : uri->headers.length);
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
            replace(crossing, icid, identifiers_seal(crossing, SEALED_ICID, icid));
    } else if (identifiers_open(crossing, icid, SEALED_ICID, &opened)) {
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
    bool hides = crossing->is_outward && crossing->hidden & HIDE_CONTACT;
    if ((hides || crossing->privacy & WITHHELD_IDENTITY) && message->method != METHOD_REGISTER &&
        sip_has(message, HEADER_CONTACT))
        hide_contacts(crossing);
    SIP_FOR_EACH_HEADER (header, message, HEADER_REFER_TO)
        translate_referral(crossing, sip_header_value(message, header));
    for (size_t i = 0; crossing->hidden && i < LENGTH_OF(referring); i++) {
        SIP_FOR_EACH_HEADER (header, message, referring[i]) {
            struct text value = sip_header_value(message, header);
            struct text call_id = text_trim(text_split(&value, ';'));
            replace(crossing, call_id, translated_referred(crossing, call_id));
            tags_translate_referred(crossing, value, false);
        }
    }
    if (crossing->hidden & HIDE_CHARGING && !(crossing->edit->removed & HEADERS(P_CHARGING_VECTOR)))
        translate_icid(crossing, transaction);
}

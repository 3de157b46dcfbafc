/* A phone is outside the trust domain, so its far party's Privacy holds towards it as it does
 * towards a peer (RFC 3323 5, TS 24.229 4.4). A branch's note has what the phone's responses
 * must get back. What its later requests need is sealed, by a key that comes from the token key. */
#include "pcscf/pcscf.h"

/* In our entry for the core, so that a later run knows it too. */
#define ANONYMOUS_MARK "anon"

#define OUR_KEY lasting_key(0)

/* A standby gets the token key only as it takes over. */
static struct sealer *sealer_of(struct role *role)
{
    struct proxy *proxy = role->proxy;
    struct pcscf *pcscf = pcscf_of(role);
    struct sealer *sealer = &pcscf->sealer;
    if (sealer->keys.count && !memcmp(&pcscf->sealer_source, &proxy->lasting_key, sizeof(uint64_t)))
        return sealer;
    struct {
        struct fingerprint_key used_elsewhere;
        struct hiding_material material;
    } derived;
    signer_derive(&proxy->signer, &derived, sizeof derived);
    sealer_take_one_key(sealer, &(struct hiding_key){OUR_KEY, derived.material});
    explicit_bzero(&derived, sizeof derived);
    memcpy(&pcscf->sealer_source, &proxy->lasting_key, sizeof(uint64_t));
    return sealer;
}

static struct builder fresh_storage(struct role *role)
{
    return (struct builder){.data = pcscf_of(role)->opened.data, .capacity = SIP_SIZE_LIMIT};
}

static unsigned privacy_of_unknown_dialog(const struct request *request)
{
    bool was_anonymous = sip_uri_parameter(request->own_route, TEXT(ANONYMOUS_MARK), NULL);
    return PRIVACY_IF_UNKNOWN | (was_anonymous ? PRIVACY_USER : 0);
}

/* A NOTIFY may be the first that we see of its dialog, and then asks for itself. */
static bool is_of_earlier_run(const struct request *request, const struct dialog *dialog)
{
    if (dialog)
        return dialog->is_adopted;
    return request->message->to.tag.length && request->message->method != METHOD_NOTIFY;
}

enum cause privacy_mark_request(const struct request *request, struct dialog *dialog,
                                struct marks *marks)
{
    unsigned asked = privacy_asked_by(request->message), privacy = asked | marks->privacy;
    if (is_of_earlier_run(request, dialog))
        privacy |= privacy_of_unknown_dialog(request);
    marks->privacy = privacy & PRIVACY_LASTING;
    if (dialog)
        dialog->marks.privacy = marks->privacy;
    if (!(asked & PRIVACY_CRITICAL) || marks->is_emergency)
        return CAUSE_NONE;
    bool is_anchored = calls_are_anchored(request->proxy, request->flow);
    return privacy_is_beyond(request->message, asked,
                             PRIVACY_LASTING | (is_anchored ? PRIVACY_SESSION : 0))
               ? CAUSE_PRIVACY_UNAVAILABLE
               : CAUSE_NONE;
}

static enum cause hide_contacts(struct role *role, struct sip_edit *edit, struct own_uri self)
{
    const struct sip_message *message = edit->message;
    struct sip_addresses contacts;
    if (!privacy_read_contacts(edit, &contacts))
        return CAUSE_BAD_CONTACT;
    for (unsigned i = 0; i < contacts.count; i++) {
        const struct sip_name_addr *contact = &contacts.items[i];
        if (privacy_spares_contact(message, contact))
            continue;
        struct builder token = fresh_storage(role);
        PUT(&token, TOKEN_MARK);
        enum cause cause = seal(sealer_of(role), OUR_KEY, SEALED_CONTACT, message->call_id,
                                uri_without_headers(&contact->uri), &token);
        if (cause)
            return cause;
        withheld_replace_uri(edit, contact, builder_text(&token), self);
    }
    return CAUSE_NONE;
}

/* The values of all its lines, as one list. */
static struct text joined(struct builder *storage, const struct sip_message *message,
                          enum sip_header_id id, bool skips_first)
{
    size_t start = storage->length;
    struct sip_values values = sip_values_of(message, id);
    struct text value;
    if (skips_first)
        sip_values_next(&values, &value);
    while (sip_values_next(&values, &value)) {
        if (skips_first || storage->length > start)
            PUT(storage, ", ");
        put_text(storage, value);
    }
    return text_skip(builder_text(storage), start);
}

static struct text stamped_vias(struct builder *storage, const struct request *request)
{
    size_t start = storage->length;
    sip_put_stamped_via(storage, &request->message->via, request->stamp);
    joined(storage, request->message, HEADER_VIA, true);
    return text_skip(builder_text(storage), start);
}

static enum cause record_route(struct request *request, struct withheld withheld)
{
    struct builder *out = sip_edit_prepend(request->edit, HEADER_RECORD_ROUTE);
    enum cause cause = CAUSE_NONE;
    PUT(out, "Record-Route: ");
    resumption_put_request_entry(out, request);
    if (withheld.from.length || withheld.route.length)
        cause = withheld_put(out, sealer_of(request->role), OUR_KEY, request->message->call_id,
                             withheld);
    PUT(out, ">\r\n");
    return cause;
}

static enum cause note(struct request *request, const struct text fields[NOTE_FIELDS])
{
    struct proxy *proxy = request->proxy;
    struct branch *branch = &request->transaction->branch;
    branch->has_one_via = fields[NOTE_VIAS].length > 0;
    bool withholds = branch->has_one_via || fields[NOTE_FROM].length || fields[NOTE_TO].length;
    phone_branch_of(branch)->notes_withheld = withholds;
    if (withholds)
        return store_put_fields(&proxy->store, &branch->note, fields, NOTE_FIELDS, SIP_SIZE_LIMIT);
    if (fields[NOTE_ASSERTED].length &&
        !store_put(&proxy->store, &branch->note, fields[NOTE_ASSERTED]))
        return CAUSE_MESSAGE_MEMORY_FULL;
    return CAUSE_NONE;
}

enum cause privacy_send_request(struct request *request, struct marks marks, struct text asserted)
{
    struct proxy *proxy = request->proxy;
    struct sip_edit *edit = request->edit;
    const struct sip_message *message = request->message;
    struct text fields[NOTE_FIELDS] = {[NOTE_ASSERTED] = asserted};
    struct withheld withheld = {0};
    enum cause cause = CAUSE_NONE;
    bool changes_from = trust_screen_withholding(edit, proxy, marks.privacy);

    if (marks.privacy)
        request_meets(request, "privacy (RFC 3323)");
    if (marks.privacy & WITHHELD_IDENTITY &&
        (cause = hide_contacts(request->role, edit, request->self)))
        return cause;
    if (marks.privacy & PRIVACY_USER && privacy_hide_from(edit, message->from.tag))
        withheld.from = sip_value(message, HEADER_FROM);
    if (changes_from || withheld.from.length)
        fields[NOTE_FROM] = sip_value(message, HEADER_FROM);
    if (marks.privacy & PRIVACY_HEADER) {
        struct builder storage = {.data = proxy->spare.data, .capacity = SIP_SIZE_LIMIT};
        fields[NOTE_VIAS] = stamped_vias(&storage, request);
        fields[NOTE_RECORDED] = withheld.route =
            joined(&storage, message, HEADER_RECORD_ROUTE, false);
        sip_edit_remove(edit, HEADERS(VIA) | HEADERS(RECORD_ROUTE));
        if (storage.overflowed)
            return CAUSE_MESSAGE_TOO_LARGE;
    }

    request_meets(request, "staying on the route (TS 24.229 5.2.6.4.3)");
    if (record_route_is_due(message) && (cause = record_route(request, withheld)))
        return cause;
    return request->transaction ? note(request, fields) : CAUSE_NONE;
}

static struct text noted(const struct response *response, size_t field)
{
    struct text fields[NOTE_FIELDS];
    if (!phone_branch_of(response->branch)->notes_withheld)
        return TEXT("");
    store_get_fields(&response->proxy->store, response->branch->note, fields, NOTE_FIELDS,
                     &pcscf_of(response->role)->noted);
    return fields[field];
}

struct text privacy_noted_identity(const struct response *response)
{
    if (phone_branch_of(response->branch)->notes_withheld)
        return noted(response, NOTE_ASSERTED);
    return store_get(&response->proxy->store, response->branch->note, &response->proxy->scratch);
}

void privacy_restore_response(struct response *response)
{
    struct text vias = noted(response, NOTE_VIAS);
    struct text from = noted(response, NOTE_FROM);
    if (from.length)
        put_text(sip_edit_replace(response->edit, sip_value(response->message, HEADER_FROM)), from);
    struct text to = noted(response, NOTE_TO);
    if (to.length)
        put_text(sip_edit_replace(response->edit, sip_value(response->message, HEADER_TO)), to);
    if (!vias.length)
        return;
    response->rewrites_vias = true;
    sip_edit_remove(response->edit, HEADERS(VIA));
    struct builder *out = sip_edit_prepend(response->edit, HEADER_VIA);
    PUT(out, "Via: ");
    put_text(out, vias);
    PUT(out, "\r\n");
}

struct text privacy_withheld_route(const struct response *response)
{
    return noted(response, NOTE_RECORDED);
}

void privacy_end_entry(struct builder *out, struct response *response)
{
    struct text list = noted(response, NOTE_RECORDED);
    if (response->transaction->marks.privacy & PRIVACY_USER)
        PUT(out, ";" ANONYMOUS_MARK);
    PUT(out, ">");
    if (!list.length)
        return;
    PUT(out, ", ");
    put_text(out, list);
}

/* A callee asks in its response. That holds for the rest of the dialog too. */
static unsigned privacy_of_response(struct response *response, const struct flow *flow)
{
    struct marks *marks = &response->transaction->marks;

    unsigned asked = privacy_asked_by(response->message);
    if (!(asked & PRIVACY_LASTING))
        return marks->privacy;
    marks->privacy |= asked & PRIVACY_LASTING;
    struct dialog *dialog =
        dialogs_find(pcscf_of(response->role), flow,
                     dialogs_key_of(response->proxy, flow, response->message, true));
    if (dialog)
        dialog->marks.privacy |= asked & PRIVACY_LASTING;
    return marks->privacy;
}

/* The entries above ours, as the phone's requests would have them. */
static struct text route_beyond(struct role *role, const struct sip_addresses *record_route,
                                unsigned own)
{
    struct builder list = fresh_storage(role);
    for (unsigned i = own; i--;) {
        put_text(&list, record_route->items[i].text);
        put_text(&list, (struct text){", ", i ? 2 : 0});
    }
    return builder_text(&list);
}

enum cause privacy_send_response(struct response *response, const struct flow *flow,
                                 const struct sip_addresses *record_route, int own)
{
    struct proxy *proxy = response->proxy;
    struct sip_edit *edit = response->edit;
    unsigned privacy = privacy_of_response(response, flow);
    enum cause cause = CAUSE_NONE;
    trust_screen_withholding(edit, proxy, privacy);
    if (phone_branch_of(response->branch)->notes_withheld)
        privacy_restore_response(response);
    if (privacy & WITHHELD_IDENTITY &&
        (cause = hide_contacts(response->role, edit, uri_towards_phone(proxy, flow))))
        return cause;
    if (privacy & PRIVACY_HEADER)
        sip_edit_remove(edit, HEADERS(RECORD_ROUTE));
    if (own < 0)
        return CAUSE_NONE;
    if (!(privacy & PRIVACY_HEADER)) {
        struct builder *out = sip_edit_replace(edit, record_route->items[own].text);
        resumption_put_response_entry(out, response, flow, record_route, (unsigned)own);
        PUT(out, ">");
        return CAUSE_NONE;
    }
    struct withheld withheld = {.route = route_beyond(response->role, record_route, (unsigned)own)};
    struct builder *out = sip_edit_prepend(edit, HEADER_RECORD_ROUTE);
    PUT(out, "Record-Route: ");
    resumption_put_response_entry(out, response, flow, record_route, (unsigned)own);
    cause =
        withheld_put(out, sealer_of(response->role), OUR_KEY, response->message->call_id, withheld);
    PUT(out, ">\r\n");
    return cause;
}

/* Empty unless the URI is a Contact that we have hidden. */
static struct text opened_contact(struct request *request, const struct sip_uri *uri,
                                  struct builder *storage)
{
    struct unsealed unsealed;
    if (!text_starts_with(uri->user, TEXT(TOKEN_MARK)) || !route_is_ours(request->proxy, uri) ||
        unseal(sealer_of(request->role), text_skip(uri->user, strlen(TOKEN_MARK)),
               request->message->call_id, &unsealed) ||
        unsealed.kind != SEALED_CONTACT)
        return TEXT("");
    return put_kept(storage, unsealed.text);
}

/* RFC 5379 5.3.4: a transfer names its target by that Contact. */
static void open_referral(struct request *request, struct builder *storage)
{
    struct sip_name_addr target;
    if (!sip_address_first(request->message, HEADER_REFER_TO, &target))
        return;
    struct text opened = opened_contact(request, &target.uri, storage);
    if (opened.length)
        withheld_restore_uri(request->edit, &target.uri, opened);
}

/* Our usual entry has no parameter but "lr", a transport and its proof. */
static bool may_have_withheld(const struct sip_uri *own)
{
    return own && own->parameters.length > strlen(";transport=tcp;lr;dp=0123456789abcdef01234567");
}

enum cause privacy_open_request(struct request *request)
{
    const struct sip_message *message = request->message;
    struct builder storage = fresh_storage(request->role);
    struct sip_uri target;
    struct withheld withheld;
    if (sip_uri_parse(opened_contact(request, &request->uri, &storage), &target))
        request->uri = target;
    if (message->method == METHOD_REFER)
        open_referral(request, &storage);
    if (!message->to.tag.length || !may_have_withheld(request->own_route))
        return CAUSE_NONE;
    if (withheld_open(&withheld, sealer_of(request->role), message->call_id,
                      request->own_route->parameters, &storage))
        return CAUSE_DIALOG_ROUTE_MISMATCH;
    withheld_restore_to(request->edit, withheld.from, message->to.tag);
    if (withheld.route.length)
        route_replace(request, withheld.route);
    return CAUSE_NONE;
}

enum cause privacy_note_request(struct request *request, struct marks marks)
{
    if (!marks.privacy || !request->transaction)
        return CAUSE_NONE;
    return note(request,
                (struct text[NOTE_FIELDS]){[NOTE_TO] = sip_value(request->message, HEADER_TO)});
}

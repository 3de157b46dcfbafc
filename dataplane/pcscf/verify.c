/* TS 24.229 5.2.6.4.4 steps 2 and 3: a phone may not steer its response, or the dialog.
 *
 * Phones copy these lists byte for byte, so a fingerprint settles nearly every case. Otherwise the
 * stored request is compared value by value, and the response's spelling is remembered for its
 * retransmissions, which may come after the request is gone. The fingerprints are the same in a run
 * that is handed the call. */
#include "pcscf/pcscf.h"

static uint64_t fingerprint_values(const struct proxy *proxy, const struct sip_message *message,
                                   enum sip_header_id id, unsigned skipped)
{
    uint64_t hash = 1;
    struct sip_values values = sip_values_of(message, id);
    struct text value;
    for (unsigned position = 0; sip_values_next(&values, &value); position++)
        if (position >= skipped)
            hash = fingerprint_text(&proxy->lasting_key, hash, value);
    return hash;
}

/* Within a dialog the To tag is given too. */
static uint64_t fingerprint_identity(const struct proxy *proxy, const struct sip_message *message,
                                     bool is_initial)
{
    uint64_t hash = fingerprint_text(&proxy->lasting_key, message->cseq, message->call_id);
    hash = fingerprint_text(&proxy->lasting_key, hash, message->from.tag);
    return is_initial ? hash : fingerprint_text(&proxy->lasting_key, hash, message->to.tag);
}

void verify_prepare(const struct request *request)
{
    struct transaction *transaction = request->transaction;
    struct phone_branch *branch = phone_branch_of(&transaction->branch);
    const struct sip_message *message = request->message;
    /* A stamped Via is not spelled as it came, so its first response takes the long way. */
    branch->vias = sip_stamp_changes(&message->via, request->stamp)
                       ? 0
                       : fingerprint_values(request->proxy, message, HEADER_VIA, 0);
    branch->record_routes = fingerprint_values(request->proxy, message, HEADER_RECORD_ROUTE, 0);
    branch->identity = fingerprint_identity(request->proxy, message, transaction->is_initial);
}

static bool same_via(struct text a, struct text b)
{
    struct sip_via x, y;
    return text_equal(a, b) ||
           (sip_via_next(&a, &x) && sip_via_next(&b, &y) && sip_via_equal(&x, &y));
}

static bool same_vias(const struct sip_message *request, const struct sip_message *response)
{
    struct sip_values sent = sip_values_of(request, HEADER_VIA);
    struct sip_values returned = sip_values_of(response, HEADER_VIA);
    struct text a, b;
    /* Ours is on top. It has been matched by its branch, and phones add "received" to it. */
    for (bool is_ours = true; sip_values_next(&sent, &a); is_ours = false)
        if (!sip_values_next(&returned, &b) || (!is_ours && !same_via(a, b)))
            return false;
    return !sip_values_next(&returned, &b);
}

enum cause verify_vias(struct response *response)
{
    struct phone_branch *branch = phone_branch_of(response->branch);
    const struct sip_message *message = response->message;
    if (fingerprint_identity(response->proxy, message, response->transaction->is_initial) !=
        branch->identity)
        return CAUSE_RESPONSE_DIALOG_MISMATCH;
    uint64_t vias = fingerprint_values(response->proxy, message, HEADER_VIA, 1);
    if (vias == branch->vias)
        return CAUSE_NONE;
    const struct sip_message *request = proxy_recall_request(response->proxy, response->branch);
    if (!request || !same_vias(request, message))
        return CAUSE_RESPONSE_VIA_MISMATCH;
    branch->vias = vias;
    return CAUSE_NONE;
}

static bool same_route(const struct sip_name_addr *a, const struct sip_name_addr *b)
{
    return sip_uri_equal(&a->uri, &b->uri) && sip_uri_parameters_equal(&a->uri, &b->uri) &&
           text_equal_nocase(a->parameters, b->parameters);
}

/* Entries above ours are the phone's side of the route, and its own affair. Below ours nothing may
 * change: the clause would allow insertions there, but they could only be a detour in the core. */
enum cause verify_record_route(struct response *response, const struct sip_addresses *record_route,
                               unsigned own)
{
    struct phone_branch *branch = phone_branch_of(response->branch);
    uint64_t hash =
        fingerprint_values(response->proxy, response->message, HEADER_RECORD_ROUTE, own + 1);
    if (hash == branch->record_routes)
        return CAUSE_NONE;
    const struct sip_message *request = proxy_recall_request(response->proxy, response->branch);
    struct sip_addresses sent;
    if (!request || !sip_addresses_read(request, HEADER_RECORD_ROUTE, &sent) ||
        sent.count != record_route->count - own)
        return CAUSE_RECORD_ROUTE_MISMATCH;
    for (unsigned i = 1; i < sent.count; i++)
        if (!same_route(&sent.items[i], &record_route->items[own + i]))
            return CAUSE_RECORD_ROUTE_MISMATCH;
    branch->record_routes = hash;
    return CAUSE_NONE;
}

/* Dialogs outlive the process without being stored. The Record-Route entry that a phone gets has a
 * proof of what we would check its requests against (TS 24.229 5.2.6.3.5), so a later run can make
 * the dialog again from the phone's next request.
 *
 * It is the parameter "dp": 12 bytes in hexadecimal. They are the version, the marks, the low half
 * of the epoch (2, big-endian), and a MAC (8) over those, the flow, the Call-ID, the far tag and
 * the route set. Where that is empty, the far party's host and port stand in for it. Format 2 takes
 * each route by its value, and format 1, which is only read, by its text. */
#include <openssl/crypto.h>

#include "pcscf/flow_secret.h"
#include "pcscf/pcscf.h"
#include "sip/route_value.h"

enum { PROOF_OF_TEXT = 1, PROOF_VERSION = 2 };
enum { MARK_RANK = 7, MARK_EMERGENCY = 8, MARK_PRIVILEGED = 16, MARK_SESSION = 32 };

struct proof {
    uint8_t claim[4];
    uint8_t mac[8];
};

void resumption_start(struct pcscf *pcscf, uint32_t epoch, uint64_t now)
{
    pcscf->epoch = epoch;
    pcscf->epoch_began = now;
}

static uint64_t with_text(struct proxy *proxy, uint64_t so_far, struct text text)
{
    return fingerprint_text(&proxy->lasting_key, so_far, text);
}

static uint64_t with_route(struct proxy *proxy, uint64_t so_far, struct text route)
{
    return fingerprint_mix(so_far, sip_route_fingerprint(&proxy->lasting_key, route));
}

static uint64_t with_target(struct proxy *proxy, uint64_t so_far, const struct sip_uri *target)
{
    return with_text(proxy, fingerprint_mix(so_far, target->port), target->host);
}

static uint64_t with_contact(struct proxy *proxy, uint64_t so_far,
                             const struct sip_message *message)
{
    struct sip_uri contact;
    return sip_contact_uri(message, &contact) ? with_target(proxy, so_far, &contact) : so_far;
}

static void sign(struct proxy *proxy, struct proof *proof, uint64_t dialog)
{
    uint64_t mac = signer_disguise(
        &proxy->signer,
        with_text(proxy, dialog, (struct text){(const char *)proof->claim, sizeof proof->claim}));
    memcpy(proof->mac, &mac, sizeof proof->mac);
}

static void put_entry(struct builder *out, struct role *role, const struct flow *flow,
                      struct own_uri self, const struct transaction *transaction, uint64_t dialog)
{
    struct proxy *proxy = role->proxy;
    uint32_t epoch = pcscf_of(role)->epoch;
    struct marks marks = transaction->marks;
    struct proof proof = {{PROOF_VERSION,
                           (uint8_t)(marks.priority_rank | marks.is_emergency * MARK_EMERGENCY |
                                     marks.is_privileged * MARK_PRIVILEGED |
                                     (transaction->method == METHOD_INVITE) * MARK_SESSION),
                           (uint8_t)(epoch >> 8), (uint8_t)epoch},
                          {0}};
    sign(proxy, &proof, dialog);
    put_own_start(out, &flow->state.token, self);
    PUT(out, ";lr;dp=");
    put_hex(out, &proof, sizeof proof);
    flow_secret_put(out, proxy, flow);
}

static void put_unproved_entry(struct builder *out, struct proxy *proxy, const struct flow *flow,
                               struct own_uri self)
{
    put_own_start(out, &flow->state.token, self);
    PUT(out, ";lr");
    flow_secret_put(out, proxy, flow);
}

void resumption_put_request_entry(struct builder *out, const struct request *request)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    if (!pcscf_of(request->role)->epoch || !request->transaction ||
        (message->to.tag.length && message->method != METHOD_NOTIFY)) {
        put_unproved_entry(out, proxy, request->flow, request->self);
        return;
    }
    uint64_t dialog = with_text(proxy, resumption_call_key(proxy, request->flow, message->call_id),
                                message->from.tag);
    struct sip_values routes = sip_values_of(message, HEADER_RECORD_ROUTE);
    for (struct text route; sip_values_next(&routes, &route);)
        dialog = with_route(proxy, dialog, route);
    if (!sip_has(message, HEADER_RECORD_ROUTE))
        dialog = with_contact(proxy, dialog, message);
    put_entry(out, request->role, request->flow, request->self, request->transaction, dialog);
}

void resumption_put_response_entry(struct builder *out, const struct response *response,
                                   const struct flow *flow,
                                   const struct sip_addresses *record_route, unsigned own)
{
    struct proxy *proxy = response->proxy;
    const struct sip_message *message = response->message;
    struct own_uri self = uri_towards_phone(proxy, flow);
    if (!pcscf_of(response->role)->epoch || !response_makes_dialog(response)) {
        put_unproved_entry(out, proxy, flow, self);
        return;
    }
    uint64_t dialog =
        with_text(proxy, resumption_call_key(proxy, flow, message->call_id), message->to.tag);
    for (unsigned i = own; i--;)
        dialog = with_route(proxy, dialog, record_route->items[i].text);
    put_entry(out, response->role, flow, self, response->transaction,
              own ? dialog : with_contact(proxy, dialog, message));
}

/* A dialog of this run that we do not know has ended. */
static bool read_proof(struct request *request, struct proof *proof)
{
    struct proxy *proxy = request->proxy;
    const struct sip_message *message = request->message;
    const struct routes *routes = &request->routes;
    uint32_t epoch = pcscf_of(request->role)->epoch;
    struct text value;
    if (!epoch || !request->own_route ||
        !sip_uri_parameter(request->own_route, TEXT("dp"), &value) ||
        !text_to_bytes(value, (uint8_t *)proof, sizeof *proof) ||
        (proof->claim[0] != PROOF_VERSION && proof->claim[0] != PROOF_OF_TEXT) ||
        (proof->claim[2] << 8 | proof->claim[3]) == (uint16_t)epoch)
        return false;
    uint64_t dialog = with_text(proxy, resumption_call_key(proxy, request->flow, message->call_id),
                                message->to.tag);
    for (unsigned i = routes->first; i < routes->list.count; i++)
        dialog = (proof->claim[0] == PROOF_OF_TEXT ? with_text : with_route)(
            proxy, dialog, routes->list.items[i].text);
    struct proof genuine = *proof;
    sign(proxy, &genuine,
         routes->first < routes->list.count ? dialog : with_target(proxy, dialog, &request->uri));
    return CRYPTO_memcmp(&genuine, proof, sizeof genuine) == 0;
}

/* It stands in for a next hop whose name has no address. */
static struct destination likely_neighbour(const struct request *request, struct marks marks)
{
    const struct profile *profile = request->flow->state.profile;
    struct hop_group emergency = policy_of(request->proxy)->emergency.next_hops;
    if (marks.is_emergency && emergency.count)
        return request->proxy->policy->hops[emergency.first].destination;
    return profile ? profile->identities[0].next_hop : (struct destination){0};
}

static enum cause relearn(struct request *request, struct dialog *dialog)
{
    struct pcscf *pcscf = pcscf_of(request->role);
    const struct sip_message *message = request->message;
    struct text from = sip_value(message, HEADER_FROM), to = sip_value(message, HEADER_TO);
    struct builder route = {.data = pcscf->route.data, .capacity = SIP_SIZE_LIMIT};
    struct sip_uri contact;
    route_put_remaining(&route, &request->routes);
    struct party_view phone = {.texts = {.call_id = message->call_id, .own = from, .other = to}};
    struct party_view far = {{message->call_id, to, from, .target = request->uri.text},
                             builder_text(&route),
                             likely_neighbour(request, dialog->marks),
                             false};
    if (sip_contact_uri(message, &contact))
        phone.texts.target = contact.text;
    enum cause cause = dialog_save_party(&pcscf->dialogs, dialog, DIALOG_NEAR, &phone);
    return cause ? cause : dialog_save_party(&pcscf->dialogs, dialog, DIALOG_FAR, &far);
}

struct dialog *resumption_adopt(struct request *request, uint64_t key)
{
    struct proxy *proxy = request->proxy;
    struct pcscf *pcscf = pcscf_of(request->role);
    struct proof proof;
    if (!read_proof(request, &proof) ||
        !priority_admits_dialog(pcscf, request->flow,
                                (struct marks){.is_emergency = proof.claim[1] & MARK_EMERGENCY}))
        return NULL;
    const struct profile *profile = request->flow->state.profile;
    uint8_t marks = proof.claim[1];
    /* By then it would have been forgotten in any case. A subscription may be silent for days. */
    if (proxy->now - pcscf->epoch_began > proxy->policy->dialog_timeout) {
        if (marks & MARK_SESSION)
            return NULL;
        marks = 0;
    }
    struct dialog *dialog = dialog_create(&pcscf->dialogs, request->flow, request->flow->shard);
    dialog_adopt(&pcscf->dialogs, dialog, key, marks & MARK_SESSION);
    dialog->marks.is_emergency = marks & MARK_EMERGENCY;
    dialog->marks.is_privileged = marks & MARK_PRIVILEGED && profile && profile->has_policies;
    dialog->marks.privacy = PRIVACY_IF_UNKNOWN;
    priority_mark(&dialog->marks, marks & MARK_RANK);
    dialog->parties[DIALOG_NEAR].cseq = request->message->cseq;
    if (!relearn(request, dialog))
        return dialog;
    dialog_discard(&pcscf->dialogs, dialog);
    return NULL;
}

void resumption_end_call(struct pcscf *pcscf, const struct flow *flow, struct text call_id)
{
    if (calls_are_followed(pcscf, flow))
        anchoring_end_old_call(pcscf->media, resumption_call_key(pcscf->role.proxy, flow, call_id));
}

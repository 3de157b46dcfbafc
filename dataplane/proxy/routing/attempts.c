/* A request that has more than one place to go, or must wait to learn it (RFC 3263 4.3).
 *
 * The role's rules run once, and their result is stored. For each further destination that stored
 * request gets a new branch, our address as that hop sees it, and the hop's own Route. Meanwhile
 * the transaction's `hops` holds the candidates that are left, or the routing that waits. */
#include "proxy/internal.h"
#include "proxy/priority.h"
#include "proxy/protection.h"
#include "proxy/route.h"

/* What a transaction keeps while it waits for a name. */
struct waiting_routing {
    struct routing routing;
    bool is_for_sips;
    bool needs_protection;
};

static void set_next_hop(struct request *request, const struct destination *destination)
{
    unsigned interface = realm_interface(request->proxy->policy, destination->realm);
    request->may_switch = destination->transport == TRANSPORT_UDP;
    request->self = proxy_own_uri(request->proxy, interface, &destination->endpoint.address,
                                  destination->transport);
    request->target = (struct hop){.interface = (uint8_t)interface,
                                   .leg = LEG_WIRED,
                                   .transport = destination->transport,
                                   .endpoint = destination->endpoint,
                                   .realm = destination->realm};
}

void routing_set_direct(struct request *request, const struct destination *destination)
{
    request->has_routing = false;
    set_next_hop(request, destination);
}

/* A dialog's route stays as it was recorded, and an emergency takes whatever a name offers. */
static bool is_for_sips(const struct request *request)
{
    return request->uri.scheme == SCHEME_SIPS && !request->message->to.tag.length &&
           !(request->at_border && priority_at_border(request) == PRECEDENCE_EMERGENCY);
}

enum cause routing_set(struct request *request)
{
    struct proxy *proxy = request->proxy;
    enum cause cause = is_for_sips(request)
                           ? candidates_make_for_sips(proxy, &request->routing, &request->hops)
                           : candidates_make(proxy, &request->routing, &request->hops);
    if (cause)
        return cause;
    bool goes_inward = request->routing.known.realm < REALM_FIRST_PEER;
    if (request->hops.count > 1 && request_asks_for_protection(request, goes_inward))
        candidates_prefer_protection(&request->hops);
    request->has_routing = true;
    /* While it waits, any address of ours will do in what is written. */
    const struct interface_settings *core =
        &proxy->settings->interfaces[realm_interface(proxy->policy, request->routing.known.realm)];
    struct destination nowhere = {
        .realm = request->routing.known.realm,
        .endpoint.address =
            core->addresses[interface_has(core, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6].address};
    set_next_hop(request,
                 request->hops.awaited ? &nowhere : &request->hops.candidates[0].destination);
    return CAUSE_NONE;
}

static const char *route_of(const struct proxy *proxy, unsigned entry)
{
    return entry ? proxy->policy->hops[entry - 1].route : "";
}

/* It is a line of its own, so that it can be taken off again. */
static void push_route(struct sip_edit *edit, const char *route)
{
    if (!route[0])
        return;
    struct builder *out = sip_edit_prepend(edit, HEADER_ROUTE);
    PUT(out, "Route: ");
    put_string(out, route);
    PUT(out, "\r\n");
}

void routing_write_route(struct request *request)
{
    unsigned entry = request->hops.awaited ? 0 : request->hops.candidates[0].entry;
    if (entry && request->routing.drops_routes)
        route_replace(request, (struct text){0});
    push_route(request->edit, route_of(request->proxy, entry));
}

/* Without the memory for it, there is no second attempt. */
static void keep_rest(struct proxy *proxy, struct transaction *transaction,
                      const struct candidate_hops *hops)
{
    transaction->hop_entry = hops->candidates[0].entry;
    store_put(&proxy->store, &transaction->hops,
              (struct text){(const char *)&hops->candidates[1],
                            (hops->count - 1) * sizeof(struct candidate)});
}

static struct waiter waiter_for(struct transaction *transaction, struct known_name *name)
{
    transaction->state = TRANSACTION_RESOLVING;
    name->waiters++;
    return (struct waiter){{transaction->index, transaction->nonce}, name};
}

bool routing_keep(struct proxy *proxy, struct transaction *transaction,
                  const struct routing *routing, const struct candidate_hops *hops)
{
    transaction->drops_routes = routing->drops_routes;
    if (!hops->awaited) {
        keep_rest(proxy, transaction, hops);
        return true;
    }
    struct waiting_routing waiting = {*routing, hops->is_for_sips, hops->needs_protection};
    if (!store_put(&proxy->store, &transaction->hops,
                   (struct text){(const char *)&waiting, sizeof waiting}))
        return false;
    proxy->waiters[proxy->waiter_count++] = waiter_for(transaction, hops->awaited);
    return true;
}

/* Our URI stays as it is but for its address, port and transport. */
static void rename_ourselves(struct proxy *proxy, enum sip_header_id id, struct own_uri self)
{
    struct sip_name_addr ours;
    if (!sip_address_first(proxy->edit.message, id, &ours) || !route_is_ours(proxy, &ours.uri))
        return;
    struct text parameters = ours.uri.parameters;
    const char *loose = memmem(parameters.data, parameters.length, ";lr", strlen(";lr"));
    put_own_place(
        sip_edit_replace(&proxy->edit,
                         text_between(ours.uri.host.data, loose ? loose : text_end(parameters))),
        self);
}

/* `transaction->hop_entry` is still that of the hop which the stored request was written for. */
static enum cause rewrite(struct proxy *proxy, struct transaction *transaction,
                          const struct sip_message *stored, const struct candidate *next,
                          struct outgoing *outgoing)
{
    struct sip_edit *edit = &proxy->edit;
    struct request request;
    request.proxy = proxy;
    request.edit = edit;
    request.message = stored;
    set_next_hop(&request, &next->destination);
    if (!request.message || !request.self.name.length)
        return CAUSE_NEXT_HOP_UNUSABLE;

    sip_edit_init(edit, request.message);
    rename_ourselves(proxy,
                     transaction->is_own && transaction->method != METHOD_ACK ? HEADER_CONTACT
                     : transaction->method == METHOD_REGISTER                 ? HEADER_PATH
                                                                              : HEADER_RECORD_ROUTE,
                     request.self);
    push_route(edit, route_of(proxy, next->entry));
    if (next->entry && transaction->drops_routes)
        sip_edit_remove(edit, HEADERS(ROUTE));
    else if (route_of(proxy, transaction->hop_entry)[0])
        sip_edit_replace(
            edit, sip_header_line(request.message, sip_first(request.message, HEADER_ROUTE)));
    sip_edit_remove_top_via(edit);
    transaction->nonce = random_number(proxy->random);
    enum cause cause = request_write(&request, transaction_branch(transaction), outgoing);
    return cause ? cause : request_keep(&request, transaction, outgoing);
}

/* `stored` is NULL if the request could not be recalled. */
static void attempt(struct proxy *proxy, struct transaction *transaction,
                    const struct sip_message *stored, const struct candidate_hops *hops)
{
    struct outgoing outgoing;
    enum cause cause = rewrite(proxy, transaction, stored, &hops->candidates[0], &outgoing);
    if (cause) {
        answer_failure(proxy, transaction, cause);
    } else {
        keep_rest(proxy, transaction, hops);
        client_start(proxy, transaction, &outgoing);
    }
}

/* A request that we forward has been judged in forward.c, an ACK that waits included. */
void routing_start(struct proxy *proxy, struct transaction *transaction,
                   const struct candidate_hops *hops)
{
    const struct sip_message *stored = proxy_recall_request(proxy, transaction);
    bool is_ours = transaction->is_own && transaction->method != METHOD_ACK;
    if (!hops->needs_protection && !(is_ours && stored && message_asks_for_protection(stored))) {
        attempt(proxy, transaction, stored, hops);
        return;
    }
    struct candidate_hops secure = *hops;
    candidates_prefer_protection(&secure);
    enum cause cause = candidates_demand_protection(&secure);
    if (cause)
        answer_failure(proxy, transaction, cause);
    else
        attempt(proxy, transaction, stored, &secure);
}

bool routing_try_next(struct proxy *proxy, struct transaction *transaction,
                      const struct sip_message *failure)
{
    if (!transaction->hops.first || transaction->cancelled)
        return false;
    if (failure && transaction->method == METHOD_INVITE)
        client_acknowledge_once(proxy, transaction, failure);
    dialogs_end_early(&proxy->dialogs, transaction, 0);
    store_drop(&proxy->store, &transaction->response);
    count(proxy->counters, COUNTER_FAILOVERS);

    struct text rest = store_get(&proxy->store, transaction->hops, &proxy->scratch);
    struct candidate_hops hops = {.count = (unsigned)(rest.length / sizeof(struct candidate))};
    memcpy(hops.candidates, rest.data, rest.length);
    attempt(proxy, transaction, proxy_recall_request(proxy, transaction), &hops);
    return true;
}

/* Returns the name that it goes on waiting for, if any. */
static struct known_name *resume(struct proxy *proxy, struct transaction *transaction)
{
    struct waiting_routing waiting;
    struct candidate_hops hops;
    memcpy(&waiting, store_get(&proxy->store, transaction->hops, &proxy->scratch).data,
           sizeof waiting);
    enum cause cause = waiting.is_for_sips
                           ? candidates_make_for_sips(proxy, &waiting.routing, &hops)
                           : candidates_make(proxy, &waiting.routing, &hops);
    if (!cause && hops.awaited)
        return hops.awaited;
    hops.needs_protection = waiting.needs_protection;
    store_drop(&proxy->store, &transaction->hops);
    if (cause)
        client_give_up(proxy, transaction, cause);
    else
        routing_start(proxy, transaction, &hops);
    return NULL;
}

/* In the order in which they came, so that a BYE does not overtake its ACK. */
void proxy_take_name(struct proxy *proxy, struct name_query *query)
{
    const struct known_name *answered = names_take_answer(query);
    unsigned count = proxy->waiter_count;
    proxy->waiter_count = 0;
    for (unsigned i = 0; i < count; i++) {
        struct waiter waiter = proxy->waiters[i];
        if (waiter.name == answered) {
            struct transaction *transaction = transaction_of_branch(
                &proxy->transactions,
                (struct branch){.index = waiter.receipt.index, .nonce = waiter.receipt.nonce});
            if (!transaction || transaction->state != TRANSACTION_RESOLVING ||
                !(waiter.name = resume(proxy, transaction)))
                continue;
            waiter.name->waiters++;
        }
        proxy->waiters[proxy->waiter_count++] = waiter;
    }
}

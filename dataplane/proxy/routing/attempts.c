/* A request that has more than one place to go, or must wait to learn it (RFC 3263 4.3).
 *
 * The role's rules run once, and their result is stored. For each further destination that stored
 * request gets a new branch, our address as that hop sees it, and the hop's own Route. Meanwhile
 * the branch's `hops` holds the candidates that are left, or the routing that waits. */
#include "proxy/internal.h"

#include "proxy/routing/protection.h"
#include "proxy/routing/route.h"

/* What a branch keeps while it waits for a name. */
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
           !request->is_emergency;
}

/* While a request waits for a name, it is written as for any neighbour that is not local. */
static void set_unknown_hop(struct request *request)
{
    const struct proxy *proxy = request->proxy;
    struct destination nowhere = {.realm = request->routing.known.realm};
    unsigned interface = realm_interface(proxy->policy, nowhere.realm);
    const struct interface_settings *own = &proxy->settings->interfaces[interface];
    enum family family = interface_has(own, FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
    const struct own_name *name = &proxy->names[false][interface][family][OWN_PORT_PLAIN];
    nowhere.endpoint.address = own->addresses[family].address;
    set_next_hop(request, &nowhere);
    request->self.name = (struct text){name->text, name->length};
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
    if (request->hops.awaited)
        set_unknown_hop(request);
    else
        set_next_hop(request, &request->hops.candidates[0].destination);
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
static void keep_rest(struct proxy *proxy, struct branch *branch, const struct candidate_hops *hops)
{
    branch->hop_entry = hops->candidates[0].entry;
    store_put(&proxy->store, &branch->hops,
              (struct text){(const char *)&hops->candidates[1],
                            (hops->count - 1) * sizeof(struct candidate)});
}

bool routing_keep(struct proxy *proxy, struct branch *branch, const struct routing *routing,
                  const struct candidate_hops *hops)
{
    branch->drops_routes = routing->drops_routes;
    if (hops && !hops->awaited) {
        keep_rest(proxy, branch, hops);
        return true;
    }
    struct waiting_routing waiting = {*routing, hops && hops->is_for_sips,
                                      hops && hops->needs_protection};
    return store_put(&proxy->store, &branch->hops, BYTES_OF(waiting));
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

static enum sip_header_id header_with_our_uri(const struct transaction *client)
{
    if (client->is_control_threads)
        return HEADER_CONTACT;
    return client->method == METHOD_REGISTER ? HEADER_PATH : HEADER_RECORD_ROUTE;
}

/* `branch.hop_entry` is still that of the hop which the stored request was written for. */
static enum cause rewrite(struct proxy *proxy, struct transaction *client,
                          const struct sip_message *stored, const struct candidate *next,
                          struct outgoing *outgoing)
{
    struct sip_edit *edit = &proxy->edit;
    struct request request; /* only what is set here is read: it is too large to zero */
    request.proxy = proxy;
    request.edit = edit;
    request.message = stored;
    set_next_hop(&request, &next->destination);
    if (!request.message || !request.self.name.length)
        return CAUSE_NEXT_HOP_UNUSABLE;

    sip_edit_init(edit, request.message);
    rename_ourselves(proxy, header_with_our_uri(client), request.self);
    push_route(edit, route_of(proxy, next->entry));
    if (next->entry && client->branch.drops_routes)
        sip_edit_remove(edit, HEADERS(ROUTE));
    else if (route_of(proxy, client->branch.hop_entry)[0])
        sip_edit_replace(
            edit, sip_header_line(request.message, sip_first(request.message, HEADER_ROUTE)));
    sip_edit_remove_top_via(edit);
    client->branch.nonce = random_number(proxy->random);
    enum cause cause = request_write(&request, transaction_branch_id(client), outgoing);
    return cause ? cause : request_keep(&request, &client->branch, outgoing);
}

/* `stored` is NULL if the request could not be recalled. */
static void attempt(struct proxy *proxy, struct transaction *client,
                    const struct sip_message *stored, const struct candidate_hops *hops)
{
    struct outgoing outgoing;
    enum cause cause = rewrite(proxy, client, stored, &hops->candidates[0], &outgoing);
    if (cause) {
        answer_failure(proxy, client, cause, NULL);
    } else {
        keep_rest(proxy, &client->branch, hops);
        client_start(proxy, client, &outgoing);
    }
}

/* Any request but the control thread's has been judged in forward.c. */
void routing_start(struct proxy *proxy, struct transaction *client,
                   const struct candidate_hops *hops)
{
    const struct sip_message *stored = proxy_recall_request(proxy, &client->branch);
    bool asks = client->is_control_threads && stored && message_asks_for_protection(stored);
    if (!hops->needs_protection && !asks) {
        attempt(proxy, client, stored, hops);
        return;
    }
    struct candidate_hops secure = *hops;
    candidates_prefer_protection(&secure);
    enum cause cause = candidates_demand_protection(&secure);
    if (cause)
        answer_failure(proxy, client, cause, NULL);
    else
        attempt(proxy, client, stored, &secure);
}

void routing_attempt_next(struct proxy *proxy, struct transaction *client)
{
    assert(routing_has_next(client));
    store_drop(&proxy->store, &client->response);
    count(proxy->counters, COUNTER_FAILOVERS);

    struct text rest = store_get(&proxy->store, client->branch.hops, &proxy->scratch);
    struct candidate_hops hops = {.count = (unsigned)(rest.length / sizeof(struct candidate))};
    memcpy(hops.candidates, rest.data, rest.length);
    attempt(proxy, client, proxy_recall_request(proxy, &client->branch), &hops);
}

bool routing_fail_over(struct proxy *proxy, struct transaction *client,
                       const struct sip_message *failure)
{
    if (!routing_has_next(client))
        return false;
    fork_leave_hop(proxy, client, failure);
    routing_attempt_next(proxy, client);
    return true;
}

bool routing_try_next(struct response *response)
{
    return routing_fail_over(response->proxy, response_client(response), response->message);
}

void routing_resume(struct proxy *proxy, struct transaction *client)
{
    struct waiting_routing waiting;
    struct candidate_hops hops;
    memcpy(&waiting, store_get(&proxy->store, client->branch.hops, &proxy->scratch).data,
           sizeof waiting);
    enum cause cause = waiting.is_for_sips
                           ? candidates_make_for_sips(proxy, &waiting.routing, &hops)
                           : candidates_make(proxy, &waiting.routing, &hops);
    if (!cause && hops.awaited) {
        cause = park_branch(proxy, client, &hops.awaited->waiting);
        if (!cause) {
            proxy->hops.waiting++;
            return;
        }
    }
    hops.needs_protection = waiting.needs_protection;
    store_drop(&proxy->store, &client->branch.hops);
    client->state = TRANSACTION_RESOLVING;
    if (cause)
        client_give_up(proxy, client, cause);
    else
        routing_start(proxy, client, &hops);
}

/* In the order in which they came, so that a BYE does not overtake its ACK. */
void proxy_take_name(struct proxy *proxy, struct name_query *query)
{
    struct parking_queue waiting = names_take_answer(query);
    proxy->hops.waiting -= waiting.count;
    while (waiting.count)
        parking_resume(proxy, &waiting, NULL);
}

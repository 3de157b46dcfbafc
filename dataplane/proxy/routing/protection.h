/* What was asked to be secure leaves protected, or not at all (RFC 3261 26.2.2, RFC 5630 5.3).
 * These say who asks, and what protects. forward.c and routing.c hold requests to it. */
#pragma once

#include "proxy/proxy.h"

/* Also by a secure transport that we lack, for which some other hop might stand in. */
static inline bool uri_asks_for_protection(const struct sip_uri *uri)
{
    struct text name;
    enum transport_kind transport = sip_uri_transport(uri);
    if (transport != TRANSPORT_COUNT)
        return transport == TRANSPORT_TLS;
    sip_uri_parameter(uri, TEXT("transport"), &name);
    return text_equal_nocase(name, TEXT("tls-sctp")) || text_equal_nocase(name, TEXT("wss"));
}

/* A SIPS Request-URI asks it of every hop, and any other URI only of the hop that it names. That is
 * the first Route, or else the Request-URI. But an initial request on its way into our own network
 * names the transport that brought it to us, as a phone's REGISTER over TLS often does. */
static inline bool request_asks_for_protection(const struct request *request, bool goes_inward)
{
    const struct routes *routes = &request->routes;
    if (request->message->uri.scheme == SCHEME_SIPS || request->uri.scheme == SCHEME_SIPS)
        return true;
    if (routes->first < routes->list.count)
        return uri_asks_for_protection(&routes->list.items[routes->first].uri);
    bool is_initial = !request->message->to.tag.length;
    return !(is_initial && goes_inward) && uri_asks_for_protection(&request->uri);
}

/* The same for one of our own, which is sent as it has been written. */
static inline bool message_asks_for_protection(const struct sip_message *message)
{
    struct sip_name_addr route;
    if (message->uri.scheme == SCHEME_SIPS)
        return true;
    if (sip_address_first(message, HEADER_ROUTE, &route))
        return uri_asks_for_protection(&route.uri);
    return message->to.tag.length && uri_asks_for_protection(&message->uri);
}

/* By TLS, or by ESP that encrypts. */
static inline bool hop_is_protected(const struct proxy *proxy, const struct hop *hop)
{
    const struct flow *flow = hop->is_flow ? flow_find(proxy->flows, hop->flow) : NULL;
    if (!flow || flow->state.mechanism != MECHANISM_IMS_AKA)
        return hop->transport == TRANSPORT_TLS;
    const struct sa_slot *slot =
        sa_find(proxy->flows, hop->sa_set ? hop->sa_set : flow->state.set_in_use);
    return slot && suites[slot->set.agreement.suite].cipher != CIPHER_NULL;
}

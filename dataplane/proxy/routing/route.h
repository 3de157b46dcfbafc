/* The Route and Record-Route of messages that pass through (RFC 3261 16.4, 16.6). */
#pragma once

#include "proxy/proxy.h"

/* Of a URI in a phone's Route. It proves the phone's flow. */
#define FLOW_SECRET_PARAMETER "fs"

/* Decodes the routes, and takes off the one that names us. False if they are malformed. */
bool route_read(struct request *request);
/* Whether the request is addressed to this node itself. */
bool route_ends_here(const struct request *request);
/* Records the edits that make the Request-URI and Route what the request now says. */
void route_write(struct request *request);

/* Whether a URI has one of our addresses, and a port on which we take SIP. */
bool route_is_ours(const struct proxy *proxy, const struct sip_uri *uri);
/* As sip_uri_destination, but what we advertise leads straight back to us, and not to the NAT. */
bool route_destination(const struct proxy *proxy, const struct sip_uri *uri,
                       struct destination *destination);

/* Whether the remaining routes are, or start with, those of a padded, comma-separated list, URI by
 * URI. They are then sent as the list spells them, so it must last as for route_replace. */
enum route_extent { ROUTE_WHOLE, ROUTE_START };
bool route_matches(struct request *request, struct text list, enum route_extent extent);
/* Replaces them with a well-formed list, which must last until the request is concluded. */
void route_replace(struct request *request, struct text list);

/* The URI of the first of them, or NULL. */
static inline const struct sip_uri *route_next(const struct request *request)
{
    const struct routes *routes = &request->routes;
    return routes->first < routes->list.count ? &routes->list.items[routes->first].uri : NULL;
}

/* Writes them as one list. */
void route_put_remaining(struct builder *out, const struct routes *routes);

/* Whether we add ourselves to Record-Route. On a target refresh too: a NOTIFY may make the
 * subscriber's dialog (RFC 6665 4.3). */
static inline bool record_route_is_due(const struct sip_message *request)
{
    return request->to.tag.length ? method_refreshes_target(request->method)
                                  : method_makes_dialog(request->method);
}

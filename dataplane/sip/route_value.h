/* A route as a number that does not depend on how a phone has spelled it (RFC 3261 19.1.4): on the
 * order of its parameters, on case, escapes and white space, or on a display name. Unlike URIs that
 * are merely equal, two routes with one fingerprint have the same parameters. */
#pragma once

#include <imsedge/base/fingerprint.h>

/* `route` is one value of Route or Record-Route. The result is part of the dialog proof's format.
 */
uint64_t sip_route_fingerprint(const struct fingerprint_key *key, struct text route);

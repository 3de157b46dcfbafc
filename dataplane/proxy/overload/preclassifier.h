/* What an overloaded worker can tell from the start of a message that it has neither checked nor
 * parsed. `start` is padded, and may be anything. In doubt these say no. */
#pragma once

#include "proxy/proxy.h"

/* That of a request, from just after its method's space. */
bool preclassifier_take_uri(struct text start, struct sip_uri *uri);
/* Only a To that is all there, on one line, and ends with its URI. */
bool preclassifier_shows_no_to_tag(struct text start);
/* A new call with no priority from the core, or from this peer. One that offers overload control
 * does not count, as its sender is told how much was shed. */
bool preclassifier_shows_ordinary_call(const struct proxy *proxy, const struct border_peer *from,
                                       struct text start);

/* What an overloaded worker can tell from the start of a message that it has neither checked nor
 * parsed. `start` is padded, and may be anything. In doubt these say no. */
#pragma once

#include "proxy/proxy.h"

/* That of a request, from just after its method's space. */
bool preclassifier_take_uri(struct text start, struct sip_uri *uri);
/* Only a To that is all there, on one line, and ends with its URI. */
bool preclassifier_shows_no_to_tag(struct text start);
/* An INVITE outside any dialog, whose Request-URI this reads. One that offers overload control does
 * not count, as its sender is told how much was shed. */
bool preclassifier_shows_plain_call(struct text start, struct sip_uri *uri);
/* Whether the head is all there, with no Resource-Priority and no Priority. */
bool preclassifier_shows_no_priority(struct text start);

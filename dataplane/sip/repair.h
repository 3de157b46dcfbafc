/* A second chance for a message that sip_parse has refused.
 *
 * Faults whose meaning is plain are written out of a copy, which must then pass the same strict
 * parse. So the rules and the next element get only what the sender could have sent by itself, and
 * cannot read it in two ways. Where a header begins, Content-Length, tags and branches are never
 * guessed at. */
#pragma once

#include <imsedge/base/builder.h>

#include "sip/scanner.h"

/* Whether a header's line may pass with the control characters that it has. */
bool sip_header_is_legal(struct text line);

/* Without the NULs, spaces and other bytes before it that cannot begin a message. */
struct text sip_skip_padding(struct text text);

/* Writes the copy to `out`. False if the message's lines cannot be told apart, or it does not fit.
 * Both builders are empty, hold at most SIP_SIZE_LIMIT bytes, and are followed by padding. */
bool sip_repair(const struct sip_scanner *scanner, struct text text, struct builder *scratch,
                struct builder *out);

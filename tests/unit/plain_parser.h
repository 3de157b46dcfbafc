/* The parser as it is built with SIP_SHORT_CUTS false. */
#pragma once

#include <imsedge/base/builder.h>

#include "sip/scanner.h"

enum cause plain_scan(const struct sip_scanner *scanner, struct text message,
                      struct sip_head *head);
/* As `decode` of decoding.h. */
void decode_plainly(const struct sip_scanner *scanner, struct text text, struct builder *out);

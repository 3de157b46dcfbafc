/* Finding the session description in a body, which may be multipart (RFC 2046 5.1, RFC 5621). */
#pragma once

#include "sip/message.h"

enum sdp_presence {
    SDP_ABSENT,
    SDP_PRESENT,
    SDP_HIDDEN, /* there may be one that we cannot read, or there are several */
};

/* Multiparts may be nested this deep. */
enum { MULTIPART_DEPTH_LIMIT = 3 };

enum sdp_presence sip_find_sdp(const struct sip_message *message, struct text *sdp);

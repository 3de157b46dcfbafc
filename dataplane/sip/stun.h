/* The STUN that shares a SIP port: Binding requests as keep-alives (RFC 5626 8, RFC 5389). */
#pragma once

#include <imsedge/base/address.h>

enum { STUN_ANSWER_LIMIT = 96 };

/* By the first bits and the magic cookie, which no SIP message has. */
bool stun_is_message(struct text datagram);
/* Writes the response to a Binding request from `source`. False for any other message. */
bool stun_put_answer(struct builder *out, struct text request, const struct endpoint *source);

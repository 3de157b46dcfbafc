/* Rx (TS 29.214) to a PCRF, over Diameter on TCP. */
#pragma once

#include "diameter/peer.h"
#include "qos/outcome.h"

extern const struct protocol rx_protocol;

/* peer.c: a server's connection. */
struct diameter_peer *rx_peer_of(const struct server *server);

/* request.c: AAR and STR */
void rx_request(struct server *server, const struct session *session);
/* False if it is none of ours. */
bool rx_read_session_id(const struct qos *qos, struct text id, struct session_name *name);

/* receive.c: AAA, STA, RAR and ASR. `body` is empty for a message that is too large. */
void rx_take_answer(struct server *server, const struct diameter_header *header, struct text body);
void rx_take_request(struct server *server, const struct diameter_header *header, struct text body);

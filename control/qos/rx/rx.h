/* Rx (TS 29.214) to a PCRF, over Diameter on TCP. */
#pragma once

#include "diameter/message.h"
#include "qos/outcome.h"

extern const struct protocol rx_protocol;

/* A server's `own`. */
struct peer {
    char host[DOMAIN_NAME_SIZE]; /* empty until capabilities have been exchanged */
    char realm[DOMAIN_NAME_SIZE];
    unsigned watchdogs_owed;
    uint32_t skipping; /* bytes of a message that is too large */
    char problem[PROBLEM_SIZE];
};

/* peer.c: RFC 6733 5 */
void peer_put_origin(struct builder *out, const struct qos *qos);
void peer_answer(struct server *server, const struct diameter_header *request, struct text body,
                 uint32_t result);

/* request.c: AAR and STR */
void rx_request(struct server *server, const struct session *session);
/* False if it is none of ours. */
bool rx_read_session_id(const struct qos *qos, struct text id, struct session_name *name);

/* receive.c: AAA, STA, RAR and ASR. `body` is empty for a message that is too large. */
void rx_take_answer(struct server *server, const struct diameter_header *header, struct text body);
void rx_take_request(struct server *server, const struct diameter_header *header, struct text body);

/* Rx (TS 29.214) to a PCRF, over Diameter on TCP. */
#pragma once

#include "diameter/peer.h"
#include "qos/outcome.h"

/* The second is for a connection that has no sessions; see spare.h. */
extern const struct protocol rx_protocol, rx_spare_protocol;

/* What is the same in every request on one connection, encoded once. */
struct request_template {
    struct text session_host; /* with which a Session-Id starts */
    struct text routing;      /* the AVPs that follow that, up to Destination-Realm */
    struct text to_peer;      /* Destination-Host, for a session that the peer itself holds */
    char host[DOMAIN_NAME_SIZE];
    char storage[4 * (DOMAIN_NAME_SIZE + 16)];
};

/* A server's `own`. */
struct rx_peer {
    struct diameter_peer diameter;
    struct server *server;
    struct request_template template;
};

static inline struct diameter_peer *rx_peer_of(const struct server *server)
{
    return &((struct rx_peer *)server->own)->diameter;
}

/* peer.c: for server_exchange. */
void rx_rebind(struct server *server);

/* request.c: AAR and STR. The template is made first, once capabilities have been exchanged. */
void rx_make_template(struct server *server);
void rx_request(struct server *server, struct session *session);
/* Of a session that has had a request. */
bool rx_is_session_id(const struct session *session, struct text id);
/* False if it is none of ours. */
bool rx_read_session_id(const struct qos *qos, struct text id, struct session_name *name);

/* receive.c: AAA, STA, RAR and ASR. `body` is empty for a message that is too large. */
void rx_take_answer(struct server *server, const struct diameter_header *header, struct text body);
void rx_take_request(struct server *server, const struct diameter_header *header, struct text body);

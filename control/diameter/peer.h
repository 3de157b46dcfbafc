/* Our end of a Diameter connection (RFC 6733 5): its framing, capabilities, watchdog and end. One
 * application rides on it. Whoever owns the link connects, times and flushes it. */
#pragma once

#include <imsedge/policy/settings.h>

#include "diameter/message.h"
#include "runtime/link.h"

struct diameter_peer;

/* `body` lies in the link's input, straight after its header. It is empty for a message that is
 * too large. */
typedef void diameter_receiver(struct diameter_peer *peer, const struct diameter_header *header,
                               struct text body);

struct diameter_application {
    uint32_t id;      /* an Auth-Application-Id of 3GPP's */
    const char *name; /* for messages */
    /* The peer may be sent requests. It is said again after each later watchdog's answer. */
    void (*opened)(struct diameter_peer *peer);
    diameter_receiver *take_request;
    diameter_receiver *take_answer;
};

struct diameter_peer {
    /* The owner's, which zeroes the rest for each connection. */
    const struct diameter_application *application;
    struct link *link;
    uint32_t *latest_identifier; /* of requests; the application draws on it too */
    char origin_host[DOMAIN_NAME_SIZE];
    char origin_realm[DOMAIN_NAME_SIZE];

    char host[DOMAIN_NAME_SIZE]; /* empty until capabilities have been exchanged */
    char realm[DOMAIN_NAME_SIZE];
    unsigned watchdogs_owed;
    uint32_t skipping; /* bytes of a message that is too large */
    bool is_leaving;   /* we have sent a DPR */
    bool wants_peace;  /* it has sent one, and does not want us back soon */
    bool is_garbled;   /* it has sent bytes that are not Diameter */
    char problem[160];
};

/* These three write a CER, a DWR and a DPR to the link. `state_id` is our Origin-State-Id. */
void diameter_peer_greet(struct diameter_peer *peer, uint32_t state_id);
void diameter_peer_probe(struct diameter_peer *peer);
void diameter_peer_leave(struct diameter_peer *peer);

/* Consumes the whole messages in the link's input. Returns NULL, or why the connection must end. */
const char *diameter_peer_take(struct diameter_peer *peer);

/* Writes an answer that has a Result-Code, and what it must repeat of the request. */
void diameter_peer_answer(struct diameter_peer *peer, const struct diameter_header *request,
                          struct text body, uint32_t result);

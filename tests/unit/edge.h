/* Both planes on one thread, with no devices and a clock that the test turns. What the proxy
 * sends is kept in a list.  */
#pragma once

#include "config/config.h"

#include "node/control_plane.h"
#include "node/keyring.h"
#include "worker/roles.h"

struct sent {
    uint64_t time; /* since the start */
    bool to_phone;
    char *text;
    size_t length;
    struct endpoint to; /* unless it is a flow */
};

struct transport {
    uint64_t now;
    size_t count;
    struct sent list[256];     /* the latest ones, as a ring */
    unsigned failures_to_come; /* so many buffers will be refused */
};

struct edge {
    struct config config;

    struct fingerprint_key key;
    struct random_stream random;
    struct esp_engine engine;
    struct flow_arrays arrays;
    struct flows flows;
    struct channel channel;
    struct transport transport;
    struct proxy proxy;
    struct roles roles;
    struct border_commons border;
    struct control_plane control;
    struct keyring keyring;
    unsigned call_records;
    struct call_record latest_record; /* of a call that has ended */

    void (*take_record)(const struct call_record *record); /* likewise; or NULL */
    bool control_is_stalled;
    unsigned phone_number; /* messages from the phone come from so many addresses further on */
};

enum sender { FROM_PHONE, FROM_CORE, FROM_OUTSIDE = FROM_PHONE };

struct edge *edge_start(void);
/* With further lines for the "pcscf" section. */
struct edge *edge_start_with(const char *lines);
/* An IBCF, with a peer in the phone's place that has these further settings. */
struct edge *edge_start_border(const char *peer);
/* Either, with these keys in "limits". */
struct edge *edge_start_limited(bool is_border, const char *limits, const char *lines);
bool edge_load_config(struct config *config, bool is_border, const char *limits, const char *lines);
void edge_stop(struct edge *edge);
void edge_receive(struct edge *edge, enum sender sender, struct text message);
void edge_wait(struct edge *edge, uint64_t milliseconds);

/* The latest message that starts so, parsed; fails the test if there is none. */
const struct sip_message *edge_latest(const struct edge *edge, bool to_phone, const char *start);
/* When such messages were sent, in milliseconds with spaces between. */
struct text edge_times(const struct edge *edge, bool to_phone, const char *start);
/* A response with `request`'s Record-Route, and `headers` as whole lines. */
struct text response_to(const struct sip_message *request, unsigned status, const char *headers);

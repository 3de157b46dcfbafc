/* A PCRF as a policy server: Rx as the application on a Diameter peer. */
#include "qos/rx/rx.h"

static struct server *server_of(struct diameter_peer *peer)
{
    return CONTAINER_OF(peer, struct rx_peer, diameter)->server;
}

static void on_opened(struct diameter_peer *peer)
{
    rx_make_template(server_of(peer));
    server_greeted(server_of(peer));
}

static void on_request(struct diameter_peer *peer, const struct diameter_header *header,
                       struct text body)
{
    rx_take_request(server_of(peer), header, body);
}

static void on_answer(struct diameter_peer *peer, const struct diameter_header *header,
                      struct text body)
{
    rx_take_answer(server_of(peer), header, body);
}

static bool open_peer(struct server *server)
{
    static const struct diameter_application rx = {APPLICATION_RX, "Rx", on_opened, on_request,
                                                   on_answer};
    const struct rx_settings *settings = &server->qos->settings->rx;
    struct rx_peer *own = server->own;
    struct diameter_peer *peer = &own->diameter;
    own->server = server;
    peer->application = &rx;
    peer->link = &server->link;
    peer->latest_identifier = &server->qos->latest_ticket;
    memcpy(peer->origin_host, settings->origin_host, sizeof peer->origin_host);
    memcpy(peer->origin_realm, settings->origin_realm, sizeof peer->origin_realm);
    diameter_peer_greet(peer, server->qos->started);
    return true;
}

static const char *take_input(struct server *server)
{
    struct diameter_peer *peer = rx_peer_of(server);
    const char *problem = diameter_peer_take(peer);
    if (peer->is_garbled)
        count_cause(server->qos->counters, CAUSE_QOS_BAD_MESSAGE, NULL);
    server->wants_peace = peer->wants_peace;
    return problem;
}

static void probe(struct server *server)
{
    diameter_peer_probe(rx_peer_of(server));
}

static void leave(struct server *server)
{
    diameter_peer_leave(rx_peer_of(server));
}

const struct protocol rx_protocol = {.own_size = sizeof(struct rx_peer),
                                     .open = open_peer,
                                     .take = take_input,
                                     .request = rx_request,
                                     .probe = probe,
                                     .leave = leave,
                                     .names_sessions = true};

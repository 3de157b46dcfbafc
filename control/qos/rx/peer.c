/* A PCRF as a policy server: Rx as the application on a Diameter peer. */
#include "qos/rx/rx.h"
#include "qos/rx/spare.h"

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

/* A PCRF that routes by realm may send one here, and can then try another way. */
static void on_request_for_spare(struct diameter_peer *peer, const struct diameter_header *header,
                                 struct text body)
{
    diameter_peer_answer(peer, header, body, DIAMETER_UNABLE_TO_DELIVER);
}

static void on_answer_for_spare(struct diameter_peer *peer, const struct diameter_header *header,
                                struct text body)
{
    (void)header, (void)body;
    count_cause(server_of(peer)->qos->counters, CAUSE_QOS_STRAY_MESSAGE, NULL);
}

void rx_rebind(struct server *server)
{
    static const struct diameter_application rx = {APPLICATION_RX, "Rx", on_opened, on_request,
                                                   on_answer};
    static const struct diameter_application spare = {APPLICATION_RX, "Rx", on_opened,
                                                      on_request_for_spare, on_answer_for_spare};
    struct rx_peer *own = server->own;
    own->server = server;
    own->diameter.application = server->backend->protocol == &rx_protocol ? &rx : &spare;
    own->diameter.link = &server->link;
    own->diameter.latest_identifier = &server->qos->latest_ticket;
}

static bool greet_as(struct server *server, const char identity[DOMAIN_NAME_SIZE])
{
    struct diameter_peer *peer = rx_peer_of(server);
    rx_rebind(server);
    memcpy(peer->origin_host, identity, sizeof peer->origin_host);
    memcpy(peer->origin_realm, server->qos->settings->rx.origin_realm, sizeof peer->origin_realm);
    diameter_peer_greet(peer, server->qos->started);
    return true;
}

static bool open_peer(struct server *server)
{
    return greet_as(server, server->qos->settings->rx.origin_host);
}

static bool open_spare(struct server *server)
{
    return greet_as(server, rx_spare_identity(server));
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

const struct protocol rx_spare_protocol = {.own_size = sizeof(struct rx_peer),
                                           .open = open_spare,
                                           .take = take_input,
                                           .probe = probe,
                                           .leave = leave};

/* One connection of a memif: its memory and its rings. It is made by a handshake, and lasts until
 * its last holder lets go, so that a peer that leaves takes no memory from under a worker. */
#pragma once

#include "net/devices/memif/protocol.h"
#include "net/network.h"

enum { MEMIF_REGION_LIMIT = 256 };

struct memif_region {
    uint8_t *start;
    size_t size;
};

/* Our end of a ring. */
struct memif_lane {
    _Alignas(RTE_CACHE_LINE_SIZE) struct memif_ring *ring;
    uint16_t mask;
    uint16_t next; /* the descriptor that we read or fill next, not yet masked */
    int signal;    /* an eventfd, if there is a ring */
};

struct memif_session {
    atomic_uint holders;
    atomic_bool is_broken; /* the peer has written nonsense, and is being shown out */
    bool is_client;
    uint8_t ring_orders[MEMIF_WAYS]; /* these two of a client's own memory */
    uint32_t buffer_size;
    int socket;
    struct memif_region regions[MEMIF_REGION_LIMIT];
    struct memif_lane lanes[MEMIF_WAYS][WORKER_LIMIT];
};

/* With one holder. It takes over the socket, which is closed if this returns NULL. */
struct memif_session *memif_session_create(int socket, bool is_client);
/* `session` may be NULL. */
void memif_session_let_go(struct memif_session *session);

/* handshake.c. They wait for the peer for a few seconds at most, and return what went wrong, which
 * the peer has been told; or NULL. */
const char *memif_greet_client(struct memif_session *session, unsigned queues);
const char *memif_greet_server(struct memif_session *session, const struct port *port);

/* frames.c: as in a driver. `missed` counts the frames that fit no buffer. */
unsigned memif_receive(struct memif_session *session, unsigned queue, const struct network *network,
                       struct rte_mbuf **frames, unsigned limit, _Atomic uint64_t *missed);
unsigned memif_preview(struct memif_session *session, unsigned queue, struct text *frames,
                       unsigned limit);
unsigned memif_receive_except(struct memif_session *session, unsigned queue,
                              const struct network *network, struct rte_mbuf **frames,
                              unsigned count, uint64_t unwanted);
unsigned memif_send(struct memif_session *session, unsigned queue, struct rte_mbuf **frames,
                    unsigned count);

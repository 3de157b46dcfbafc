/* memif's layouts, in the machine's byte order. The client owns the memory, and describes it to the
 * server in messages on a SOCK_SEQPACKET socket:
 *
 *   server: HELLO          ACK            ACK            ACK         CONNECTED
 *   client:       INIT         REGION...      RING...        CONNECT                */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { MEMIF_VERSION = 2 << 8, MEMIF_COOKIE = 0x3e31f20, MEMIF_NAME_SIZE = 32 };

enum memif_kind {
    MEMIF_ACK = 1,
    MEMIF_HELLO,
    MEMIF_INIT,
    MEMIF_REGION, /* with the descriptor of its file */
    MEMIF_RING,   /* with an eventfd */
    MEMIF_CONNECT,
    MEMIF_CONNECTED,
    MEMIF_DISCONNECT,
};

enum memif_way { MEMIF_TO_CLIENT, MEMIF_TO_SERVER, MEMIF_WAYS };

#pragma pack(push, 1)
struct memif_message {
    uint16_t kind; /* enum memif_kind */
    union {
        struct {
            char name[MEMIF_NAME_SIZE];
            uint16_t lowest_version;
            uint16_t highest_version;
            uint16_t last_region;
            uint16_t last_rings[MEMIF_WAYS];
            uint8_t largest_ring_order;
        } hello;
        struct {
            uint16_t version;
            uint32_t interface;
            uint8_t mode; /* 0 for Ethernet */
            char secret[24];
            char name[MEMIF_NAME_SIZE];
        } init;
        struct {
            uint16_t number;
            uint64_t size;
        } region;
        struct {
            uint16_t way; /* enum memif_way, in the lowest bit */
            uint16_t number;
            uint16_t region;
            uint32_t offset;
            uint8_t order; /* it has two to this power of descriptors */
            uint16_t private_size;
        } ring;
        struct {
            uint32_t code;
            char reason[96];
        } disconnect;
        char name[MEMIF_NAME_SIZE]; /* of the sender's interface, in CONNECT and CONNECTED */
        char whole[126];
    };
};
#pragma pack(pop)

enum { MEMIF_MORE = 1 }; /* a descriptor's flag: the frame goes on in the next */

struct memif_descriptor {
    uint16_t flags;
    uint16_t region;
    uint32_t length; /* of the frame's part; or of an empty buffer */
    uint32_t offset;
    uint32_t unused;
};

enum { MEMIF_POLLED = 1 }; /* a ring's flag: its receiver wants no signal */

/* The client moves `head`, and the server `tail`. Between them are frames for the server, or
 * empty buffers for it to fill. */
struct memif_ring {
    _Alignas(64) uint32_t cookie;
    _Atomic uint16_t flags;
    _Atomic uint16_t head;
    _Alignas(64) _Atomic uint16_t tail;
    _Alignas(64) volatile struct memif_descriptor descriptors[];
};

_Static_assert(sizeof(struct memif_message) == 128, "as the other end sends it");

/* Where a message came from, and where one goes. Both are plain values that may be kept. */
#pragma once

#include <imsedge/base/token.h>
#include <imsedge/policy/policy.h>

struct origin {
    struct endpoint source;
    uint16_t server_port; /* inside ESP: the phone's protected server port */
    uint16_t local_port;
    uint8_t transport; /* enum transport_kind */
    uint8_t interface;
    uint8_t side; /* enum side */
    uint8_t leg;  /* enum leg */
    uint8_t shard;
    uint8_t realm;       /* of a peer that is known; otherwise 0 */
    uint32_t connection; /* its serial number; 0 for UDP */
    uint32_t sa_set;     /* that protected the message, or 0 */
    struct flow_id flow; /* of that set or of the source's IP association, if there is one */
};

struct hop {
    bool is_flow;
    uint8_t interface; /* of an endpoint */
    uint8_t leg;       /* enum leg */
    uint8_t transport; /* enum transport_kind */
    /* For responses, the connection that their request came on. It is tried first. */
    uint16_t local_port;
    uint16_t remote_port;
    union {
        struct {
            struct endpoint endpoint; /* with a port of 0, no new connection is to be made */
            uint8_t realm;
        };
        struct {
            struct flow_id flow;
            uint32_t sa_set; /* 0 for whichever is in use when the message leaves */
        };
    };
};

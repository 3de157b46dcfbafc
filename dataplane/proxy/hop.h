/* Where a message came from, and where one goes. Both are plain values that may be kept. */
#pragma once

#include <imsedge/policy.h>
#include <imsedge/token.h>

struct origin {
    struct endpoint source;
    uint16_t server_port; /* inside ESP: the phone's protected server port */
    uint8_t interface;
    uint8_t side; /* enum side */
    uint8_t leg;  /* enum leg */
    uint8_t shard;
    uint32_t sa_set;     /* that protected the message, or 0 */
    struct flow_id flow; /* of that set or of the source's IP association, if there is one */
};

struct hop {
    bool is_flow;
    uint8_t interface; /* of an endpoint */
    uint8_t leg;       /* enum leg */
    union {
        struct endpoint endpoint;
        struct {
            struct flow_id flow;
            uint32_t sa_set; /* 0 for whichever is in use when the message leaves */
        };
    };
};

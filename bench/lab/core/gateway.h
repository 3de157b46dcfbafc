/* The control side of a media gateway: rtpengine's ng protocol in JSON, on the kernel's UDP. It
 * puts its own address and ports into each SDP, opens no port and relays nothing. So it keeps up
 * with a proxy, whose cost for an anchored call can then be measured. */
#pragma once

#include "lab/base/lab.h"

struct lab_gateway {
    struct lab *lab;
    int socket;
    uint64_t pings;
    uint64_t deletes;
};

/* NULL on failure. Destroying takes NULL too. */
struct lab_gateway *lab_gateway_create(struct lab *lab, struct failure *failure);
void lab_gateway_destroy(struct lab_gateway *gateway);
/* Answers the commands that have come, and returns how many. */
unsigned lab_gateway_turn(struct lab_gateway *gateway);

/* Packets that the proxy must shrug off, as a share of all that it is sent. They go to --pcscf
 * alone, from addresses in --phone-prefix: the strangers', and those of registered phones. */
#pragma once

#include "lab/base/lab.h"

#define NOISE_LIST(X) \
    X(junk) \
    X(broken_sip) \
    X(unknown_spi) \
    X(forged_esp) \
    X(stray_fragment) \
    X(abandoned_register)

#define AS_NOISE(name) NOISE_##name,
enum { NOISE_LIST(AS_NOISE) NOISE_COUNT };
#undef AS_NOISE

struct noise {
    struct lab *lab;
    struct chance chance;
    uint64_t frames_before; /* on the wire when it began */
    uint64_t total;
    uint64_t sent[NOISE_COUNT];
};

void noise_start(struct noise *noise, struct lab *lab);
/* Sends some of what is owed. */
void noise_turn(struct noise *noise);
json_t *noise_describe(const struct noise *noise);

/* Whether this machine and this process can do what the settings ask, for "imsedge doctor". It
 * neither starts DPDK nor opens a device. */
#pragma once

#include <imsedge/policy/settings.h>

enum result {
    RESULT_GOOD,
    RESULT_WARNING, /* the node would start, but might be slow or unreachable */
    RESULT_FAULT,   /* it would not start */
};

struct finding {
    enum result result;
    const char *subject; /* a device, or "host" */
    const char *check;
    const char *cure; /* what is wrong, and what to do; NULL for a good one */
};

/* A finding lasts only for the call. */
struct examiner {
    void (*report)(void *context, const struct finding *finding);
    void *context;
};

/* Reports each check that applies. False for no memory. */
bool examine_host(const struct settings *settings, const struct examiner *examiner);

/* The secrets of the IBCF's tokens, and the keys that come from them as time goes by. A period is
 * counted from 1970, so IBCFs that share the file rotate in step with no word between them. It
 * belongs to the control thread. */
#pragma once

#include <limits.h>

#include <imsedge/base/failure.h>

#include "courier.h"

enum { HIDING_SECRET_SIZE = 32 };

/* Times are milliseconds. */
struct keyring_settings {
    char file[PATH_MAX]; /* empty for one of our own making, in the state directory */
    uint32_t rotation;
    uint32_t lifetime;
};

struct hiding_secrets {
    unsigned count;
    uint8_t ids[HIDING_SECRET_LIMIT];
    uint8_t list[HIDING_SECRET_LIMIT][HIDING_SECRET_SIZE]; /* the first makes the new tokens */
};

struct keyring {
    const struct keyring_settings *settings;
    struct courier *courier;
    struct hiding_secrets secrets; /* none where the node is no IBCF */
    uint64_t period;
    uint64_t untold; /* a bit per worker that has earlier keys */
};

/* After a failure `secrets` is as it was. */
bool hiding_secrets_read(struct hiding_secrets *secrets, const char *path, struct failure *failure);
/* From the configured file, or from the state directory's. The second makes that if need be. */
bool keyring_read(struct keyring *keyring, const char *state_path, struct failure *failure);
bool keyring_load(struct keyring *keyring, int state_dir, const char *state_path,
                  struct failure *failure);
/* `time` is in milliseconds since 1970. */
void keyring_tick(struct keyring *keyring, uint64_t time);

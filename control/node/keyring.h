/* The secrets of the IBCF's tokens, and the keys that come from them as time goes by. A period is
 * counted from 1970, so IBCFs that share the file rotate in step with no word between them. It
 * belongs to the control thread. */
#pragma once

#include "config/hiding_secrets.h"
#include "runtime/command_queue.h"

struct keyring {
    const struct keyring_settings *settings;
    struct command_queue *command_queue;
    struct hiding_secrets secrets; /* none where the node is no IBCF */
    uint64_t period;
    uint64_t untold; /* a bit per worker that has earlier keys */
};

/* From the configured file, or from the state directory's. The second makes that if need be. */
bool keyring_read(struct keyring *keyring, const char *state_path, struct failure *failure);
bool keyring_load(struct keyring *keyring, int state_dir, const char *state_path,
                  struct failure *failure);
/* The two halves of that. The first is for any thread, and the second wipes `secrets`. */
bool keyring_fetch(struct hiding_secrets *secrets, const struct keyring_settings *settings,
                   int state_dir, const char *state_path, struct failure *failure);
void keyring_take(struct keyring *keyring, struct hiding_secrets *secrets);
/* `time` is in milliseconds since 1970. */
void keyring_tick(struct keyring *keyring, uint64_t time);

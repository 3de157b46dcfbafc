/* The verbs of the imsedge command. Each returns the exit status. */
#pragma once

#include "config/config.h"

enum { EXIT_USAGE = 2 };

struct invocation {
    const char *config_path;
    const struct config *config; /* loaded, for the verbs that need it */
    const char *argument;        /* the word after the verb, or NULL */
    const char *user;            /* the word after that, or NULL */
    bool json;
};

int cli_ctl(const struct invocation *invocation);
int cli_causes(const struct invocation *invocation);

/* The commands of imsedge. Each returns the exit status. */
#pragma once

#include <getopt.h>

#include "config/config.h"

enum { EXIT_USAGE = 2 };

enum option_name {
    OPTION_CONFIG,
    OPTION_JSON,
    OPTION_LIMIT,
    OPTION_FULL,
    OPTION_PCAPNG,
    OPTION_HEP,
    OPTION_SECONDS,
    OPTION_FROM,
    OPTION_SOURCE,
    OPTION_CALL_ID,
    OPTION_USER,
    OPTION_COUNT
};

#define OPTION(name) (1U << OPTION_##name)

/* In that order. */
extern const struct option cli_options[];

struct invocation {
    const char *options[OPTION_COUNT]; /* NULL where it is not given; empty for a flag */
    struct config *config;             /* loaded, for the commands that need it */
    const char *argument;              /* the word after the command, or NULL */
    const char *user;                  /* the word after that, or NULL */
};

/* These print why, and return EXIT_USAGE or false. */
int cli_misuse(const char *problem, const char *word);
bool cli_takes_only(const struct invocation *invocation, unsigned options, const char *verb);
/* `number` stays as it is if the option is not given. */
bool cli_number(const struct invocation *invocation, enum option_name option, uint32_t *number);

int cli_run(const struct invocation *invocation);
int cli_doctor(const struct invocation *invocation);
int cli_ctl(const struct invocation *invocation);
int cli_causes(const struct invocation *invocation);
int cli_schema(const struct invocation *invocation);
int cli_explain(const struct invocation *invocation);

/* The options of the command line. */
#include <stdio.h>

#include "cli/cli.h"

const struct option cli_options[] = {
    {"config", required_argument, NULL, OPTION_CONFIG},
    {"json", no_argument, NULL, OPTION_JSON},
    {"limit", required_argument, NULL, OPTION_LIMIT},
    {"full", no_argument, NULL, OPTION_FULL},
    {"pcapng", required_argument, NULL, OPTION_PCAPNG},
    {"hep", required_argument, NULL, OPTION_HEP},
    {"seconds", required_argument, NULL, OPTION_SECONDS},
    {"from", required_argument, NULL, OPTION_FROM},
    {"source", required_argument, NULL, OPTION_SOURCE},
    {"call-id", no_argument, NULL, OPTION_CALL_ID},
    {"user", no_argument, NULL, OPTION_USER},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

int cli_misuse(const char *problem, const char *word)
{
    fprintf(stderr, "imsedge: %s%s\nTry 'imsedge --help'.\n", problem, word);
    return EXIT_USAGE;
}

bool cli_takes_only(const struct invocation *invocation, unsigned options, const char *verb)
{
    for (enum option_name option = OPTION_CONFIG + 1; option < OPTION_COUNT; option++) {
        if (invocation->options[option] && !(options >> option & 1)) {
            fprintf(stderr, "imsedge: --%s does not go with %s\n", cli_options[option].name, verb);
            return false;
        }
    }
    return true;
}

bool cli_number(const struct invocation *invocation, enum option_name option, uint32_t *number)
{
    const char *value = invocation->options[option];
    if (!value || (text_to_number(text_of(value), INT32_MAX, number) && *number))
        return true;
    fprintf(stderr, "imsedge: --%s needs a whole number above 0\n", cli_options[option].name);
    return false;
}

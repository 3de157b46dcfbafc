#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/cli.h"

/* Read by jemalloc. Workers read profiles at random, so TLB misses on the heap cost them. */
__attribute__((used)) const char *malloc_conf = "thp:always";

static const char usage[] =
    "usage: imsedge run                  serve until SIGTERM; SIGHUP reloads\n"
    "       imsedge check                validate the configuration, touching no device\n"
    "       imsedge doctor [--json]      check this machine against it, and print each cure\n"
    "       imsedge ctl VERB [--json]    ask or tell the running node\n"
    "       imsedge explain --from access|core|PEER [--source ADDRESS] [--json] MESSAGE-FILE\n"
    "                                    what the rules would do with a request\n"
    "       imsedge causes [--json]      list the causes of drops and refusals\n"
    "       imsedge schema [--json]      list the configuration's keys, with their defaults\n"
    "       imsedge --help | --version\n"
    "\n"
    "  --config FILE                     (" DEFAULT_CONFIG ")\n"
    "\n"
    "VERB is one of:\n"
    "  status, counters, hops, peers, qos, gateways\n"
    "  registrations [USER], sas [USER], calls [USER]   each with [--limit N]\n"
    "  why USER [--limit N]              recent drops and refusals, each with its likely cure\n"
    "  trace USER [--full] [--pcapng FILE] [--hep ADDRESS:PORT] [--seconds N]\n"
    "                                    decrypted messages as they pass, with keys masked\n"
    "  export-sas [USER]                 SAs with their keys, for Wireshark's esp_sa file\n"
    "  release USER [--call-id | --user] end the calls of a user or a peer, or one by its Call-ID\n"
    "  deregister USER                   end the calls, and forget the registration\n"
    "  drain [PEER], resume [PEER]       send new work elsewhere, or take it again\n"
    "  reload, reload-keys               read the configuration again, or the hiding keys alone\n"
    "  upgrade                           restart as the installed version, keeping the calls\n"
    "USER is a number, an IMSI, an identity, a URI, an address, a Call-ID or a peer's name.\n";

static int check(const struct invocation *invocation)
{
    struct failure failure;
    if (!config_load_secrets(invocation->config, &failure)) {
        fprintf(stderr, "error: %s\n", failure.message);
        return EXIT_FAILURE;
    }
    for (unsigned i = 0; i < invocation->config->warning_count; i++)
        fprintf(stderr, "warning: %s\n", invocation->config->warnings[i].message);
    printf("%s: ok\n", invocation->config->file);
    return EXIT_SUCCESS;
}

static const struct command_entry {
    const char *name;
    int (*perform)(const struct invocation *invocation);
    bool needs_config;
    int arguments; /* at most */
    unsigned options;
} commands[] = {
    {"run", cli_run, .needs_config = true},
    {"check", check, .needs_config = true},
    {"doctor", cli_doctor, .needs_config = true, .options = OPTION(JSON)},
    {"ctl", cli_ctl, .arguments = 2, .options = UINT_MAX},
    {"explain", cli_explain, true, 1, OPTION(JSON) | OPTION(FROM) | OPTION(SOURCE)},
    {"causes", cli_causes, .options = OPTION(JSON)},
    {"schema", cli_schema, .options = OPTION(JSON)},
};

static int perform(const struct command_entry *command, struct invocation invocation)
{
    struct failure failure = {"out of memory"};
    if (command->needs_config &&
        (!(invocation.config = malloc(sizeof *invocation.config)) ||
         !config_load(invocation.config, NULL, invocation.options[OPTION_CONFIG], &failure))) {
        fprintf(stderr, "error: %s\n", failure.message);
        free(invocation.config);
        return EXIT_FAILURE;
    }
    int status = command->perform(&invocation);
    if (invocation.config)
        config_release(invocation.config);
    free(invocation.config);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("imsedge: standard output");
    return EXIT_FAILURE;
}

static int dispatch(char **words, int count, struct invocation invocation)
{
    if (!count)
        return cli_misuse("a command is needed", "");
    for (const struct command_entry *command = commands; command < commands + LENGTH_OF(commands);
         command++) {
        if (strcmp(words[0], command->name) != 0)
            continue;
        if (count > 1 + command->arguments)
            return cli_misuse("unexpected argument: ", words[1 + command->arguments]);
        if (!cli_takes_only(&invocation, command->options, command->name))
            return EXIT_USAGE;
        invocation.argument = words[1];
        invocation.user = count > 2 ? words[2] : NULL;
        return perform(command, invocation);
    }
    return cli_misuse("unknown command: ", words[0]);
}

int main(int argc, char **argv)
{
    struct invocation invocation = {.options[OPTION_CONFIG] = DEFAULT_CONFIG};
    for (int option; (option = getopt_long(argc, argv, "c:h", cli_options, NULL)) != -1;) {
        if (option == 'c' || option < OPTION_COUNT) {
            invocation.options[option == 'c' ? OPTION_CONFIG : option] = optarg ? optarg : "";
        } else if (option == '?') {
            return cli_misuse("that is not how it is used", "");
        } else {
            fputs(option == 'h' ? usage : "imsedge " IMSEDGE_VERSION "\n", stdout);
            return EXIT_SUCCESS;
        }
    }
    char **words = argv + optind;
    int count = argc - optind;
    optind = 1; /* DPDK parses arguments of its own */
    return dispatch(words, count, invocation);
}

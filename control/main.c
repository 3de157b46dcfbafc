#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include <imsedge/tls_context.h>

#include "cli/cli.h"
#include "log.h"
#include "node.h"

/* Read by jemalloc. Workers read profiles at random, so TLB misses on the heap cost them. */
__attribute__((used)) const char *malloc_conf = "thp:always";

static const char usage[] =
    "usage: imsedge run --config FILE            serve until SIGTERM\n"
    "       imsedge check --config FILE          validate a configuration, touching no device\n"
    "       imsedge ctl --config FILE VERB [--json]\n"
    "                                     ask the running node: status, registrations, counters,\n"
    "                                     hops, qos, peers; or tell it: drain, resume, keys,\n"
    "                                     release USER, hang-up PARTY\n"
    "       imsedge causes [--json]              list the causes of drops and refusals\n"
    "       imsedge --help | --version\n";

static int run(const struct invocation *invocation)
{
    struct failure failure;
    for (unsigned i = 0; i < invocation->config->warning_count; i++)
        log_line(LOG_LEVEL_WARNING, "%s", invocation->config->warnings[i].message);
    if (node_run(invocation->config, &failure))
        return EXIT_SUCCESS;
    log_line(LOG_LEVEL_ERROR, "%s", failure.message);
    return EXIT_FAILURE;
}

static bool certificates_load(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        struct failure failure;
        SSL_CTX *context =
            interface->tls.port ? tls_context_create(&interface->tls, &failure) : NULL;
        if (interface->tls.port && !context) {
            fprintf(stderr, "error: interfaces.%s.tls: %s\n", interface->name, failure.message);
            return false;
        }
        SSL_CTX_free(context);
    }
    return true;
}

static bool secrets_load(const struct keyring_settings *settings)
{
    struct hiding_secrets secrets;
    struct failure failure;
    bool good = !settings->file[0] || hiding_secrets_read(&secrets, settings->file, &failure);
    if (!good)
        fprintf(stderr, "error: ibcf.keys.file: %s\n", failure.message);
    explicit_bzero(&secrets, sizeof secrets);
    return good;
}

static int check(const struct invocation *invocation)
{
    if (!certificates_load(&invocation->config->settings) ||
        !secrets_load(&invocation->config->keys))
        return EXIT_FAILURE;
    for (unsigned i = 0; i < invocation->config->warning_count; i++)
        fprintf(stderr, "warning: %s\n", invocation->config->warnings[i].message);
    printf("%s: ok\n", invocation->config_path);
    return EXIT_SUCCESS;
}

static const struct verb {
    const char *name;
    int (*perform)(const struct invocation *invocation);
    bool needs_config;
    int arguments; /* at most */
    bool takes_json;
} verbs[] = {
    {"run", run, .needs_config = true},
    {"check", check, .needs_config = true},
    {"ctl", cli_ctl, .needs_config = true, .arguments = 2, .takes_json = true},
    {"causes", cli_causes, .takes_json = true},
};

static int misuse(const char *problem, const char *word)
{
    fprintf(stderr, "imsedge: %s%s\n%s", problem, word, usage);
    return EXIT_USAGE;
}

static int perform(const struct verb *verb, struct invocation invocation)
{
    struct config config;
    struct failure failure;
    if (verb->needs_config && !config_load(&config, invocation.config_path, &failure)) {
        fprintf(stderr, "error: %s\n", failure.message);
        return EXIT_FAILURE;
    }
    invocation.config = &config;
    int status = verb->perform(&invocation);
    if (verb->needs_config)
        config_release(&config);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    perror("imsedge: standard output");
    return EXIT_FAILURE;
}

static int dispatch(char **words, int count, struct invocation invocation)
{
    if (!count)
        return misuse("a command is needed", "");
    for (const struct verb *verb = verbs; verb < verbs + LENGTH_OF(verbs); verb++) {
        if (strcmp(words[0], verb->name) != 0)
            continue;
        if (count > 1 + verb->arguments)
            return misuse("unexpected argument: ", words[1 + verb->arguments]);
        if (invocation.json && !verb->takes_json)
            return misuse("--json does not go with ", verb->name);
        if (verb->needs_config && !invocation.config_path)
            return misuse("--config FILE is needed for ", verb->name);
        invocation.argument = words[1];
        invocation.user = count > 2 ? words[2] : NULL;
        return perform(verb, invocation);
    }
    return misuse("unknown command: ", words[0]);
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct invocation invocation = {0};
    for (int option; (option = getopt_long(argc, argv, "c:h", options, NULL)) != -1;) {
        if (option == 'c') {
            invocation.config_path = optarg;
        } else if (option == 'j') {
            invocation.json = true;
        } else if (option == '?') {
            fputs(usage, stderr);
            return EXIT_USAGE;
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

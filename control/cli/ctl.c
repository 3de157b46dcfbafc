/* "imsedge ctl": asks a running node, and prints its answer as JSON or as a table. */
#include "cli/ctl.h"

#include <stdlib.h>

enum user_need { USER_NONE, USER_OPTIONAL, USER_NEEDED };

struct verb {
    const char *name;
    printer *print;
    enum user_need user;
    const char *list; /* its name in each page, for a verb that has pages */
    int (*perform)(struct asking *asking);
    unsigned options; /* but for --json */
};

static int show(const struct asking *asking, const struct verb *verb)
{
    json_t *reply = node_ask(asking, verb->name, 0);
    if (!reply)
        return EXIT_FAILURE;
    (asking->as_json ? print_json : verb->print)(reply);
    json_decref(reply);
    return EXIT_SUCCESS;
}

struct listing_state {
    const struct asking *asking;
    const struct verb *verb;
    uint32_t count;
};

static void start_list(const struct listing_state *state)
{
    if (state->asking->as_json)
        printf("{\"%s\": [", state->verb->list);
    else
        state->verb->print(NULL);
}

static bool print_item(const json_t *item, void *context)
{
    struct listing_state *state = context;
    if (!state->count++)
        start_list(state);
    else if (state->asking->as_json)
        fputs(", ", stdout);
    if (state->asking->as_json)
        json_dumpf(item, stdout, JSON_ENCODE_ANY);
    else
        state->verb->print(item);
    return state->count < state->asking->limit;
}

/* Page by page, so that neither end holds them all. */
static int list(struct asking *asking, const struct verb *verb)
{
    struct listing_state state = {asking, verb, 0};
    if ((verb->print == print_call && !node_find_aliases(asking)) ||
        !node_list(asking, verb->name, verb->list, print_item, &state))
        return EXIT_FAILURE;
    if (!state.count)
        start_list(&state);
    if (asking->as_json)
        puts("]}");
    return EXIT_SUCCESS;
}

static bool count_item(const json_t *item, void *count)
{
    (void)item;
    ++*(long long *)count;
    return true;
}

static const char *plural(long long count)
{
    return count == 1 ? "" : "s";
}

/* With no aliases: another phone may share or claim one. */
static int release(struct asking *asking)
{
    long long calls = 0, phones = 0;
    if (!node_list(asking, "release", "phones", count_item, &phones) ||
        !node_list(asking, "release-calls", "calls", count_item, &calls))
        return EXIT_FAILURE;
    if (asking->as_json)
        printf("{\"phones\": %lld, \"other_calls\": %lld}\n", phones, calls);
    else if (calls || phones)
        printf("Releasing the calls of %lld phone%s, and %lld other call%s.\n", phones,
               plural(phones), calls, plural(calls));
    if (!calls && !phones)
        fputs("imsedge: no phone and no call has that number, identity, address or Call-ID\n",
              stderr);
    return calls || phones ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int deregister(struct asking *asking)
{
    long long phones = 0;
    if (!node_list(asking, "deregister", "phones", count_item, &phones))
        return EXIT_FAILURE;
    if (asking->as_json)
        printf("{\"phones\": %lld}\n", phones);
    else if (phones)
        printf("De-registered %lld phone%s.\n", phones, plural(phones));
    if (!phones)
        fputs("imsedge: no registered phone has that number, identity or address\n", stderr);
    return phones ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct verb verbs[] = {
    {"status", .print = print_status},
    {"counters", .print = print_counters},
    {"hops", .print = print_hops},
    {"qos", .print = print_qos},
    {"gateways", .print = print_gateways},
    {"peers", .print = print_peers},
    {"reload-keys", .print = print_fields},
    {"drain", .print = print_fields},
    {"resume", .print = print_fields},
    {"reload", .print = print_reloaded},
    {"registrations", print_registration, USER_OPTIONAL, "registrations", .options = OPTION(LIMIT)},
    {"sas", print_sa_set, USER_OPTIONAL, "sa_sets", .options = OPTION(LIMIT)},
    {"calls", print_call, USER_OPTIONAL, "calls", .options = OPTION(LIMIT)},
    {"export-sas", print_line, USER_OPTIONAL, .list = "lines"},
    {"release", .user = USER_NEEDED, .perform = release},
    {"deregister", .user = USER_NEEDED, .perform = deregister},
    {"why", .user = USER_NEEDED, .perform = ctl_why, .options = OPTION(LIMIT)},
    {"trace", .user = USER_NEEDED, .perform = ctl_trace,
     .options = OPTION(FULL) | OPTION(PCAPNG) | OPTION(HEP) | OPTION(SECONDS)},
};

int cli_ctl(const struct invocation *invocation)
{
    struct asking asking = {invocation, invocation->options[OPTION_JSON], .limit = UINT32_MAX};
    struct failure failure;
    const struct verb *verb = verbs;
    if (!invocation->argument)
        return cli_misuse("ctl needs a verb", "");
    while (verb < verbs + LENGTH_OF(verbs) && strcmp(invocation->argument, verb->name) != 0)
        verb++;
    if (verb == verbs + LENGTH_OF(verbs))
        return cli_misuse("unknown verb: ", invocation->argument);
    if (invocation->user && verb->user == USER_NONE)
        return cli_misuse("unexpected argument: ", invocation->user);
    /* An empty one, as from an unset variable, must not stand for everyone. */
    if (invocation->user ? !text_trim(text_of(invocation->user)).length : verb->user == USER_NEEDED)
        return cli_misuse("a user is needed for ", verb->name);
    if (!cli_takes_only(invocation, verb->options | OPTION(JSON), verb->name) ||
        !cli_number(invocation, OPTION_LIMIT, &asking.limit))
        return EXIT_USAGE;
    if (!config_find_state_dir(invocation->options[OPTION_CONFIG], asking.state_dir, &failure)) {
        fprintf(stderr, "error: %s\n", failure.message);
        return EXIT_FAILURE;
    }
    int status = verb->perform ? verb->perform(&asking)
                 : verb->list  ? list(&asking, verb)
                               : show(&asking, verb);
    json_decref(asking.aliases);
    return status;
}

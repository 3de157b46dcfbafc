/* "imsedge ctl": asks a running node, and prints its answer as JSON or as a table. */
#include "cli/ctl.h"

#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "admin/socket.h"

enum user_need { USER_NONE, USER_OPTIONAL, USER_NEEDED };

struct verb {
    const char *name;
    printer *print;
    enum user_need user;
    const char *list;             /* its name in each page, for a verb that has pages */
    const struct list_view *view; /* of that list; NULL where its items are whole lines */
    int (*perform)(struct asking *asking);
    unsigned options; /* but for --json */
    /* What the node is asked if a peer is named. An earlier version would pass that name over. */
    const char *for_peer;
};

static int show(const struct asking *asking, const struct verb *verb)
{
    bool is_for_peer = verb->for_peer && asking->invocation->user;
    json_t *reply = node_ask(asking, is_for_peer ? verb->for_peer : verb->name, 0);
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
    struct table table;
};

static void start_list(struct listing_state *state)
{
    if (state->asking->as_json)
        printf("{\"%s\": [", state->verb->list);
    else if (state->verb->view)
        state->table = table_start(state->verb->view->columns, true);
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
    else if (state->verb->view)
        state->verb->view->add(&state->table, item);
    else
        puts(json_string_value(item));
    return state->count < state->asking->limit;
}

/* Page by page, so that neither end holds them all. */
static int list(struct asking *asking, const struct verb *verb)
{
    struct listing_state state = {asking, verb, .count = 0};
    if (verb->view == &call_view && !node_find_aliases(asking))
        return EXIT_FAILURE;
    bool is_whole = node_list(asking, verb->name, verb->list, print_item, &state);
    if (is_whole && !state.count)
        start_list(&state);
    if (state.table.cells)
        table_end(&state.table);
    if (is_whole && asking->as_json)
        puts("]}");
    return is_whole ? EXIT_SUCCESS : EXIT_FAILURE;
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

/* What a name fits, among the calls. */
struct matches {
    bool has_user;
    bool has_call;
    bool has_other_call; /* with that Call-ID, from another caller */
    json_int_t caller;
};

static bool note_match(const json_t *item, void *context)
{
    struct matches *matches = context;
    if (!json_is_true(json_object_get(item, "by_id"))) {
        matches->has_user = true;
    } else if (matches->has_call) {
        matches->has_other_call |= matches->caller != number_in(item, "caller");
    } else {
        matches->has_call = true;
        matches->caller = number_in(item, "caller");
    }
    return true;
}

/* A sender chooses its Call-ID, which may be a peer's name, a number, or another call's. */
static bool settle_meaning(struct asking *asking)
{
    const char *const *options = asking->invocation->options;
    struct matches matches = {0};
    if (options[OPTION_CALL_ID] || options[OPTION_USER]) {
        asking->selects = options[OPTION_CALL_ID] ? SELECTS_CALL : SELECTS_USER;
        return true;
    }
    if (!node_list(asking, "match-calls", "calls", note_match, &matches))
        return false;
    asking->selects = matches.has_call ? SELECTS_CALL : SELECTS_USER;
    if (matches.has_call && matches.has_user)
        fputs("imsedge: that is a call's Call-ID or ICID, and names a user or a peer too. Say "
              "which with --call-id or --user\n",
              stderr);
    else if (matches.has_other_call)
        fputs("imsedge: several calls have that Call-ID or ICID, or one that starts so. Give all "
              "of it, or end them all with --call-id\n",
              stderr);
    return !(matches.has_call && matches.has_user) && !matches.has_other_call;
}

/* With no aliases: another phone may share or claim one. */
static int release(struct asking *asking)
{
    const char *const *options = asking->invocation->options;
    long long calls = 0, phones = 0;
    if (options[OPTION_CALL_ID] && options[OPTION_USER])
        return cli_misuse("--call-id does not go with ", "--user");
    if (!settle_meaning(asking))
        return EXIT_FAILURE;
    if (asking->selects == SELECTS_USER &&
        !node_list(asking, "release", "phones", count_item, &phones))
        return EXIT_FAILURE;
    if (!node_list(asking, "release-calls", "calls", count_item, &calls))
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

/* Root could read files that the next run cannot. The node's user is the owner of its socket. */
static bool become_nodes_user(const struct asking *asking, struct failure *failure)
{
    char path[PATH_MAX + sizeof ADMIN_SOCKET];
    struct stat socket;
    snprintf(path, sizeof path, "%s/%s", asking->state_dir, ADMIN_SOCKET);
    const struct passwd *user = !geteuid() && !stat(path, &socket) ? getpwuid(socket.st_uid) : NULL;
    return !user || !user->pw_uid ||
           !(initgroups(user->pw_name, user->pw_gid) || setgid(user->pw_gid) ||
             setuid(user->pw_uid)) ||
           fail(failure, "cannot become the node's user: %s", strerror(errno));
}

/* We are the new version, so the node is not stopped for a file that we would not start with. */
static int upgrade(struct asking *asking)
{
    struct failure failure = {"out of memory"};
    struct config *config = malloc(sizeof *config);
    bool is_loaded =
        config && become_nodes_user(asking, &failure) &&
        config_load(config, NULL, asking->invocation->options[OPTION_CONFIG], &failure);
    bool is_good = is_loaded && config_load_secrets(config, &failure);
    if (is_loaded)
        config_release(config);
    free(config);
    if (is_good)
        return show(asking, &(struct verb){"upgrade", .print = print_fields});
    fprintf(stderr, "error: %s\n", failure.message);
    return EXIT_FAILURE;
}

static const struct verb verbs[] = {
    {"status", .print = print_status},
    {"counters", .print = print_counters},
    {"hops", .print = print_hops},
    {"qos", .print = print_qos},
    {"gateways", .print = print_gateways},
    {"peers", .print = print_peers},
    {"reload-keys", .print = print_fields},
    {"drain", .print = print_fields, .user = USER_OPTIONAL, .for_peer = "drain-peer"},
    {"resume", .print = print_fields, .user = USER_OPTIONAL, .for_peer = "resume-peer"},
    {"reload", .print = print_reloaded},
    {"upgrade", .perform = upgrade},
    {"registrations", .user = USER_OPTIONAL, "registrations", &registration_view,
     .options = OPTION(LIMIT)},
    {"sas", .user = USER_OPTIONAL, "sa_sets", &sa_set_view, .options = OPTION(LIMIT)},
    {"calls", .user = USER_OPTIONAL, "calls", &call_view, .options = OPTION(LIMIT)},
    {"export-sas", .user = USER_OPTIONAL, .list = "lines"},
    {"release", .user = USER_NEEDED, .perform = release, .options = OPTION(CALL_ID) | OPTION(USER)},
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
    int status;
    if (verb->perform)
        status = verb->perform(&asking);
    else if (verb->list)
        status = list(&asking, verb);
    else
        status = show(&asking, verb);
    json_decref(asking.aliases);
    return status;
}

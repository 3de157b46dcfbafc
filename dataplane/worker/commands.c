/* What a worker does with each command of the control thread's. */
#include "proxy/handover/handover.h"
#include "worker/roles.h"

static void update_flow(struct roles *roles, struct command *command)
{
    flow_update(roles->proxy->flows, command);
    transport_adopt_flow(roles->proxy->transport, flow_find(roles->proxy->flows, command->flow));
}

static void remove_flow(struct roles *roles, struct command *command)
{
    pcscf_remove_flow(&roles->pcscf, command->flow);
}

static void install_sa_set(struct roles *roles, struct command *command)
{
    sa_install(roles->proxy->flows, roles->engine, command);
    explicit_bzero(&command->install.keys, sizeof command->install.keys);
}

static void remove_sa_set(struct roles *roles, struct command *command)
{
    transport_vacate(roles->proxy->transport, command->sa_set);
    sa_remove(roles->proxy->flows, command->sa_set);
}

static void extend_sa_set(struct roles *roles, struct command *command)
{
    sa_extend(roles->proxy->flows, command->extend.sa_set, command->extend.limit);
}

static void take_answer(struct roles *roles, struct command *command)
{
    query_answered(&roles->pcscf, command->query);
}

static void check_flow(struct roles *roles, struct command *command)
{
    pcscf_report_if_idle(&roles->pcscf, command->flow);
}

static void release_calls(struct roles *roles, struct command *command)
{
    dialogs_release_all(&roles->pcscf, flow_find(roles->proxy->flows, command->flow),
                        command->reason);
}

static void take_name(struct roles *roles, struct command *command)
{
    proxy_take_name(roles->proxy, command->name);
}

static void take_health(struct roles *roles, struct command *command)
{
    names_take_health(&roles->proxy->hops, &command->health);
}

static void send_request(struct roles *roles, struct command *command)
{
    proxy_run_local_request(roles->proxy, command->local_request);
}

static void take_access_media(struct roles *roles, struct command *command)
{
    verdicts_take_answer(&roles->pcscf, command->media);
}

static void take_call_news(struct roles *roles, struct command *command)
{
    verdicts_take_news(&roles->pcscf, command->news);
}

static void take_border_media(struct roles *roles, struct command *command)
{
    alg_take_answer(&roles->ibcf, command->media);
}

static void take_media_stop(struct roles *roles, struct command *command)
{
    struct media_call *call = media_call_find(&roles->media, command->call);
    if (!call)
        return;
    media_call_hold(call);
    if (call->facts.at_border)
        alg_take_stop(&roles->ibcf, call);
    else
        verdicts_take_stop(&roles->pcscf, call);
    media_call_disown(&roles->media, call);
    media_call_let_go(&roles->media, call);
}

static void take_quality(struct roles *roles, struct command *command)
{
    cdr_take_quality(&roles->ibcf, command->quality.record, &command->quality.figures);
}

static void take_hiding_keys(struct roles *roles, struct command *command)
{
    secrets_take_keys(&roles->ibcf, command->keys);
}

static void inherit_call(struct roles *roles, struct command *command)
{
    border_call_inherit(&roles->ibcf, command->inherited);
}

static void take_over(struct roles *roles, struct command *command)
{
    handover_take(roles->proxy, command->item);
}

static void dump_table(struct roles *roles, struct command *command)
{
    struct table_dump *dump = command->dump;
    if (dump->table == DUMP_INCIDENTS)
        journal_dump(roles->proxy->counters->journal, dump);
    else if (dump->table == DUMP_DIALOGS)
        sessions_dump(&roles->pcscf, dump);
    else
        border_calls_dump(&roles->ibcf, dump);
}

static void set_tracer(struct roles *roles, struct command *command)
{
    proxy_set_tracer(roles->proxy, command->tracer);
}

/* A standby learns the token key only when it takes over. */
static void start_run(struct roles *roles, struct command *command)
{
    proxy_take_key(roles->proxy, command->run.token_key);
    explicit_bzero(command->run.token_key, TOKEN_KEY_SIZE);
    roles->proxy->flows->is_restoring = true; /* until the worker may serve */
    resumption_start(&roles->pcscf, command->run.epoch, roles->proxy->now);
}

void roles_apply(struct roles *roles, struct command *command)
{
    static void (*const handlers[])(struct roles *, struct command *) = {
        [COMMAND_FLOW_UPDATE] = update_flow,
        [COMMAND_FLOW_REMOVE] = remove_flow,
        [COMMAND_SA_INSTALL] = install_sa_set,
        [COMMAND_SA_REMOVE] = remove_sa_set,
        [COMMAND_SA_EXTEND] = extend_sa_set,
        [COMMAND_ANSWER] = take_answer,
        [COMMAND_FLOW_CHECK] = check_flow,
        [COMMAND_RELEASE] = release_calls,
        [COMMAND_RESOLVED] = take_name,
        [COMMAND_HOP_HEALTH] = take_health,
        [COMMAND_LOCAL_REQUEST] = send_request,
        [COMMAND_MEDIA_ANSWER] = take_access_media,
        [COMMAND_CALL_NEWS] = take_call_news,
        [COMMAND_BORDER_MEDIA_ANSWER] = take_border_media,
        [COMMAND_MEDIA_STOPPED] = take_media_stop,
        [COMMAND_QUALITY] = take_quality,
        [COMMAND_HIDING_KEYS] = take_hiding_keys,
        [COMMAND_INHERIT_CALL] = inherit_call,
        [COMMAND_TAKE_OVER] = take_over,
        [COMMAND_TABLE_DUMP] = dump_table,
        [COMMAND_TRACE] = set_tracer,
        [COMMAND_RUN] = start_run,
    };
    assert(command->kind < LENGTH_OF(handlers) && handlers[command->kind]);
    handlers[command->kind](roles, command);
}

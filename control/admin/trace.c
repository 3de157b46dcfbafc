#include "admin/trace.h"

#include <stdlib.h>

#include "admin/masking.h"
#include "admin/reports.h"

enum { RECORDS_PER_TICK = 256 };

static void wipe(void *tracer)
{
    if (tracer)
        explicit_bzero(tracer, sizeof(struct tracer));
    free(tracer);
}

void trace_destroy(struct trace *trace)
{
    for (size_t i = 0; i < LENGTH_OF(trace->tracers); i++) {
        wipe(trace->tracers[i]);
        trace->tracers[i] = NULL;
    }
}

/* Returns whether some worker has still to be told. */
static bool take_back_tracers(struct trace *trace)
{
    struct node *node = trace->node;
    bool is_left = false;
    for (unsigned worker = 0; worker < node->config->settings.workers; worker++) {
        struct outbox *outbox = &node->control.command_queue.outboxes[worker];
        struct tracer **tracer = &trace->tracers[worker];
        if (*tracer && outbox_has_room(outbox)) {
            outbox_send(outbox, &(struct command){.kind = COMMAND_TRACE, .tracer = NULL});
            outbox_retire(outbox, (struct retired){.memory = *tracer, .release = wipe});
            *tracer = NULL;
        }
        is_left |= *tracer != NULL;
    }
    return is_left;
}

static void end_trace(struct client *client)
{
    struct node *node = client->node;
    struct trace *trace = client->trace;
    trace->client = NULL;
    wipe(node->control.journal.tracer);
    node->control.journal.tracer = trace->tracers[node->config->settings.workers] = NULL;
    log_milestone("the trace has ended");
}

json_t *start_trace(const struct inquiry *inquiry)
{
    struct node *node = inquiry->node;
    struct trace *trace = inquiry->client->trace;
    unsigned workers = node->config->settings.workers;
    if (trace->client || take_back_tracers(trace))
        return report_error("another trace is running");
    for (unsigned thread = 0; thread <= workers; thread++) {
        if ((thread < workers && !outbox_has_room(&node->control.command_queue.outboxes[thread])) ||
            !(trace->tracers[thread] = calloc(1, sizeof(struct tracer)))) {
            trace_destroy(trace);
            return report_error("the node is too busy: ask again");
        }
        trace->tracers[thread]->selector = inquiry->selector;
    }
    for (unsigned worker = 0; worker < workers; worker++)
        outbox_send(&node->control.command_queue.outboxes[worker],
                    &(struct command){.kind = COMMAND_TRACE, .tracer = trace->tracers[worker]});
    node->control.journal.tracer = trace->tracers[workers];
    trace->client = inquiry->client;
    trace->client->on_gone = end_trace;
    trace->lost = trace->lost_told = 0;
    log_milestone("a trace has begun");
    client_stream(trace->client, json_pack("{sb}", "tracing", true));
    node_wake(node);
    return NULL;
}

static json_t *describe(struct trace *trace, const struct trace_record *record)
{
    const struct node *node = trace->node;
    struct builder digits = BUILDER_OVER(trace->digits);
    put_hex(&digits, trace->message, record->length);
    return json_pack("{sI ss ss so sb ss sb so si so si ss%}", "microseconds",
                     (json_int_t)record->time, "kind", traced_kind_names[record->kind], "side",
                     traced_side_names[record->side], "peer", report_peer(node, record->realm),
                     "outgoing", record->is_outgoing, "transport",
                     transport_names[record->transport], "esp", record->is_in_esp, "local_address",
                     report_address(&record->local.address), "local_port", record->local.port,
                     "remote_address", report_address(&record->remote.address), "remote_port",
                     record->remote.port, "hex", digits.data, digits.length);
}

/* Sends the oldest record. False if there is none. */
static bool send_next(struct trace *trace)
{
    struct node *node = trace->node;
    struct tracer *oldest = NULL;
    struct trace_record record = {0}, next;
    for (unsigned thread = 0; thread <= node->config->settings.workers; thread++) {
        if (tracer_peek(trace->tracers[thread], &next) && (!oldest || next.time < record.time)) {
            oldest = trace->tracers[thread];
            record = next;
        }
    }
    if (!oldest)
        return false;
    tracer_take(oldest, &record, trace->message);
    if (record.kind == TRACED_SIP && record.side == TRACED_PHONE)
        tracer_learn(node->control.journal.tracer, &record.remote.address,
                     sizeof record.remote.address);
    if (record.kind != TRACED_CAUSE)
        mask_keys(trace->message, record.length);
    trace->lost += !client_stream(trace->client, describe(trace, &record));
    return true;
}

bool trace_tick(struct trace *trace)
{
    struct node *node = trace->node;
    if (!trace->client)
        return take_back_tracers(trace);
    for (unsigned sent = 0; sent < RECORDS_PER_TICK && send_next(trace);)
        sent++;
    uint64_t lost = trace->lost;
    for (unsigned thread = 0; thread <= node->config->settings.workers; thread++)
        lost += atomic_load(&trace->tracers[thread]->lost);
    if (lost > trace->lost_told &&
        client_stream(trace->client,
                      json_pack("{sI}", "lost", (json_int_t)(lost - trace->lost_told))))
        trace->lost_told = lost;
    return true;
}

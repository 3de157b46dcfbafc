/* The verbs that go through the workers' tables. A cursor is a thread, a table and an index. */
#include <stdlib.h>

#include <imsedge/base/clock.h>

#include "admin/reports.h"

struct pending_dump {
    struct table_dump dump;
    struct client *client; /* NULL once it has gone */
    bool is_for_matches;   /* it lists only how the selector fits each call */
    unsigned thread;       /* the control thread comes after the workers */
};

static const char *meaning_of(const struct circumstances *about)
{
    if (about->cause)
        return cause_describe(about->cause)->meaning;
    return about->status ? "The request was sent on, and its next hop refused it."
                         : "The policy server refused a request, or failed.";
}

static const char *cure_for(const struct circumstances *about)
{
    static const struct {
        enum sip_method method; /* METHOD_OTHER for any */
        uint16_t status;
        const char *cure;
    } cures[] = {
        {METHOD_OTHER, 0,
         "Look up its result in the policy server's log, and check this subscriber's rules there."},
        {METHOD_REGISTER, 403,
         "Check that the HSS has this subscriber, with the same K and OPc as the SIM."},
        {METHOD_REGISTER, 404, "Add this subscriber to the HSS."},
        {METHOD_OTHER, 403, "Check that the caller may use this service, and is not barred."},
        {METHOD_OTHER, 404, "Check the number, and that the callee is known to its network."},
        {METHOD_OTHER, 480, "Check that the callee is registered."},
        {METHOD_OTHER, 486, "None: the callee was busy."},
        {METHOD_OTHER, 488, "Compare the codecs of the two sides."},
        {METHOD_OTHER, 580, "Check that both sides get their bearers."},
        {METHOD_OTHER, 603, "None: the callee declined."},
    };
    if (about->cause)
        return cause_describe(about->cause)->cure;
    for (size_t i = 0; i < LENGTH_OF(cures); i++)
        if (cures[i].status == about->status &&
            (!cures[i].method || cures[i].method == about->method))
            return cures[i].cure;
    return "Look in the log of that hop.";
}

static json_t *describe_incident(const struct node *node, const struct incident *incident)
{
    static const char *const names[INCIDENT_TEXTS] = {"from", "to", "identity", "call_id",
                                                      "detail"};
    const struct circumstances *about = &incident->about;
    unsigned status = about->cause ? cause_describe(about->cause)->status : about->status;
    json_t *report = json_pack(
        "{ss sI ss? so ss? so so so ss ss}", "time",
        calendar_string(clock_calendar() - (clock_milliseconds() - incident->latest)).string,
        "times", (json_int_t)incident->times, "cause",
        about->cause ? cause_describe(about->cause)->name : NULL, "status",
        status ? json_integer(status) : json_null(), "method",
        about->method ? sip_method_names[about->method] : NULL, "address",
        report_address(&about->peer), "phone", report_address(&about->phone), "peer",
        report_peer(node, about->realm), "meaning", meaning_of(about), "cure", cure_for(about));
    for (enum incident_text which = 0; which < INCIDENT_TEXTS; which++)
        json_object_set_new(report, names[which], report_optional(incident_text(incident, which)));
    return report;
}

static json_t *describe_call(const struct node *node, const struct call_summary *call,
                             bool at_border)
{
    static const char *const states[] = {"early", "answered", "ending"};
    json_t *report =
        json_pack("{ss ss sI sb so}", "role", at_border ? "ibcf" : "pcscf", "state",
                  states[call->state], "age_seconds", (json_int_t)(call->age / 1000), "emergency",
                  call->is_emergency, "call_id", report_text(text_of(call->call_id)));
    json_object_set_new(report, at_border ? "calling" : "user",
                        report_text(text_of(call->parties[0])));
    json_object_set_new(report, at_border ? "called" : "far_end",
                        report_text(text_of(call->parties[1])));
    json_object_set_new(report, at_border ? "from_peer" : "phone",
                        at_border ? report_peer(node, call->realms[0])
                                  : report_address(&call->phone));
    if (at_border)
        json_object_set_new(report, "to_peer", report_peer(node, call->realms[1]));
    return report;
}

static json_t *describe_match(const struct call_summary *call)
{
    return json_pack("{sb sb sI}", "by_id", call->match.by_id, "by_user", call->match.by_user,
                     "caller", (json_int_t)call->caller);
}

static json_t *describe_item(const struct node *node, const struct pending_dump *pending,
                             uint32_t position)
{
    const struct table_dump *dump = &pending->dump;
    if (dump->table == DUMP_INCIDENTS)
        return describe_incident(node, &dump->incidents[position]);
    if (pending->is_for_matches)
        return describe_match(&dump->calls[position]);
    return describe_call(node, &dump->calls[position], dump->table == DUMP_BORDER_CALLS);
}

static uint64_t cursor_at(unsigned thread, enum dump_table table, uint32_t index)
{
    return (uint64_t)thread << 40 | (uint64_t)table << 32 | index;
}

/* 0 after the last page. */
static uint64_t next_cursor(const struct node *node, const struct pending_dump *pending)
{
    const struct table_dump *dump = &pending->dump;
    bool has_incidents = dump->table == DUMP_INCIDENTS;
    if (dump->cursor)
        return cursor_at(pending->thread, dump->table, dump->cursor);
    if (dump->table == DUMP_DIALOGS)
        return cursor_at(pending->thread, DUMP_BORDER_CALLS, 0);
    return pending->thread + 1 < node->config->settings.workers + has_incidents
               ? cursor_at(pending->thread + 1, has_incidents ? DUMP_INCIDENTS : DUMP_DIALOGS, 0)
               : 0;
}

static void conclude(void *argument)
{
    struct pending_dump *pending = argument;
    const struct table_dump *dump = &pending->dump;
    if (pending->client) {
        const struct node *node = pending->client->node;
        uint64_t next = next_cursor(node, pending);
        json_t *page = json_array();
        for (uint32_t i = 0; i < dump->count; i++)
            json_array_append_new(page, describe_item(node, pending, i));
        client_reply(pending->client,
                     json_pack("{so so*}", dump->table == DUMP_INCIDENTS ? "incidents" : "calls",
                               page, "next", next ? json_integer((json_int_t)next) : NULL));
    }
    free(pending);
}

static void forget_client(struct client *client)
{
    ((struct pending_dump *)client->waiting_for)->client = NULL;
}

enum purpose { TO_LIST, TO_MATCH, TO_RELEASE };

static json_t *start(const struct inquiry *inquiry, enum dump_table table, enum purpose purpose)
{
    struct control_plane *control = &inquiry->node->control;
    unsigned thread = (uint8_t)(inquiry->cursor >> 40),
             workers = inquiry->node->config->settings.workers;
    if (thread >= workers + (table == DUMP_INCIDENTS))
        return report_error("there is no such page");
    struct outbox *outbox = thread < workers ? &control->command_queue.outboxes[thread] : NULL;
    struct pending_dump *pending =
        !outbox || outbox_has_room(outbox) ? malloc(sizeof *pending) : NULL;
    if (!pending)
        return report_error("a worker is too busy: ask again");
    bool is_border =
        table != DUMP_INCIDENTS && (uint8_t)(inquiry->cursor >> 32) == DUMP_BORDER_CALLS;
    *pending = (struct pending_dump){{is_border ? DUMP_BORDER_CALLS : table, purpose == TO_RELEASE,
                                      inquiry->selector, .cursor = (uint32_t)inquiry->cursor},
                                     inquiry->client,
                                     purpose == TO_MATCH,
                                     thread};
    if (!outbox) {
        journal_dump(&control->journal, &pending->dump);
        conclude(pending);
        return NULL;
    }
    inquiry->client->waiting_for = pending;
    inquiry->client->on_gone = forget_client;
    outbox_send(outbox, &(struct command){.kind = COMMAND_TABLE_DUMP, .dump = &pending->dump});
    outbox_retire(outbox, (struct retired){.memory = pending, .release = conclude});
    node_wake(inquiry->node);
    return NULL;
}

json_t *report_calls(const struct inquiry *inquiry)
{
    return start(inquiry, DUMP_DIALOGS, TO_LIST);
}

json_t *release_named_calls(const struct inquiry *inquiry)
{
    return start(inquiry, DUMP_DIALOGS, TO_RELEASE);
}

json_t *report_matches(const struct inquiry *inquiry)
{
    return start(inquiry, DUMP_DIALOGS, TO_MATCH);
}

json_t *report_incidents(const struct inquiry *inquiry)
{
    return start(inquiry, DUMP_INCIDENTS, TO_LIST);
}

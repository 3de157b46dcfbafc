/* Two nodes' CDR writers and one state store, through random calls, crashes, stops and takeovers.
 * The test is their worker, and turns them by hand. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include <jansson.h>

#include <imsedge/base/clock.h>

#include "cdr/internal.h"
#include "unit.h"

enum { CALL_LIMIT = 4096, STORED_LIMIT = 4096, SITES = 2 };

enum { ROUNDING = 30 }; /* each start may be off by a millisecond or two */

struct test_site {
    struct config config;
    int directory;
    struct cdr_writer *writer; /* NULL while its node is down */
};

struct test_call {
    struct call_record record;
    bool is_up;
    bool is_with_worker;
    uint64_t length;
    unsigned firsts; /* of its CDRs: those that are not resumed, */
    unsigned lasts;  /* and those with its BYE */

    uint64_t duration;
};

static struct {
    uint64_t seed;
    struct test_site sites[SITES];
    struct test_site *active;
    bool has_store;
    struct state_store store;
    struct store_writer store_writer;
    unsigned commits_left;
    bool loses_reply; /* of the commit after those */
    struct text stored[RECORD_KINDS][STORED_LIMIT];
    struct channel channel;
    struct test_call calls[CALL_LIMIT];
    unsigned call_count;
    unsigned inherited;
} trial;

static enum store_result load(struct state_store *store, enum record_kind kind,
                              record_visitor *visit, void *context, struct failure *failure)
{
    (void)store;
    for (struct record_key key = {kind, 0}; key.index < STORED_LIMIT; key.index++)
        if (trial.stored[kind][key.index].length)
            CU_ASSERT(visit(context, key, trial.stored[kind][key.index], failure));
    return STORE_DONE;
}

static enum store_result commit(struct state_store *store, struct text batch,
                                struct failure *failure)
{
    struct record_key key;
    (void)store;
    (void)failure;
    if (!trial.commits_left && !trial.loses_reply)
        return STORE_FAILED;
    for (struct text value; batch_next(&batch, &key, &value);) {
        CU_ASSERT_FATAL(key.index < STORED_LIMIT);
        struct text *place = &trial.stored[key.kind][key.index];
        char *copy = realloc((void *)place->data, value.length + 1);
        *place = (struct text){memcpy(copy, value.data, value.length), value.length};
    }
    return trial.commits_left-- ? STORE_DONE : STORE_FAILED;
}

static void open_site(struct test_site *site)
{
    if (!site->writer)
        site->writer = cdr_writer_open(&site->config, site->directory, &(struct failure){0});
    CU_ASSERT_FATAL(site->writer != NULL);
}

static void kill_site(struct test_site *site)
{
    if (site->writer)
        site->writer->is_abandoned = true;
    cdr_writer_close(site->writer);
    site->writer = NULL;
}

static bool take_over(struct test_site *site, unsigned commits)
{
    trial.commits_left = commits;
    open_site(site);
    trial.active = site;

    trial.store_writer = (struct store_writer){.store = &trial.store};
    trial.store_writer.kinds[RECORD_TALLY].capacity = 1;
    cdr_reserve_store_records(&trial.store_writer);
    CU_ASSERT_FATAL(store_writer_init(&trial.store_writer));
    return cdr_writer_take_over(site->writer, trial.has_store ? &trial.store_writer : NULL,
                                &(struct failure){0});
}

static void serve(struct test_site *site)
{
    const struct policy *policy = &site->config.policy;
    CU_ASSERT_FATAL(take_over(site, 1));
    for (unsigned i = 0; i < trial.call_count; i++)
        trial.calls[i].is_with_worker = false;
    for (struct inherited_call *one; (one = cdr_writer_next_inherited(site->writer, policy));
         free(one)) {
        struct test_call *call = &trial.calls[one->record.dialog];
        CU_ASSERT(one->record.to == REALM_FIRST_PEER && one->record.shard == call->record.shard);
        CU_ASSERT(text_equal((struct text){one->saved_dialog, one->saved_dialog_length},
                             record_text(&call->record, RECORD_CALL_ID)));
        call->is_with_worker = call->record.is_inherited = true;
        trial.inherited++;
    }
    cdr_writer_attach(site->writer, (struct channel *[]){&trial.channel});
}

static void turn(bool is_last)
{
    while (cdr_writer_turn(trial.active->writer, is_last))
        continue;
}

/* If the store fails, the node has to die next. */
static void save(unsigned commits)
{
    trial.commits_left = commits;
    trial.loses_reply = draw_below(&trial.seed, 2);
    cdr_writer_save_last(trial.active->writer);
}

static void report(struct test_call *call, enum record_news news, enum call_end end)
{
    struct call_record record = call->record;
    struct text dialog = record_text(&call->record, RECORD_CALL_ID);
    record.news = (uint8_t)news;
    record.end = (uint8_t)end;
    record.ended = news == CALL_IS_UP ? 0 : clock_milliseconds();
    if (end == END_CALLER)
        call->length = record.ended - record.answered;
    if (news == UNKNOWN_CALL_HAS_ENDED)
        record = (struct call_record){.news = (uint8_t)news,
                                      .dialog = record.dialog,
                                      .ended = record.ended,
                                      .from = REALM_INSIDE};
    CU_ASSERT(channel_send_record(&trial.channel, &record, &dialog, news == CALL_IS_UP));
}

/* It is just young enough to be left in the ring, or old enough to be saved. */
static void answer(void)
{
    char id[16];
    struct test_call *call = &trial.calls[trial.call_count];
    uint64_t time = clock_milliseconds() - (draw_below(&trial.seed, 2) ? 100 : 300);
    call->record = (struct call_record){.started = time,
                                        .answered = time,
                                        .dialog = trial.call_count,
                                        .shard = trial.call_count % 128,
                                        .status = 200,
                                        .from = REALM_INSIDE,
                                        .to = REALM_FIRST_PEER};
    snprintf(id, sizeof id, "%u", trial.call_count++);
    record_set_text(&call->record, RECORD_CALL_ID, text_of(id));
    call->is_up = call->is_with_worker = true;
    report(call, CALL_IS_UP, END_UNANSWERED);
}

/* A call that has ended may have been inherited all the same, and then runs out. The BYE of one
 * that only the other node knows is lost unless the store gets it. */
static void hang_up(struct test_call *call)
{
    if (call->is_with_worker) {
        report(call, CALL_HAS_ENDED, call->is_up ? END_CALLER : END_SESSION_TIMER);
    } else if (call->is_up) {
        turn(true);
        save(UINT_MAX);
        report(call, UNKNOWN_CALL_HAS_ENDED, END_CALLER);
        turn(true);
        save(UINT_MAX);
    }

    call->is_up = call->is_with_worker = false;
}

static void stop(void)
{
    for (struct test_call *call = trial.calls; call < trial.calls + trial.call_count; call++)
        if (call->is_with_worker)
            report(call, CALL_HAS_ENDED, END_NODE_STOPPED);
    turn(true);
    save(draw_below(&trial.seed, 2) ? UINT_MAX : 0);
    cdr_writer_close(trial.active->writer);
    trial.active->writer = NULL;
}

static struct test_site *other_site(void)
{
    return trial.has_store ? &trial.sites[trial.active == trial.sites] : trial.active;
}

static void stand_by(void)
{
    struct test_site *site = other_site();
    if (site == trial.active)
        return;
    open_site(site);
    site->writer->watch.looked_at = site->writer->next_bye_look = 0;
    cdr_writer_stand_by(site->writer, &trial.store);
}

static void fail_over(void)
{
    if (draw_below(&trial.seed, 4))
        save(draw_below(&trial.seed, 3));
    else
        stop();
    kill_site(trial.active);
    store_writer_destroy(&trial.store_writer);
    if (trial.has_store && !draw_below(&trial.seed, 4)) {
        CU_ASSERT(!take_over(&trial.sites[draw_below(&trial.seed, SITES)], 0));
        kill_site(trial.active);
        store_writer_destroy(&trial.store_writer);
    }
    serve(draw_below(&trial.seed, 3) ? other_site() : trial.active);
}

static void take_step(void)
{
    unsigned recent = trial.call_count < 40 ? trial.call_count : 40;
    struct test_call *call = &trial.calls[trial.call_count - 1 - draw_below(&trial.seed, recent)];
    uint32_t choice = draw_below(&trial.seed, 100);
    if (choice < 28) {
        answer();
    } else if (choice < 62) {
        hang_up(call);
    } else if (choice < 72) {
        if (call->is_up && call->is_with_worker)
            report(call, CALL_IS_UP, END_UNANSWERED);
    } else if (choice < 88) {
        turn(choice < 78);
    } else if (choice < 93) {
        save(UINT_MAX);
    } else if (choice < 95) {
        stand_by();
    } else if (choice < 96) {
        if (trial.has_store)
            kill_site(other_site());
    } else {
        fail_over();
    }
}

static void count_cdr(const char *line)
{
    const char *id, *end;
    json_int_t duration;
    json_t *resumed, *cdr = json_loads(line, 0, NULL);
    CU_ASSERT_FATAL(!json_unpack(cdr, "{ss ss so sI}", "call_id", &id, "ended_by", &end, "resumed",
                                 &resumed, "duration_ms", &duration));
    struct test_call *call = &trial.calls[strtoul(id, NULL, 10)];
    call->firsts += json_is_null(resumed);
    call->lasts += strcmp(end, "caller") == 0;
    call->duration += (uint64_t)duration;
    json_decref(cdr);
}

static void read_and_remove(struct test_site *site)
{
    char line[CDR_LINE_SIZE];
    FILE *file = fopen(site->config.call_records, "re");
    while (file && fgets(line, sizeof line, file))
        count_cdr(line);
    if (file)
        fclose(file);
    unlink(site->config.call_records);
    unlinkat(site->directory, OPEN_CALLS_FILE, 0);
    unlinkat(site->directory, QUEUE_FILE, 0);
    close(site->directory);
    CU_ASSERT(rmdir(site->config.state_dir) == 0);
}

static void begin(uint64_t seed, bool has_store)
{
    static const struct store_operations operations = {.load = load, .commit = commit};
    static struct border_peer peer = {.name = "peer"};
    memset(&trial, 0, sizeof trial);
    trial.seed = seed;
    trial.has_store = has_store;
    trial.store.operations = &operations;
    for (struct test_site *site = trial.sites; site < trial.sites + SITES; site++) {
        struct config *config = &site->config;
        strcpy(config->state_dir, "/tmp/imsedge-unit-XXXXXX");
        CU_ASSERT_FATAL(mkdtemp(config->state_dir) != NULL);
        snprintf(config->call_records, sizeof config->call_records, "%.99s/calls",
                 config->state_dir);
        site->directory = open(config->state_dir, O_DIRECTORY | O_CLOEXEC);
        config->settings.workers = 1;
        config->settings.limits.dialogs = CALL_LIMIT;
        config->policy.dialog_timeout = 3600000;
        config->policy.ibcf.peers = &peer;
        config->policy.ibcf.peer_count = 1;
    }
    serve(trial.sites);
    turn(true);
    save(UINT_MAX);
    answer();
}

static void finish(void)
{
    for (unsigned i = 0; i < trial.call_count; i++)
        hang_up(&trial.calls[i]);
    turn(true);
    save(UINT_MAX);
    stand_by();
    for (struct test_site *site = trial.sites; site < trial.sites + SITES; site++) {
        cdr_writer_close(site->writer);
        read_and_remove(site);
    }
    store_writer_destroy(&trial.store_writer);
    for (size_t kind = 0; kind < RECORD_KINDS; kind++)
        for (size_t index = 0; index < STORED_LIMIT; index++)
            free((void *)trial.stored[kind][index].data);
}

static void run_trial(uint64_t seed, bool has_store)
{
    begin(seed, has_store);
    for (unsigned step = 0; step < 1500; step++)
        take_step();
    finish();
    CU_ASSERT(trial.inherited > 100);
    for (unsigned i = 0; i < trial.call_count; i++) {
        const struct test_call *call = &trial.calls[i];
        bool is_right = call->firsts == 1 && call->lasts == 1 &&

                        !times_differ(call->duration, call->length, ROUNDING);
        if (!is_right)
            printf("\nseed %lu, call %u: %u first and %u last CDRs, %lu of %lu ms\n", seed, i,
                   call->firsts, call->lasts, call->duration, call->length);
        CU_ASSERT_FATAL(is_right);
    }
}

static void each_call_is_recorded_once_through_crashes_and_stops(void)
{
    run_trial(1, false);
}

static void each_call_is_recorded_once_through_takeovers(void)
{
    for (uint64_t seed = 1; seed <= 3; seed++)
        run_trial(seed, true);
}

/* The first may have ended while no node served. */
static void timer_adds_to_an_inherited_call_only_if_that_has_been_refreshed(void)
{
    enum { HOUR = 3600000 };
    begin(1, false);
    answer();
    kill_site(trial.active);
    store_writer_destroy(&trial.store_writer);
    serve(trial.active);
    report(&trial.calls[1], CALL_IS_UP, END_UNANSWERED);
    for (struct test_call *call = trial.calls; call < trial.calls + 2; call++) {
        call->record.ended = clock_milliseconds() + HOUR;
        call->record.end = END_SESSION_TIMER;
        call->is_up = call->is_with_worker = false;
        CU_ASSERT(channel_send_record(&trial.channel, &call->record, NULL, 0));
    }
    finish();
    CU_ASSERT(trial.calls[0].firsts == 1 && trial.calls[0].duration < HOUR);
    CU_ASSERT(trial.calls[1].firsts == 1 && trial.calls[1].duration > HOUR);
}

SUITE(cdr_writer, TEST(timer_adds_to_an_inherited_call_only_if_that_has_been_refreshed),
      TEST(each_call_is_recorded_once_through_crashes_and_stops),
      TEST(each_call_is_recorded_once_through_takeovers));

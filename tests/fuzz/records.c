/* A store's records: each is "@@", a digit for its kind, a byte of its index, and its fields. A
 * node starts from them and serves. What it then saves must be whole for the next one. */
#include <stdio.h>
#include <stdlib.h>

#include "ha/recovery.h"
#include "testbed.h"

enum { INDEXES = 256, RECORD_SIZE_LIMIT = 1 << 16 };

/* The calendar at the start of each run, so that stored times keep their meaning. */
#define CALENDAR UINT64_C(1800000000000)

struct shelf {
    struct state_store store;
    struct text fields[RECORD_KINDS][INDEXES];
};

static void put_record(struct shelf *shelf, struct record_key key, struct text fields, bool exists)
{
    if (key.index >= INDEXES)
        return;
    struct text *place = &shelf->fields[key.kind][key.index];
    copy_free(*place);
    *place = exists ? copy_of(fields, 0) : (struct text){0};
}

static enum store_result load(struct state_store *store, enum record_kind kind,
                              record_visitor *visit, void *context, struct failure *failure)
{
    static char storage[RECORD_SIZE_LIMIT];
    const struct text *fields = CONTAINER_OF(store, struct shelf, store)->fields[kind];
    bool goes_on = true;
    for (struct record_key key = {kind, 0}; goes_on && key.index < INDEXES; key.index++) {
        struct builder out = BUILDER_OVER(storage);
        if (!fields[key.index].data)
            continue;
        put_text(&out, (struct text){&(char){STORE_FORMAT}, 1});
        put_text(&out, fields[key.index]);
        record_finish(&out, 0, &key);
        struct text value = copy_of(builder_text(&out), 0);
        for (unsigned visits = 0; goes_on && visits <= key.index % 2; visits++) /* as Redis may */
            goes_on = visit(context, key, value, failure);
        copy_free(value);
    }
    return goes_on ? STORE_DONE : STORE_UNUSABLE;
}

static enum store_result commit(struct state_store *store, struct text batch,
                                struct failure *failure)
{
    struct record_key key;
    (void)failure;
    for (struct text value, fields = {0}; batch_next(&batch, &key, &value);) {
        REQUIRE(!value.length || record_open(value, &key, &(uint8_t){0}, &fields));
        put_record(CONTAINER_OF(store, struct shelf, store), key, fields, value.length);
    }
    return STORE_DONE;
}

static void stay_open(struct state_store *store)
{
    (void)store;
}

static struct shelf *empty_shelf(void)
{
    static const struct store_operations operations = {
        .load = load, .commit = commit, .close = stay_open};
    static struct shelf shelf = {{&operations, .name = "the shelf"}, .fields = {{{0}}}};
    for (struct record_key key = {0}; key.kind < RECORD_KINDS; key.kind++)
        for (key.index = 0; key.index < INDEXES; key.index++)
            if (shelf.fields[key.kind][key.index].data)
                put_record(&shelf, key, TEXT(""), false);
    return &shelf;
}

static uint32_t read_progress(void *context, uint32_t sa_set, struct sa_progress *progress)
{
    return sa_read_progress(context, sa_set, progress);
}

/* One run of a node. Returns how many records were damaged, or -1 if it refused to start. */
static int serve(struct shelf *shelf, struct text script)
{
    static struct recovery recovery;
    struct audit *audit = audit_begin(WITH_POLICIES | WITH_PCRF);
    struct testbed *bed = audit->bed;
    struct failure failure;
    audit_renew_pools(audit);
    recovery = (struct recovery){&bed->control.registry, &bed->control.qos, read_progress,
                                 &bed->arrays, .writer.clock_offset = CALENDAR - bed->now};
    bool has_started =
        !recovery_begin(&recovery, &shelf->store, &failure) && !recovery_load(&recovery, &failure);
    if (has_started) {
        while (!recovery_resume(&recovery))
            testbed_run(bed);
        testbed_run(bed);
        script_run(bed, script, ALL_STEPS);
        checkpoint_all(&recovery);
        testbed_run(bed);
    }
    bed->control.registry.writer = bed->control.qos.writer = NULL;
    bed->control.registry.epoch = 0;
    recovery_destroy(&recovery);
    if (!has_started || !audit_drain_briefly(audit))
        audit_discard(audit);
    return has_started ? (int)recovery.outcomes[RESTORE_DAMAGED] : -1;
}

void fuzz_records(struct text input)
{
    struct shelf *shelf = empty_shelf();
    while (input.length) {
        struct text record = take_step(&input);
        struct record_key key = {.kind = (uint8_t)(take_byte(&record) - '0') % RECORD_CALL};
        key.index = take_byte(&record) * (key.kind > RECORD_TALLY);
        put_record(shelf, key, record, true);
    }
    if (serve(shelf, TEXT("@@D0@@i0@@D0@@r0@@k2@@w04")) >= 0)
        REQUIRE(serve(shelf, TEXT("")) == 0);
}

void records_print_after(struct text script)
{
    struct shelf *shelf = empty_shelf();
    take_byte(&script);
    REQUIRE(serve(shelf, script) == 0);
    for (unsigned kind = 0; kind < RECORD_KINDS; kind++) {
        for (unsigned index = 0; index < INDEXES; index++) {
            struct text fields = shelf->fields[kind][index];
            if (fields.data)
                printf("@@%u%c", kind, index);
            if (fields.length)
                fwrite(fields.data, 1, fields.length, stdout);
        }
    }
}

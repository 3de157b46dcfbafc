/* The file of open calls: each "@@" starts an entry's format and fields, which get their length and
 * their checksum. But the first step is added at the end as it is. */
#include <jansson.h>

#include "cdr/accounting.h"
#include "fuzz.h"

static void check_lines(struct accounting *accounting)
{
    static char storage[2 * CDR_LINE_SIZE];
    while (!STAILQ_EMPTY(&accounting->calls.waiting)) {
        struct entry entry;
        struct builder line = BUILDER_OVER(storage);
        open_calls_take_waiting(&accounting->calls, &entry);
        if (entry.kind != ENTRY_WAITING_CDR)
            continue;
        put_cdr(&line, &entry.call.cdr, &accounting->date);
        json_t *record = json_loadb(line.data, line.length, JSON_REJECT_DUPLICATES, NULL);
        REQUIRE(line.length <= CDR_LINE_SIZE && record &&
                memchr(line.data, '\n', line.length) == storage + line.length - 1);
        json_decref(record);
    }
}

void fuzz_open_calls(struct text input)
{
    static char storage[1 << 17];
    static struct accounting accounting;
    struct open_calls *calls = &accounting.calls;
    struct builder file = BUILDER_OVER(storage);
    struct text raw = take_step(&input);
    while (input.length) {
        struct text value = take_step(&input);
        size_t length = value.length + RECORD_CHECKSUM_SIZE, start = file.length + 2;
        put_text(&file, (struct text){(char[]){(char)(length >> 8), (char)length}, 2});
        put_text(&file, value);
        record_finish(&file, start, &(struct record_key){0});
    }
    put_text(&file, raw);

    struct text content = copy_of(builder_text(&file), 0);
    memset(&accounting, 0, sizeof accounting);
    REQUIRE(open_calls_init(calls));
    open_calls_apply(calls, content);
    copy_free(content);
    const struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(calls, &index));) {
        struct entry entry;
        struct unknown_bye bye = {.dialog = row->dialog, .time = calls->checkpoint.moment.steady};
        open_calls_recall(row, &entry);
        entry.call.known_until = open_call_known_until(&entry.call, bye.time);
        accounting_interrupt(&accounting, &entry);
        accounting_take_bye(&accounting, &bye);
    }
    check_lines(&accounting);
    open_calls_destroy(calls);
}

/* The file of open calls: each "@@" starts the fields of an entry, which get their length and their
 * checksum. But the first step is added at the end as it is. */
#include <jansson.h>

#include "cdr/open_calls.h"
#include "fuzz.h"
#include "store/serializer.h"
#include "store/state_store.h"

static void check_line(const struct cdr *cdr)
{
    char storage[CDR_LINE_SIZE];
    struct builder line = BUILDER_OVER(storage);
    put_cdr(&line, cdr, &(struct date_cache){0});
    json_t *record = json_loadb(line.data, line.length, JSON_REJECT_DUPLICATES, NULL);
    REQUIRE(!line.overflowed && record &&
            memchr(line.data, '\n', line.length) == storage + line.length - 1);
    json_decref(record);
}

void fuzz_open_calls(struct text input)
{
    static char storage[1 << 17];
    static struct open_calls calls;
    struct builder file = BUILDER_OVER(storage);
    struct text raw = take_step(&input);
    PUT(&file, "imsedge open calls, format 1\n");
    while (input.length) {
        struct text fields = take_step(&input);
        size_t length = 1 + fields.length + RECORD_CHECKSUM_SIZE, start = file.length + 2;
        put_text(&file, (struct text){(char[]){(char)(length >> 8), (char)length, 1}, 3});
        put_text(&file, fields);
        record_finish(&file, start, &(struct record_key){0});
    }
    put_text(&file, raw);

    struct text content = copy_of(builder_text(&file), 0);
    struct cdr cdr;
    memset(&calls, 0, offsetof(struct open_calls, storage));
    REQUIRE(open_calls_read(&calls, content, 1, &(struct failure){0}));
    copy_free(content);
    while (open_calls_next_unrecorded(&calls, &cdr)) {
        check_line(&cdr);
        cdr.resumed = cdr.call.ended | 1;
        open_calls_add(&calls, &cdr);
        REQUIRE(open_calls_take_inherited(&calls, cdr.call.dialog, &cdr));
        check_line(&cdr);
        open_calls_write(&calls);
    }
    open_calls_destroy(&calls);
}

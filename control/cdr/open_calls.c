#include "cdr/open_calls.h"

#include <stdlib.h>
#include <unistd.h>

#include "runtime/log.h"
#include "store/serializer.h"
#include "store/state_store.h"

#define HEADER_START "imsedge open calls, format "
#define HEADER HEADER_START "2\n"
#define FIRST_HEADER HEADER_START "1\n"

enum { FORMAT = 2, LENGTH_SIZE = 2, ENTRY_LIMIT = 1024, SMALLEST_ENTRY = 12 };

#define LATEST_TIME ((UINT64_C(1) << 47) - 1) /* within the years of four digits */

/* These numbers are part of the format. */
enum entry_kind { ENTRY_CALL, ENTRY_END, ENTRY_ALIVE };

struct open_call {
    uint64_t dialog;
    uint64_t resumed;
    char *entry; /* NULL while it is free */
    size_t size;
};

static const struct record_key no_key;

static void serialize_date(struct serializer *serializer, uint64_t *time)
{
    *time = serialize_number(serializer, *time, LATEST_TIME);
}

/* ENTRY_ALIVE has its time in `ended`. */
static enum entry_kind serialize_entry(struct serializer *serializer, uint8_t format,
                                       enum entry_kind kind, struct cdr *cdr)
{
    struct call_record *call = &cdr->call;
    if ((kind = (enum entry_kind)serialize_number(serializer, kind, ENTRY_ALIVE)) == ENTRY_ALIVE)
        serialize_date(serializer, &call->ended);
    else
        serialize_64(serializer, &call->dialog);
    if (kind != ENTRY_CALL)
        return kind;
    serialize_date(serializer, &cdr->resumed);
    serialize_date(serializer, &call->started);
    serialize_date(serializer, &call->answered);
    serialize_string(serializer, cdr->from_peer, sizeof cdr->from_peer);
    serialize_string(serializer, cdr->to_peer, sizeof cdr->to_peer);
    serialize_16(serializer, &call->status);
    serialize_flag(serializer, &call->is_emergency);
    serialize_flag(serializer, &call->is_anchored);
    for (enum record_text which = 0; which < RECORD_TEXTS; which++) {
        struct text text = record_text(call, which);
        serialize_text(serializer, &text);
        record_set_text(call, which, text);
    }
    if (format >= 2)
        serialize_8(serializer, &call->caller_proof, CALLER_ASSERTED);
    return kind;
}

static struct text put_entry(struct builder *out, enum entry_kind kind, struct cdr *cdr)
{
    size_t start = out->length;
    put_text(out, (struct text){(const char[LENGTH_SIZE + 1]){0, 0, FORMAT}, LENGTH_SIZE + 1});
    serialize_entry(&(struct serializer){.out = out}, FORMAT, kind, cdr);
    record_finish(out, start + LENGTH_SIZE, &no_key);
    uint16_t length = htobe16((uint16_t)(out->length - start - LENGTH_SIZE));
    memcpy(out->data + start, &length, sizeof length);
    return text_skip(builder_text(out), start);
}

static bool read_entry(struct text entry, enum entry_kind *kind, struct cdr *cdr)
{
    struct serializer serializer = {0};
    uint8_t format;
    memset(cdr, 0, sizeof *cdr);
    if (entry.length > ENTRY_LIMIT ||
        !record_open(text_skip(entry, LENGTH_SIZE), &no_key, &format, &serializer.in))
        return false;
    *kind = serialize_entry(&serializer, format, ENTRY_CALL, cdr);
    return format >= 1 && format <= FORMAT && serializer_is_done(&serializer);
}

static uint32_t find(const struct open_calls *calls, uint64_t dialog)
{
    struct index_search search = index_table_search(&calls->index, dialog);
    uint32_t index;
    while ((index = index_search_next(&search)) &&
           ((const struct open_call *)pool_at(&calls->pool, index))->dialog != dialog)
        continue;
    return index;
}

static bool drop(struct open_calls *calls, uint64_t dialog)
{
    uint32_t index = find(calls, dialog);
    if (!index)
        return false;
    struct open_call *call = pool_at(&calls->pool, index);
    calls->live_size -= call->size;
    calls->running -= !call->resumed;
    free(call->entry);
    call->entry = NULL;
    index_table_remove(&calls->index, dialog, index);
    pool_give(&calls->pool, index);
    return true;
}

static bool keep(struct open_calls *calls, const struct cdr *cdr, struct text entry)
{
    drop(calls, cdr->call.dialog);
    char *copy = malloc(entry.length);
    uint32_t index = copy ? pool_take(&calls->pool) : 0;
    if (!index) {
        free(copy);
        return false;
    }
    *(struct open_call *)pool_at(&calls->pool, index) = (struct open_call){
        cdr->call.dialog, cdr->resumed, memcpy(copy, entry.data, entry.length), entry.length};
    index_table_insert(&calls->index, cdr->call.dialog, index);
    calls->live_size += entry.length;
    calls->running += !cdr->resumed;
    return true;
}

/* Empty at the end. A crash may have cut the last one short, or left zeros in its place. */
static struct text next_entry(struct text *rest)
{
    uint16_t length = 0;
    if (rest->length >= sizeof length)
        memcpy(&length, rest->data, sizeof length);
    struct text entry = {rest->data, LENGTH_SIZE + (size_t)be16toh(length)};
    if (entry.length < SMALLEST_ENTRY || entry.length > rest->length)
        return TEXT("");
    *rest = text_skip(*rest, entry.length);
    return entry;
}

static bool is_torn_end(struct text rest)
{
    while (rest.length && !rest.data[rest.length - 1])
        rest.length--;
    return rest.length < ENTRY_LIMIT;
}

bool open_calls_read(struct open_calls *calls, struct text content, uint32_t capacity,
                     struct failure *failure)
{
    calls->file = -1;
    calls->unwritten = BUILDER_OVER(calls->storage);
    if (content.length && !text_starts_with(content, TEXT(HEADER)) &&
        !text_starts_with(content, TEXT(FIRST_HEADER)))
        return fail(failure, "%s/" OPEN_CALLS_FILE " %s", calls->directory_path,
                    text_starts_with(content, TEXT(HEADER_START))
                        ? "is from a later version of imsedge"
                        : "is damaged. Remove it to start without the records of the calls that "
                          "were up when the node last stopped");
    content = text_skip(content, content.length ? strlen(HEADER) : 0);
    for (struct text rest = content; next_entry(&rest).length;)
        capacity++;
    bool has_memory = pool_init(&calls->pool, capacity, sizeof(struct open_call)) &&
                      index_table_init_small(&calls->index, capacity);
    for (struct text entry; has_memory && (entry = next_entry(&content)).length;) {
        enum entry_kind kind;
        struct cdr cdr;
        if (!read_entry(entry, &kind, &cdr))
            calls->damaged++;
        else if (kind == ENTRY_CALL)
            has_memory = keep(calls, &cdr, entry);
        else if (kind == ENTRY_END)
            drop(calls, cdr.call.dialog);
        else
            calls->alive = cdr.call.ended;
    }
    calls->damaged += !is_torn_end(content);
    calls->unrecorded = calls->pool.highest;
    return has_memory || fail(failure, "no memory for the open calls: lower limits.dialogs");
}

void open_calls_destroy(struct open_calls *calls)
{
    for (uint32_t index = 1; index <= calls->pool.highest; index++)
        free(((struct open_call *)pool_at(&calls->pool, index))->entry);
    index_table_destroy(&calls->index);
    pool_destroy(&calls->pool);
    if (calls->file >= 0)
        close(calls->file);
}

bool open_calls_have_room(const struct open_calls *calls)
{
    return calls->unwritten.capacity - calls->unwritten.length >= ENTRY_LIMIT;
}

void open_calls_add(struct open_calls *calls, struct cdr *cdr)
{
    size_t start = calls->unwritten.length;
    if (keep(calls, cdr, put_entry(&calls->unwritten, ENTRY_CALL, cdr)))
        return;
    calls->unwritten.length = start;
    put_entry(&calls->unwritten, ENTRY_END, cdr);
    if (!calls->is_failing)
        log_line(LOG_LEVEL_ERROR,
                 "no room to note a call that is up: a crash would lose its record");
    calls->is_failing = true;
}

void open_calls_remove(struct open_calls *calls, uint64_t dialog)
{
    struct cdr cdr;
    cdr.call.dialog = dialog;
    if (drop(calls, dialog))
        put_entry(&calls->unwritten, ENTRY_END, &cdr);
}

static void recall(const struct open_call *call, struct cdr *cdr)
{
    read_entry((struct text){call->entry, call->size}, &(enum entry_kind){0}, cdr);
}

bool open_calls_next_unrecorded(struct open_calls *calls, struct cdr *cdr)
{
    while (calls->unrecorded) {
        const struct open_call *call = pool_at(&calls->pool, calls->unrecorded--);
        if (!call->entry || call->resumed)
            continue;
        recall(call, cdr);
        cdr->call.ended = calls->alive > cdr->call.answered ? calls->alive : cdr->call.answered;
        cdr->call.end = END_NODE_STOPPED;
        return true;
    }
    return false;
}

bool open_calls_take_inherited(struct open_calls *calls, uint64_t dialog, struct cdr *cdr)
{
    const struct open_call *call = pool_find(&calls->pool, find(calls, dialog));
    if (!call || !call->resumed)
        return false;
    recall(call, cdr);
    open_calls_remove(calls, dialog);
    return true;
}

/* A later run forgets them likewise, so the file need not hear of it. */
void open_calls_forget_before(struct open_calls *calls, uint64_t time)
{
    for (uint32_t index = 1; index <= calls->pool.highest; index++) {
        const struct open_call *call = pool_at(&calls->pool, index);
        if (call->entry && call->resumed && call->resumed < time)
            drop(calls, call->dialog);
    }
}

static void put_alive(struct open_calls *calls)
{
    struct cdr cdr;
    cdr.call.ended = calls->alive;
    put_entry(&calls->unwritten, ENTRY_ALIVE, &cdr);
}

void open_calls_tick(struct open_calls *calls, uint64_t time)
{
    if (calls->unrecorded || !calls->running || !open_calls_have_room(calls))
        return;
    calls->alive = time;
    put_alive(calls);
}

uint32_t open_calls_put_all(struct open_calls *calls, uint32_t position)
{
    if (!position) {
        PUT(&calls->unwritten, HEADER);
        put_alive(calls);
    }
    for (; position <= calls->pool.highest && open_calls_have_room(calls); position++) {
        const struct open_call *call = pool_at(&calls->pool, position);
        if (call->entry)
            put_text(&calls->unwritten, (struct text){call->entry, call->size});
    }
    return position <= calls->pool.highest ? position : 0;
}

/* The stored formats that have no records of their own: the envelope of a record in Redis, the CDR
 * queue's file, and the file of ESP sequence numbers. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cdr/queue_file.h"
#include "store/envelope.h"
#include "store/replay_file.h"
#include "testbed.h"

#define REPLAY_FILE "imsedge-0000000000000001.esp"

static char directory_path[] = "/dev/shm/imsedge-fuzz-XXXXXX";
static int directory = -1;

static void remove_directory(void)
{
    unlinkat(directory, QUEUE_FILE, 0);
    unlinkat(directory, REPLAY_FILE, 0);
    rmdir(directory_path);
}

/* An empty one, in a directory that lasts as long as the process. */
static int make_file(const char *name)
{
    if (directory < 0) {
        REQUIRE(mkdtemp(directory_path) && atexit(remove_directory) == 0);
        REQUIRE(setenv("RUNTIME_DIRECTORY", directory_path, 1) == 0);
        directory = open(directory_path, O_DIRECTORY);
    }
    unlinkat(directory, name, 0);
    int file = openat(directory, name, O_RDWR | O_CREAT | O_EXCL, 0600);
    REQUIRE(file >= 0);
    return file;
}

static void fill(void *object, size_t size, struct text *input)
{
    struct text bytes = take_text(input, size);
    memset(object, 0, size);
    if (bytes.length)
        memcpy(object, bytes.data, bytes.length);
}

static void flip(void *object, size_t size, uint32_t bit)
{
    ((uint8_t *)object)[bit / 8 % size] ^= 1 << bit % 8;
}

static bool opens_as(struct envelopes *envelopes, struct record_key key, struct text envelope,
                     struct text value)
{
    struct text copy = copy_of(envelope, 0);
    bool is_so = text_equal(envelope_open(envelopes, key, (char *)copy.data, copy.length), value);
    copy_free(copy);
    return is_so;
}

/* A record's kind and index, two bytes for a bit of its envelope, and its value. */
void fuzz_envelope(struct text input)
{
    const struct text none = TEXT("");
    struct envelopes first = {.node = "a"}, next = {.node = "a"}, other = {.node = "b"};
    struct record_key key = {.kind = take_byte(&input)};
    key.index = take_byte(&input);
    uint32_t bit = take_number(&input, 2);
    size_t size = input.length + ENVELOPE_OVERHEAD;
    char *data = malloc(size);
    struct text sealed = {data, size};
    fix_randomness();
    REQUIRE(data && envelopes_init(&first) && envelopes_init(&next) && envelopes_init(&other));
    REQUIRE(envelope_seal(&first, key, input, data));
    REQUIRE(opens_as(&next, key, input, none) && opens_as(&other, key, sealed, none));
    REQUIRE(opens_as(&next, (struct record_key){key.kind + 1, key.index}, sealed, none));
    REQUIRE(opens_as(&next, (struct record_key){key.kind, key.index + 1}, sealed, none));
    REQUIRE(opens_as(&next, key, (struct text){data, bit % size}, none));
    flip(data, size, bit);
    REQUIRE(opens_as(&next, key, sealed, none));
    flip(data, size, bit);
    REQUIRE(opens_as(&next, key, sealed, input) && opens_as(&first, key, sealed, input));
    envelopes_destroy(&first);
    envelopes_destroy(&next);
    envelopes_destroy(&other);
    free(data);
}

/* The file as it is found. Its marks are kept if it has our format, and are otherwise empty. */
void fuzz_replay_file(struct text input)
{
    enum { CAPACITY = 1500 };
    static const char format[sizeof(struct sa_mark)] = "imsedge esp 1\n";
    struct replay_file file = {0};
    struct sa_mark expected;
    int descriptor = make_file(REPLAY_FILE);
    REQUIRE(write(descriptor, input.data, input.length) == (ssize_t)input.length);
    close(descriptor);
    fill(&expected, sizeof expected, &input);
    if (memcmp(&expected, format, sizeof format) != 0)
        input = TEXT("");
    replay_file_open(&file, 1, CAPACITY);
    for (uint32_t index = 1; index < CAPACITY; index++) {
        const struct sa_mark *mark = replay_file_mark(&file, index);
        fill(&expected, sizeof expected, &input);
        REQUIRE(mark && memcmp(mark, &expected, sizeof expected) == 0);
    }
    REQUIRE(!replay_file_mark(&file, CAPACITY) && !file.problem.message[0]);
    replay_file_close(&file);
}

/* A shared mapping of a file for one worker, with a sound header. */
static struct queue_layout *queue_layout(void)
{
    static struct queue_layout *layout;
    const size_t size = sizeof *layout + RECORD_RING_MEMORY;
    if (layout)
        return layout;
    int file = make_file(QUEUE_FILE);
    REQUIRE(ftruncate(file, (off_t)size) == 0);
    layout = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    REQUIRE(layout != MAP_FAILED);
    close(file);
    snprintf(layout->header.format, sizeof layout->header.format, "imsedge CDR queue, format 1\n");
    layout->header.workers = 1;
    layout->header_checksum = XXH3_64bits(&layout->header, sizeof layout->header);
    return layout;
}

/* Of two commits, the later one that is whole and within the file counts. NULL for neither. */
static const struct queue_state *write_commits(struct queue_layout *layout, struct text *input)
{
    const size_t size = offsetof(struct queue_state, rings) + sizeof(struct ring_cursors);
    const struct queue_state *latest = NULL;
    for (unsigned which = 0; which < LENGTH_OF(layout->commits); which++) {
        struct queue_state *state = &layout->commits[which].state;
        bool is_torn = take_byte(input) % 2;
        *state = (struct queue_state){.commit = 2U * take_byte(input) + which};
        state->lines_start = take_number(input, 3);
        state->lines_end = take_number(input, 3);
        state->changes_length = take_number(input, 3);
        layout->commits[which].checksum = XXH3_64bits(state, size) + is_torn;
        bool is_within = state->lines_start <= state->lines_end &&
                         state->lines_end <= sizeof layout->lines &&
                         state->changes_length <= sizeof layout->changes;
        if (!is_torn && is_within && (!latest || state->commit > latest->commit))
            latest = state;
    }
    return latest;
}

/* An entry with a good checksum is taken only if its texts lie within it, and never once a bit of
 * its record has changed. */
static void check_entry(char *ring, struct text input)
{
    struct record_queue queue;
    struct call_record record;
    uint32_t bit = take_number(&input, 2);
    fill(&record, offsetof(struct call_record, texts), &input);
    record.used %= sizeof record.texts + 1;
    struct text texts = take_text(&input, record.used);
    fill(record.texts, sizeof record.texts, &texts);
    struct queued_record *entry = record_ring_at(ring, RECORD_FIRST_POSITION);
    record_queue_init(&queue, ring, 1);
    REQUIRE(record_queue_add(&queue, &record, &input, 1));
    if (record_ring_check(ring, RECORD_FIRST_POSITION, 1)) {
        struct text used = {entry->record.texts, entry->record.used};
        for (enum record_text which = 0; which < RECORD_TEXTS; which++)
            REQUIRE(lies_within(record_text(&entry->record, which), used));
        REQUIRE(text_equal(queued_saved_dialog(entry), input));
    }
    record_queue_init(&queue, ring, 1);
    REQUIRE(record_queue_add(&queue, &record, &input, 1));
    flip(&entry->record, record_size(&record), bit);
    REQUIRE(!record_ring_check(ring, RECORD_FIRST_POSITION, 1));
}

/* Two commits of 11 bytes each, two bytes for a bit, a call's record and its saved dialog. */
void fuzz_cdr_queue(struct text input)
{
    static struct queue_file queue;
    struct queue_layout *layout = queue_layout();
    const struct queue_state *latest = write_commits(layout, &input);
    enum queue_finding finding =
        queue_file_find(&queue, directory, directory_path, &(struct failure){0});
    REQUIRE(finding == (latest ? QUEUE_SOUND : QUEUE_DAMAGED));
    if (latest) {
        REQUIRE(queue.state.commit == latest->commit && queue.state.lines_end == latest->lines_end);
        check_entry(queue_file_ring(&queue, 0), input);
    }
    queue_file_close(&queue);
}

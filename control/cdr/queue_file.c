#include "cdr/queue_file.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/base/cause.h>
#include <imsedge/base/fingerprint.h>
#include <imsedge/base/pool.h>

#define NEW_FILE QUEUE_FILE ".new"
#define FORMAT_START "imsedge CDR queue, format "
#define FORMAT FORMAT_START "1\n"

_Static_assert((int)WORKER_LIMIT <= QUEUE_WORKER_LIMIT && (int)CAUSE_COUNT <= QUEUE_CAUSE_LIMIT,
               "the format has room for this version");
_Static_assert(sizeof(struct queue_layout) == 1081344 && sizeof(struct queued_record) == 864 &&
                   offsetof(struct queued_record, record.texts) == 144,
               "another layout needs another format, and a reader for this one");

static size_t size_for(unsigned workers)
{
    return sizeof(struct queue_layout) + (size_t)workers * RECORD_RING_MEMORY;
}

static uint64_t header_checksum(const struct queue_layout *layout)
{
    return XXH3_64bits(&layout->header, sizeof layout->header);
}

static size_t state_size(const struct queue_layout *layout)
{
    return offsetof(struct queue_state, rings) +
           layout->header.workers * sizeof(struct ring_cursors);
}

static bool is_sound_commit(const struct queue_layout *layout, unsigned which)
{
    const struct queue_state *state = &layout->commits[which].state;
    return layout->commits[which].checksum == XXH3_64bits(state, state_size(layout)) &&
           state->lines_start <= state->lines_end && state->lines_end <= sizeof layout->lines &&
           state->changes_length <= sizeof layout->changes;
}

static enum queue_finding examine(struct queue_file *queue)
{
    const struct queue_layout *layout = queue->layout;
    if (queue->size < sizeof *layout || layout->header_checksum != header_checksum(layout) ||
        layout->header.workers > QUEUE_WORKER_LIMIT ||
        queue->size != size_for(layout->header.workers))
        return QUEUE_DAMAGED;
    enum queue_finding finding = QUEUE_DAMAGED;
    for (unsigned which = 0; which < LENGTH_OF(layout->commits); which++) {
        const struct queue_state *state = &layout->commits[which].state;
        bool is_latest = finding != QUEUE_SOUND || state->commit > queue->state.commit;
        if (is_latest && is_sound_commit(layout, which)) {
            queue->state = *state;
            finding = QUEUE_SOUND;
        }
    }
    return finding;
}

static bool is_of_a_later_format(const struct queue_file *queue)
{
    struct text content = {(const char *)queue->layout, queue->size};
    return text_starts_with(content, TEXT(FORMAT_START)) &&
           !text_starts_with(content, TEXT(FORMAT));
}

/* False with errno. */
static bool map(struct queue_file *queue, int file, size_t size, int flags)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags | MAP_NORESERVE, file, 0);
    if (memory == MAP_FAILED)
        return false;
    queue->layout = memory;
    queue->size = size;
    return true;
}

enum queue_finding queue_file_find(struct queue_file *queue, int directory, const char *path,
                                   struct failure *failure)
{
    struct stat status;
    int file = openat(directory, QUEUE_FILE, O_RDONLY | O_CLOEXEC);
    if (file < 0 && errno == ENOENT)
        return QUEUE_ABSENT;
    enum queue_finding finding = QUEUE_UNUSABLE;
    if (file < 0 || fstat(file, &status) != 0 ||
        (status.st_size && !map(queue, file, (size_t)status.st_size, MAP_PRIVATE)))
        fail(failure, "%s/" QUEUE_FILE ": %s", path, strerror(errno));
    else if (is_of_a_later_format(queue))
        fail(failure, "%s/" QUEUE_FILE " is from a later version of imsedge", path);
    else
        finding = examine(queue);
    if (file >= 0)
        close(file);
    if (finding != QUEUE_SOUND)
        queue_file_close(queue);
    return finding;
}

/* Btrfs would need a new block for each write, and have none on a full disk. Others refuse this. */
static void ask_for_writes_in_place(int file)
{
    int flags;
    if (ioctl(file, FS_IOC_GETFLAGS, &flags) == 0)
        ioctl(file, FS_IOC_SETFLAGS, &(int){flags | FS_NOCOW_FL});
}

static bool map_new_file(struct queue_file *queue, int directory, size_t size)
{
    unlinkat(directory, QUEUE_FILE, 0); /* its room may be all that there is */
    unlinkat(directory, NEW_FILE, 0);
    int file = openat(directory, NEW_FILE, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0)
        return false;
    ask_for_writes_in_place(file);
    int error = posix_fallocate(file, 0, (off_t)size);
    if (!error && !map(queue, file, size, MAP_SHARED))
        error = errno;
    queue->descriptor = file;
    errno = error;
    return !error;
}

static void lay_out(struct queue_file *queue, unsigned workers)
{
    struct queue_layout *layout = queue->layout;
    strcpy(layout->header.format, FORMAT);
    layout->header.workers = workers;
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++)
        snprintf(layout->header.causes[cause], CAUSE_NAME_SIZE, "%s", cause_describe(cause)->name);
    layout->header_checksum = header_checksum(layout);
    queue->state =
        (struct queue_state){.commit = queue->state.commit, .moment = queue->state.moment};
    for (unsigned worker = 0; worker < workers; worker++)
        queue->state.rings[worker] =
            (struct ring_cursors){RECORD_FIRST_POSITION, RECORD_FIRST_POSITION};
    queue_file_commit(queue);
}

bool queue_file_create(struct queue_file *queue, int directory, unsigned workers)
{
    size_t size = size_for(workers);
    uint32_t salt;
    queue->is_in_memory_only = directory < 0;
    bool is_made = getrandom(&salt, sizeof salt, 0) == sizeof salt &&
                   (directory < 0 ? map(queue, -1, size, MAP_PRIVATE | MAP_ANONYMOUS)
                                  : map_new_file(queue, directory, size));
    if (is_made) {
        queue->layout->header.salt = salt;
        lay_out(queue, workers);
    }
    if (directory < 0)
        return is_made;
    /* So that after a loss of power the file is merely out of date, and not damaged. */
    if (is_made && msync(queue->layout, offsetof(struct queue_layout, names), MS_SYNC) == 0 &&
        renameat(directory, NEW_FILE, directory, QUEUE_FILE) == 0)
        return true;
    int error = errno;
    unlinkat(directory, NEW_FILE, 0);
    queue_file_close(queue);
    errno = error;
    return false;
}

void queue_file_close(struct queue_file *queue)
{
    region_release(queue->layout, queue->size);
    if (queue->descriptor > 0)
        close(queue->descriptor);
    queue->descriptor = 0;
    queue->layout = NULL;
    queue->size = 0;
}

void queue_file_commit(struct queue_file *queue)
{
    struct queue_layout *layout = queue->layout;
    unsigned which = ++queue->state.commit % LENGTH_OF(layout->commits);
    atomic_signal_fence(memory_order_seq_cst);
    memcpy(&layout->commits[which].state, &queue->state, state_size(layout));
    layout->commits[which].checksum = XXH3_64bits(&queue->state, state_size(layout));
    atomic_signal_fence(memory_order_seq_cst);
}

void queue_file_fault_in(const struct queue_file *queue, unsigned worker, uint64_t position,
                         size_t size)
{
    char *ring = queue_file_ring(queue, worker);
    size_t start = position % RECORD_RING_SIZE / RECORD_RING_SLACK * RECORD_RING_SLACK;
    size_t end = start + RECORD_RING_SLACK + size;
    region_back(ring + start, (end < RECORD_RING_MEMORY ? end : RECORD_RING_MEMORY) - start);
    if (end > RECORD_RING_SIZE)
        region_back(ring, end - RECORD_RING_SIZE);
}

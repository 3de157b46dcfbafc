/* What each set of SAs has received, in a file that is mapped into memory. The kernel keeps its
 * pages when the process dies, so the next run on this machine accepts no packet again.
 *
 * It is on a file system in memory, and not in the state directory: a worker that wrote to a page
 * of a disk's would wait for that disk.
 *
 * Format 1 is an array of struct sa_mark by the sets' indexes, in the machine's byte order. The
 * place of index 0 has the line "imsedge esp 1". It holds no key. It belongs to the control thread.
 */
#pragma once

#include <limits.h>

#include <imsedge/base/failure.h>
#include <imsedge/policy/ipsec.h>

/* Zeroed, it is closed, and has no marks. */
struct replay_file {
    struct sa_mark *marks;
    uint32_t capacity;
    uint32_t backed; /* the marks below this index have their memory */
    int descriptor;
    struct failure problem; /* why some sets have no mark; or empty */
    char path[PATH_MAX];
};

/* Opens or makes the file with this name, for indexes below `capacity`. It is in the service's
 * RUNTIME_DIRECTORY, or else in /dev/shm. A failure is logged, and leaves it closed. */
void replay_file_open(struct replay_file *file, uint64_t name, uint32_t capacity);
/* NULL if the file is closed, or has no room. The mark lasts until the file is closed. */
struct sa_mark *replay_file_mark(struct replay_file *file, uint32_t index);
/* Once the state store has all that it says. */
void replay_file_remove(const struct replay_file *file);
/* With the workers stopped. */
void replay_file_close(struct replay_file *file);

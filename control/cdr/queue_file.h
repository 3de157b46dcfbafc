/* state_dir/cdr-queue: the workers' record queues and the CDR writer's work in progress, in a
 * shared mapping. The kernel keeps its pages when the process dies, at no cost to a worker.
 *
 * The writer takes records off the rings and puts what they lead to into `lines` and `changes`.
 * One commit then makes all of that count, so a crash finds each record in exactly one place.
 *
 * Format 1 is struct queue_layout, and then RECORD_RING_MEMORY for each worker, in the machine's
 * byte order. Each run makes it anew, once it has moved what the last one left into open-calls. */
#pragma once

#include <imsedge/messages/record_queue.h>

#include "cdr/cdr.h"
#include "cdr/cdr_file.h"
#include "cdr/moment.h"
#include "cdr/peer_names.h"

#define QUEUE_FILE "cdr-queue"

enum { QUEUE_WORKER_LIMIT = 64, QUEUE_CAUSE_LIMIT = 1024 };

struct queue_state {
    uint64_t commit; /* counts on through all runs */
    struct moment moment;
    uint64_t lines_start; /* these may not be in the CDR file yet */
    uint64_t lines_end;
    struct file_position lines_position; /* where the first of them would be */
    uint64_t changes_length;             /* and these not in open-calls */
    struct ring_cursors {
        uint64_t read; /* what is before this has been dealt with, */
        uint64_t tail; /* but for the answers from here on that are not superseded */
    } rings[QUEUE_WORKER_LIMIT];
};

struct queue_layout {
    struct {
        char format[32];
        uint32_t workers;
        uint32_t salt;
        char causes[QUEUE_CAUSE_LIMIT][CAUSE_NAME_SIZE]; /* their names, by this run's numbers */
    } header;
    uint64_t header_checksum;
    struct {
        struct queue_state state;
        uint64_t checksum;
    } commits[2]; /* in turn */
    struct peer_names names;
    _Alignas(4096) char lines[256 << 10];
    char changes[512 << 10];
};

struct queue_file {
    struct queue_layout *layout; /* NULL while there is none */
    size_t size;
    int descriptor; /* of one that this run has made; or 0 */
    atomic_bool is_in_memory_only;
    struct queue_state state; /* as it is to be committed next */
};

enum queue_finding { QUEUE_ABSENT, QUEUE_SOUND, QUEUE_DAMAGED, QUEUE_UNUSABLE };

/* Maps an earlier run's file privately, with its last commit as `state`. It is mapped only if that
 * is sound. QUEUE_UNUSABLE comes with a failure. */
enum queue_finding queue_file_find(struct queue_file *queue, int directory, const char *path,
                                   struct failure *failure);
/* Puts a new file in its place, with every block allocated and `state.commit` and `state.moment`
 * committed. With a `directory` of -1 it is in memory only. False with errno. */
bool queue_file_create(struct queue_file *queue, int directory, unsigned workers);
/* Safe on a zeroed one. */
void queue_file_close(struct queue_file *queue);

static inline char *queue_file_ring(const struct queue_file *queue, unsigned worker)
{
    return (char *)(queue->layout + 1) + (size_t)worker * RECORD_RING_MEMORY;
}

/* Makes `state` count, and all that has been written to the mapping before. */
void queue_file_commit(struct queue_file *queue);
/* Takes the page faults of a ring's next `size` bytes in the worker's place. A page has one again
 * each time that the kernel has written it back. */
void queue_file_fault_in(const struct queue_file *queue, unsigned worker, uint64_t position,
                         size_t size);

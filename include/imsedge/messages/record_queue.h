/* The ring in which a worker reports its border calls to the CDR writer. Its memory may be a file's
 * (control/cdr/queue_file.h), so each entry proves by itself that it is whole and where it belongs.
 *
 * Positions count bytes and only grow. An entry that starts near the ring's end runs on into the
 * slack behind it, so none is ever split. */
#pragma once

#include <stdatomic.h>

#include <imsedge/messages/call_record.h>

enum {
    RECORD_RING_SIZE = 8 << 20,
    RECORD_RING_SLACK = 64 << 10,
    RECORD_RING_MEMORY = RECORD_RING_SIZE + RECORD_RING_SLACK,
    RECORD_ALIGNMENT = 64,
    RECORD_FIRST_POSITION = RECORD_RING_SIZE, /* so that zeros are no entry */
};

struct queued_record {
    uint64_t position;      /* written last */
    uint64_t superseded_in; /* the CDR writer's own; 0 at first */
    uint32_t checksum;      /* CRC-32C of the whole entry, with these three fields as 0 */
    uint32_t saved_dialog_length;
    struct call_record record; /* record_size() of it, and then the saved dialog */
};

struct record_queue {
    char *ring;
    uint32_t salt;         /* of the checksums, so that no text in an entry can pass for one */
    _Atomic uint64_t head; /* the worker's: the next entry goes here */
    _Atomic uint64_t tail; /* the reader's: what is before it may be overwritten */
};

static inline struct queued_record *record_ring_at(char *ring, uint64_t position)
{
    return (struct queued_record *)(ring + position % RECORD_RING_SIZE);
}

static inline struct text queued_saved_dialog(const struct queued_record *entry)
{
    return (struct text){(const char *)&entry->record + record_size(&entry->record),
                         entry->saved_dialog_length};
}

static inline size_t queued_size_for(size_t record_length, size_t saved_dialog_length)
{
    size_t size = offsetof(struct queued_record, record) + record_length + saved_dialog_length;
    return (size + RECORD_ALIGNMENT - 1) / RECORD_ALIGNMENT * RECORD_ALIGNMENT;
}

/* From its position to the next one's. */
static inline size_t queued_size(const struct queued_record *entry)
{
    return queued_size_for(record_size(&entry->record), entry->saved_dialog_length);
}

/* Makes it an empty queue over RECORD_RING_MEMORY bytes, which stay the caller's. */
void record_queue_init(struct record_queue *queue, char *ring, uint32_t salt);
/* The saved dialog is the `count` texts of `parts`, and is left out if those are more than
 * SAVED_DIALOG_LIMIT. False if there is no room. */
bool record_queue_add(struct record_queue *queue, const struct call_record *record,
                      const struct text *parts, unsigned count);

/* For a ring that an earlier run has left, and that may be damaged: whether the entry that claims
 * this position is whole. It clears the fields that the checksum leaves out. */
bool record_ring_check(char *ring, uint64_t position, uint32_t salt);

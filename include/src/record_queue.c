#include <imsedge/messages/record_queue.h>

#ifdef __SSE4_2__
#include <nmmintrin.h>
#else
#include <rte_hash_crc.h>
#endif

#include <imsedge/base/prefetch.h>

_Static_assert(sizeof(struct queued_record) + SAVED_DIALOG_LIMIT + (size_t)2 * RECORD_ALIGNMENT <=
                   RECORD_RING_SLACK,
               "the largest entry fits behind the ring, with padding for vector reads");

static uint64_t crc_add(uint64_t crc, uint64_t word)
{
#ifdef __SSE4_2__
    return _mm_crc32_u64(crc, word);
#else
    return rte_hash_crc_8byte(word, (uint32_t)crc);
#endif
}

static uint32_t checksum_of(const struct queued_record *entry, size_t size, uint64_t position,
                            uint32_t salt)
{
    uint64_t crc = crc_add(salt, position);
    const char *end = (const char *)entry + size;
    for (const char *line = (const char *)entry; line < end; line += RECORD_ALIGNMENT) {
#pragma GCC unroll 8
        for (size_t at = 0; at < RECORD_ALIGNMENT; at += sizeof(uint64_t)) {
            uint64_t word;
            memcpy(&word, line + at, sizeof word);
            crc = crc_add(crc, word);
        }
    }
    return (uint32_t)crc;
}

void record_queue_init(struct record_queue *queue, char *ring, uint32_t salt)
{
    queue->ring = ring;
    queue->salt = salt;
    atomic_store(&queue->head, RECORD_FIRST_POSITION);
    atomic_store(&queue->tail, RECORD_FIRST_POSITION);
}

bool record_queue_add(struct record_queue *queue, const struct call_record *record,
                      const struct text *parts, unsigned count)
{
    size_t dialog_length = 0;
    for (unsigned i = 0; i < count; i++)
        dialog_length += parts[i].length;
    if (dialog_length > SAVED_DIALOG_LIMIT)
        dialog_length = count = 0;
    size_t size = queued_size_for(record_size(record), dialog_length);
    uint64_t position = atomic_load_explicit(&queue->head, memory_order_relaxed);
    uint64_t tail = atomic_load_explicit(&queue->tail, memory_order_acquire);
    if (position + size - tail > RECORD_RING_SIZE)
        return false;

    struct queued_record *entry = record_ring_at(queue->ring, position);
    entry->position = entry->superseded_in = entry->checksum = 0;
    entry->saved_dialog_length = (uint32_t)dialog_length;
    char *at = mempcpy(&entry->record, record, record_size(record));
    for (unsigned i = 0; i < count; i++)
        if (parts[i].length)
            at = mempcpy(at, parts[i].data, parts[i].length);
    entry->checksum = checksum_of(entry, size, position, queue->salt);
    atomic_signal_fence(memory_order_release); /* a kill leaves a whole entry, or none */
    entry->position = position;
    atomic_store_explicit(&queue->head, position + size, memory_order_release);
    prefetch_range(record_ring_at(queue->ring, position + size), (size_t)8 * RECORD_ALIGNMENT);
    return true;
}

static bool has_sound_fields(const struct call_record *record)
{
    for (enum record_text which = 0; which < RECORD_TEXTS; which++)
        if (record->lengths[which] > RECORD_TEXT_SIZE ||
            record->starts[which] + record->lengths[which] > record->used)
            return false;
    return record->news <= UNKNOWN_CALL_HAS_ENDED && record->end <= END_MEDIA_FAILED &&
           record->caller_proof <= CALLER_ASSERTED && record->caller_side < MEDIA_SIDES;
}

bool record_ring_check(char *ring, uint64_t position, uint32_t salt)
{
    struct queued_record *entry = record_ring_at(ring, position);
    if (entry->record.used > sizeof entry->record.texts ||
        entry->saved_dialog_length > SAVED_DIALOG_LIMIT)
        return false;
    uint32_t checksum = entry->checksum;
    entry->position = entry->superseded_in = entry->checksum = 0;
    return checksum == checksum_of(entry, queued_size(entry), position, salt) &&
           has_sound_fields(&entry->record);
}

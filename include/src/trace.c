#include <imsedge/messages/trace.h>

#include <time.h>

#include <imsedge/base/fingerprint.h>

const char *const traced_kind_names[] = {"sip", "diameter", "http", "cause"};
const char *const traced_side_names[] = {"phone", "core", "peer", "policy"};

static size_t before_the_end(uint64_t position, size_t size)
{
    size_t room = TRACER_SIZE - position % TRACER_SIZE;
    return size < room ? size : room;
}

static void copy_in(struct tracer *tracer, uint64_t position, const void *bytes, size_t size)
{
    size_t first = before_the_end(position, size);
    memcpy(tracer->bytes + position % TRACER_SIZE, bytes, first);
    memcpy(tracer->bytes, (const char *)bytes + first, size - first);
}

static void copy_out(const struct tracer *tracer, uint64_t position, void *bytes, size_t size)
{
    size_t first = before_the_end(position, size);
    memcpy(mempcpy(bytes, tracer->bytes + position % TRACER_SIZE, first), tracer->bytes,
           size - first);
}

void tracer_write(struct tracer *tracer, struct trace_record *record, struct text message)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    record->time = (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
    record->length =
        (uint32_t)(message.length < TRACED_SIZE_LIMIT ? message.length : TRACED_SIZE_LIMIT);
    uint64_t start = atomic_load(&tracer->written), end = start + sizeof *record + record->length;
    if (end - atomic_load(&tracer->read) > TRACER_SIZE) {
        atomic_fetch_add(&tracer->lost, 1);
        return;
    }
    copy_in(tracer, start, record, sizeof *record);
    copy_in(tracer, start + sizeof *record, message.data, record->length);
    atomic_store(&tracer->written, end);
}

void tracer_learn(struct tracer *tracer, const void *bytes, size_t size)
{
    uint64_t hash = XXH3_64bits(bytes, size);
    tracer->learned[hash % TRACER_MEMORY] = tracer->learned[(hash >> 32) % TRACER_MEMORY] = hash;
}

bool tracer_has_learned(const struct tracer *tracer, const void *bytes, size_t size)
{
    uint64_t hash = XXH3_64bits(bytes, size);
    return tracer->learned[hash % TRACER_MEMORY] == hash ||
           tracer->learned[(hash >> 32) % TRACER_MEMORY] == hash;
}

bool tracer_peek(const struct tracer *tracer, struct trace_record *record)
{
    uint64_t start = atomic_load(&tracer->read);
    if (start == atomic_load(&tracer->written))
        return false;
    copy_out(tracer, start, record, sizeof *record);
    return true;
}

void tracer_take(struct tracer *tracer, const struct trace_record *record, char *message)
{
    uint64_t start = atomic_load(&tracer->read) + sizeof *record;
    copy_out(tracer, start, message, record->length);
    atomic_store(&tracer->read, start + record->length);
}

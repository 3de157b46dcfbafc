#include "node/handover.h"

#include <stdlib.h>

#include <imsedge/base/shard.h>

#define FIRST_LINE "imsedge handover, format 1\n"

enum { MEDIA_SIZE_LIMIT = 16 << 20 }; /* of one call, with the most forks and the longest SDP */

struct entry {
    uint8_t kind;
    uint8_t shard;
    struct text for_worker;
    struct text media;
};

/* False for the one after the last. */
static bool serialize_entry(struct serializer *serializer, struct entry *entry)
{
    serialize_8(serializer, &entry->kind, HANDOVER_MESSAGE);
    if (entry->kind == HANDOVER_END)
        return false;
    serialize_8(serializer, &entry->shard, SHARD_COUNT - 1);
    serialize_text(serializer, &entry->for_worker);
    serialize_text(serializer, &entry->media);
    return !serializer->is_malformed;
}

static bool serialize_media(struct serializer *serializer, struct control_plane *control,
                            const struct handover_item *item)
{
    if (item->has_media) {
        anchors_serialize_call(serializer, &control->anchors, &item->facts);
        qos_serialize_call(serializer, &control->qos, &item->facts);
    }
    return !serializer->is_malformed;
}

static bool write_entry(FILE *file, struct entry *entry, struct builder out)
{
    serialize_entry(&(struct serializer){.out = &out}, entry);
    return !out.overflowed && fwrite(out.data, 1, out.length, file) == out.length;
}

bool handover_write(FILE *file, struct control_plane *control, struct handover_items *items)
{
    const size_t entry_size = 2 * (size_t)MEDIA_SIZE_LIMIT;
    char *storage = malloc(MEDIA_SIZE_LIMIT + entry_size);
    if (!storage)
        return false;
    const struct builder out = {.data = storage + MEDIA_SIZE_LIMIT, .capacity = entry_size};
    const struct handover_item *item;
    bool is_whole = fputs(FIRST_LINE, file) >= 0;
    STAILQ_FOREACH (item, items, in_list) {
        struct builder media = {.data = storage, .capacity = MEDIA_SIZE_LIMIT};
        bool has_all = serialize_media(&(struct serializer){.out = &media}, control, item);
        struct entry entry = {item->kind, item->shard, handover_item_bytes(item),
                              builder_text(&media)};
        is_whole &= has_all && !media.overflowed && write_entry(file, &entry, out);
    }
    is_whole &= write_entry(file, &(struct entry){.kind = HANDOVER_END}, out);
    free(storage);
    return fflush(file) == 0 && is_whole;
}

/* The workers come first, as our part of a call goes by the place that its worker has given it. */
bool handover_read(struct text file, struct control_plane *control, handover_delivery *deliver,
                   void *context, struct handover_tally *tally)
{
    if (!text_starts_with(file, TEXT(FIRST_LINE)))
        return false;
    struct handover_items items = STAILQ_HEAD_INITIALIZER(items);
    struct serializer first = {.in = text_skip(file, strlen(FIRST_LINE))}, second = first;
    struct entry entry = {0};
    while (serialize_entry(&first, &entry))
        serializer_require(&first,
                           handover_items_add(&items, entry.kind, entry.shard, entry.for_worker));
    deliver(context, &items);

    const struct handover_item *item;
    bool is_sound = serializer_is_done(&first);
    STAILQ_FOREACH (item, &items, in_list) {
        serialize_entry(&second, &entry);
        is_sound &= serialize_media(&(struct serializer){.in = entry.media}, control, item);
        if (item->kind == HANDOVER_CALL)
            ++*(item->is_taken ? &tally->calls : &tally->lost);
    }
    handover_items_free(&items);
    return is_sound;
}

#include <imsedge/messages/handover.h>

#include <stdlib.h>

struct handover_item *handover_items_add(struct handover_items *items, enum handover_kind kind,
                                         uint8_t shard, struct text bytes)
{
    struct handover_item *item = malloc(sizeof *item + bytes.length);
    if (!item)
        return NULL;
    *item = (struct handover_item){.kind = (uint8_t)kind, .shard = shard, .length = bytes.length};
    memcpy(item->bytes, bytes.data, bytes.length);
    STAILQ_INSERT_TAIL(items, item, in_list);
    return item;
}

void handover_items_free(struct handover_items *items)
{
    for (struct handover_item *item = STAILQ_FIRST(items), *next; item; item = next) {
        next = STAILQ_NEXT(item, in_list);
        explicit_bzero(item->bytes, item->length); /* SDP may have keys */
        free(item);
    }
    STAILQ_INIT(items);
}

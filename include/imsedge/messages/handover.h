/* What a worker leaves for the next run at an upgrade, and is given by the one before: the calls
 * that ring, and the messages that came too late to be served. Only a worker reads an item's bytes.
 */
#pragma once

#include <sys/queue.h>

#include <imsedge/messages/media_query.h>

/* These numbers are part of the format; see control/node/handover.h. */
enum handover_kind { HANDOVER_END, HANDOVER_CALL, HANDOVER_MESSAGE };

/* Of one item, with the most forks and the longest texts. */
enum { HANDOVER_ITEM_LIMIT = 2 << 20 };

struct handover_item {
    STAILQ_ENTRY(handover_item) in_list;
    uint8_t kind; /* enum handover_kind */
    uint8_t shard;

    /* From the worker that has written or read it. */
    bool is_taken;           /* by the next run */
    bool has_media;          /* that the control thread follows */
    struct call_facts facts; /* of that media */

    size_t length;
    char bytes[];
};

/* Whoever has the list frees its items. */
STAILQ_HEAD(handover_items, handover_item);

static inline struct text handover_item_bytes(const struct handover_item *item)
{
    return (struct text){item->bytes, item->length};
}

/* Adds one with a copy of `bytes`. NULL if memory is short. */
struct handover_item *handover_items_add(struct handover_items *items, enum handover_kind kind,
                                         uint8_t shard, struct text bytes);
/* It may be zeroed, and is an empty list afterwards. */
void handover_items_free(struct handover_items *items);

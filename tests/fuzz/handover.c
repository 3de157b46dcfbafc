/* The calls that ring after a script are handed on, and taken over by the same node. */
#include <stdio.h>
#include <stdlib.h>

#include "node/handover.h"
#include "proxy/handover/handover.h"
#include "proxy/handover/invite.h"
#include "testbed.h"

static void deliver(void *proxy, struct handover_items *items)
{
    struct handover_item *item;
    STAILQ_FOREACH (item, items, in_list)
        handover_take(proxy, item);
}

/* The caller frees it. The node has ended its own part of each call by then. */
static struct text hand_on(struct testbed *bed, uint32_t *calls)
{
    struct proxy *proxy = &bed->worker.proxy;
    const struct handover_item *item;
    char *data = NULL;
    size_t length = 0;
    atomic_store(&bed->context.drain.has_successor, true);
    handover_save_calls(proxy);
    atomic_store(&bed->context.drain.has_successor, false);
    STAILQ_FOREACH (item, &proxy->handover, in_list)
        ++*calls;
    FILE *file = open_memstream(&data, &length);
    REQUIRE(file && handover_write(file, &bed->control, &proxy->handover) && fclose(file) == 0);
    handover_items_free(&proxy->handover);
    testbed_run(bed);
    return (struct text){data, length};
}

/* A damaged call may have any text, which the parties would not bear to be sent. */
static void forget_inherited(struct proxy *proxy)
{
    struct transactions *transactions = &proxy->transactions;
    for (uint32_t slot = 0; transactions->inherited.count && slot <= transactions->inherited.mask;
         slot++) {
        uint32_t index = transactions->inherited.slots[slot].index;
        if (index)
            invite_forget(proxy, transaction_at(transactions, index));
    }
    handover_items_free(&proxy->handover);
    proxy->has_taken_over = false;
}

/* The variant; a count, and so many changes to the handover, each a place (2 bytes) and a byte to
 * XOR there; and the script. With no change, every call goes on. Either way nothing is left. */
void fuzz_handover(struct text input)
{
    enum { CHANGE_SIZE = 3, MOST_CHANGES = 16 };
    const struct audit *audit = audit_begin(take_byte(&input));
    struct testbed *bed = audit->bed;
    struct proxy *proxy = &bed->worker.proxy;
    struct text changes = take_text(&input, (size_t)take_byte(&input) % MOST_CHANGES * CHANGE_SIZE);
    bool is_damaged = changes.length;
    struct handover_tally tally = {0};
    uint32_t calls = 0;
    script_run(bed, input, "uewrkiDn");

    struct text file = hand_on(bed, &calls);
    while (changes.length) {
        size_t place = take_number(&changes, 2) % file.length;
        ((uint8_t *)file.data)[place] ^= take_byte(&changes);
    }
    bool is_sound = handover_read(file, &bed->control, deliver, proxy, &tally);
    REQUIRE(is_damaged || (is_sound && tally.calls == calls && !tally.lost));
    free((void *)file.data);
    if (is_damaged)
        forget_inherited(proxy);
    handover_resume(proxy);
    audit_drain(audit);
    index_table_destroy(&proxy->transactions.inherited);
    proxy->transactions.inherited = (struct index_table){0};
}

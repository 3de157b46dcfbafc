#include "proxy/transaction/completed.h"

enum { PREFETCH_DISTANCE = 8, LEAST_ROOM_IN_FRONT = 4096 };

static uint32_t place_of(const struct transactions *transactions, uint32_t position)
{
    uint32_t place = transactions->first_completed + position;
    return place < transactions->completed_end ? place : place - transactions->completed_end;
}

static uint32_t place_in_ledger(const struct transactions *transactions, uint32_t place)
{
    return transactions->completed_room + 1 + place;
}

/* The ring turns round as soon as there is ample room in front, so that it touches no more pages
 * than its load needs. False if the load has since outgrown that room. */
static bool make_room(struct transactions *transactions)
{
    uint32_t first = transactions->first_completed, count = transactions->completed_count;
    bool has_ample_room = first / 2 >= count && first >= LEAST_ROOM_IN_FRONT;
    bool is_at_end = first + count == transactions->completed_end;
    if (is_at_end && !has_ample_room && transactions->completed_end < transactions->completed_room)
        transactions->completed_end++;
    return count < transactions->completed_end;
}

bool completed_take_over(struct transactions *transactions, struct message_store *store,
                         struct transaction *transaction)
{
    if (!make_room(transactions))
        return false;
    uint32_t place = place_of(transactions, transactions->completed_count++);
    uint64_t key = transaction->key;
    assert(transaction->response_is_remainder && place < transactions->completed_room);
    transactions->completed[place] =
        (struct completed_transaction){key, transaction->response, transaction->deadline};
    transaction->response = (struct stored){0};
    ledger_note_moved(&transactions->ledger, transaction->index,
                      place_in_ledger(transactions, place));
    transaction_free(transactions, store, transaction);
    index_table_insert(&transactions->index, key, place | INDEX_IS_COMPLETED);
    return true;
}

const struct completed_transaction *completed_find(const struct transactions *transactions,
                                                   uint64_t key)
{
    struct index_search search = index_table_search(&transactions->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        if (!(index & INDEX_IS_COMPLETED))
            continue;
        const struct completed_transaction *completed =
            &transactions->completed[index & ~INDEX_IS_COMPLETED];
        if (completed->key == key)
            return completed;
    }
    return NULL;
}

/* One from a wired sender may wait behind one from a radio, which only absorbs copies longer. */
bool completed_expire(struct transactions *transactions, struct message_store *store, uint64_t now,
                      unsigned limit)
{
    for (; limit && transactions->completed_count; limit--) {
        uint32_t place = transactions->first_completed;
        struct completed_transaction *oldest = &transactions->completed[place];
        if ((int32_t)(oldest->deadline - (uint32_t)now) > 0)
            return false;
        if (transactions->completed_count > PREFETCH_DISTANCE) {
            const struct completed_transaction *later =
                &transactions->completed[place_of(transactions, PREFETCH_DISTANCE)];
            index_table_prefetch(&transactions->index, later->key);
            store_prefetch_links(store, later->remainder);
        }
        store_drop(store, &oldest->remainder);
        ledger_note_given(&transactions->ledger, place_in_ledger(transactions, place), 1);
        index_table_remove(&transactions->index, oldest->key, place | INDEX_IS_COMPLETED);
        /* A quiet node keeps to the first pages. */
        transactions->first_completed =
            --transactions->completed_count ? place_of(transactions, 1) : 0;
    }
    return !limit;
}

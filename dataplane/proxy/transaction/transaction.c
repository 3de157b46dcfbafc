#include "proxy/transaction/transaction.h"

#include <imsedge/base/shard.h>

enum { BRANCH_SIZE = 1 + 4 + 8 };

bool transactions_init(struct transactions *transactions, uint32_t capacity, uint64_t now)
{
    timer_wheel_init(&transactions->wheel, now);
    return pool_init(&transactions->pool, capacity, sizeof(struct transaction)) &&
           index_table_init(&transactions->index, capacity);
}

void transactions_destroy(struct transactions *transactions)
{
    index_table_destroy(&transactions->index);
    pool_destroy(&transactions->pool);
}

struct transaction *transaction_find(const struct transactions *transactions, uint64_t key)
{
    struct index_search search = index_table_search(&transactions->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct transaction *transaction = pool_at(&transactions->pool, index);
        if (transaction->key == key)
            return transaction;
    }
    return NULL;
}

struct transaction *transaction_create(struct transactions *transactions, uint64_t key)
{
    uint32_t index = pool_take(&transactions->pool);
    if (!index)
        return NULL;
    struct transaction *transaction = pool_at(&transactions->pool, index);
    *transaction = (struct transaction){.key = key, .index = index};
    transaction_prefetch(pool_upcoming(&transactions->pool));
    index_table_insert(&transactions->index, key, index);
    return transaction;
}

void transaction_free(struct transactions *transactions, struct store *store,
                      struct transaction *transaction)
{
    timer_stop(&transaction->timer);
    store_drop(store, &transaction->request);
    store_drop(store, &transaction->response);
    store_drop(store, &transaction->cancel);
    store_drop(store, &transaction->note);
    store_drop(store, &transaction->hops);
    store_drop(store, &transaction->contact);
    transaction->state = TRANSACTION_FREE;
    index_table_remove(&transactions->index, transaction->key, transaction->index);
    pool_give(&transactions->pool, transaction->index);
}

void transactions_swap_keys(struct transactions *transactions, struct transaction *a,
                            struct transaction *b)
{
    uint64_t key = a->key;
    index_table_remove(&transactions->index, a->key, a->index);
    index_table_remove(&transactions->index, b->key, b->index);
    index_table_insert(&transactions->index, a->key = b->key, a->index);
    index_table_insert(&transactions->index, b->key = key, b->index);
}

void put_branch(struct builder *out, struct branch branch)
{
    uint8_t bytes[BRANCH_SIZE] = {branch.shard};
    memcpy(bytes + 1, &branch.index, sizeof branch.index);
    memcpy(bytes + 5, &branch.nonce, sizeof branch.nonce);
    PUT(out, MAGIC_COOKIE);
    put_hex(out, bytes, sizeof bytes);
}

bool branch_read(struct text text, struct branch *branch)
{
    uint8_t bytes[BRANCH_SIZE];
    if (!text_starts_with(text, TEXT(MAGIC_COOKIE)) ||
        !text_to_bytes(text_skip(text, strlen(MAGIC_COOKIE)), bytes, sizeof bytes))
        return false;
    branch->shard = bytes[0];
    memcpy(&branch->index, bytes + 1, sizeof branch->index);
    memcpy(&branch->nonce, bytes + 5, sizeof branch->nonce);
    return branch->shard < SHARD_COUNT;
}

struct transaction *transaction_of_branch(const struct transactions *transactions,
                                          struct branch branch)
{
    struct transaction *transaction = pool_find(&transactions->pool, branch.index);
    return transaction && transaction->state != TRANSACTION_FREE &&
                   transaction->nonce == branch.nonce
               ? transaction
               : NULL;
}

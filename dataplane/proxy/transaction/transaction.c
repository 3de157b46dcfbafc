#include "proxy/transaction/transaction.h"

#include <imsedge/base/shard.h>

#include "proxy/transaction/completed.h"

enum { BRANCH_SIZE = 1 + 4 + 8 };

static size_t completed_size(const struct transactions *transactions)
{
    return ((size_t)transactions->completed_room + 1) * sizeof *transactions->completed;
}

bool transactions_init(struct transactions *transactions, uint32_t capacity, uint64_t now)
{
    timer_wheel_init(&transactions->wheel, now);
    if (!pool_init(&transactions->pool, capacity, sizeof(struct transaction)))
        return false;
    pool_poison_from(&transactions->pool, offsetof(struct transaction, upstream));
    transactions->completed_room = capacity;
    transactions->completed = region_reserve(completed_size(transactions));
    transactions->first_completed = transactions->completed_count = transactions->completed_end = 0;
    return transactions->completed && index_table_init(&transactions->index, capacity);
}

static uint32_t level_of(const struct ledger *ledger)
{
    return transactions_used(CONTAINER_OF(ledger, struct transactions, ledger));
}

bool transactions_open_ledger(struct transactions *transactions, struct shares *shares)
{
    enum { LEAST_TRANSACTIONS = 64 };
    uint32_t capacity = transactions->pool.capacity;
    return ledger_open(&transactions->ledger, shares,
                       (struct ledger_terms){.level = level_of,
                                             .capacity = capacity,
                                             .places = 2 * capacity,
                                             .least = LEAST_TRANSACTIONS,
                                             .methods = ALL_METHODS,
                                             .when_full = CAUSE_TRANSACTIONS_FULL});
}

void transactions_destroy(struct transactions *transactions)
{
    ledger_close(&transactions->ledger);
    index_table_destroy(&transactions->inherited);
    index_table_destroy(&transactions->index);
    region_release(transactions->completed, completed_size(transactions));
    transactions->completed = NULL;
    pool_destroy(&transactions->pool);
}

struct transaction *transaction_find(const struct transactions *transactions, uint64_t key)
{
    struct index_search search = index_table_search(&transactions->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        if (index & INDEX_IS_COMPLETED)
            continue;
        struct transaction *transaction = pool_at(&transactions->pool, index);
        if (transaction->key == key && !transaction->is_detached)
            return transaction;
    }
    return NULL;
}

struct transaction *transaction_create(struct transactions *transactions, uint64_t key)
{
    uint32_t level = transactions_used(transactions) + 1;
    if (level > transactions->pool.capacity)
        return NULL;
    uint32_t index = pool_take(&transactions->pool);
    ledger_note_taken(&transactions->ledger, level, index, 1);
    struct transaction *transaction = pool_at(&transactions->pool, index);
    *transaction = (struct transaction){.key = key, .index = index};
    transaction_prefetch(pool_upcoming(&transactions->pool));
    index_table_insert(&transactions->index, key, index);
    return transaction;
}

/* Takes a branch out of its parent's list, or leaves a parent's branches without one. */
static void leave_family(struct transactions *transactions, struct transaction *transaction)
{
    if (transaction->parent) {
        struct transaction *before = transaction_at(transactions, transaction->parent);
        while (before->next_branch != transaction->index)
            before = transaction_at(transactions, before->next_branch);
        before->next_branch = transaction->next_branch;
        return;
    }
    for (uint32_t index = transaction->next_branch; index;) {
        struct transaction *branch = transaction_at(transactions, index);
        index = branch->next_branch;
        branch->parent = branch->next_branch = 0;
    }
}

void transaction_free(struct transactions *transactions, struct message_store *store,
                      struct transaction *transaction)
{
    assert(transaction->state != TRANSACTION_FREE);
    timer_stop(&transaction->timer);
    if (transaction->parent || transaction->next_branch)
        leave_family(transactions, transaction);
    store_drop(store, &transaction->response);
    store_drop(store, &transaction->received);
    store_drop(store, &transaction->record);
    store_drop(store, &transaction->best);
    store_drop(store, &transaction->branch.request);
    store_drop(store, &transaction->branch.cancel);
    store_drop(store, &transaction->branch.hops);
    store_drop(store, &transaction->branch.note);
    transaction->state = TRANSACTION_FREE;
    index_table_remove(&transactions->index, transaction->key, transaction->index);
    ledger_give(&transactions->ledger, &transactions->pool, transaction->index);
}

void put_branch(struct builder *out, struct branch_id id)
{
    uint8_t bytes[BRANCH_SIZE] = {id.shard};
    memcpy(bytes + 1, &id.index, sizeof id.index);
    memcpy(bytes + 5, &id.nonce, sizeof id.nonce);
    PUT(out, MAGIC_COOKIE);
    put_hex(out, bytes, sizeof bytes);
}

bool branch_read(struct text text, struct branch_id *id)
{
    uint8_t bytes[BRANCH_SIZE];
    if (!text_starts_with(text, TEXT(MAGIC_COOKIE)) ||
        !text_to_bytes(text_skip(text, strlen(MAGIC_COOKIE)), bytes, sizeof bytes))
        return false;
    id->shard = bytes[0];
    memcpy(&id->index, bytes + 1, sizeof id->index);
    memcpy(&id->nonce, bytes + 5, sizeof id->nonce);
    return id->shard < SHARD_COUNT;
}

/* Its Via still names the transaction that it was inline in. */
static struct transaction *find_detached(const struct transactions *transactions, uint64_t nonce)
{
    struct index_search search = index_table_search(&transactions->index, nonce);
    for (uint32_t index; (index = index_search_next(&search));) {
        if (index & INDEX_IS_COMPLETED)
            continue;
        struct transaction *transaction = pool_at(&transactions->pool, index);
        if (transaction->is_detached && transaction->branch.nonce == nonce)
            return transaction;
    }
    return NULL;
}

/* Its entry outlasts it, and then leads to a free object or to another nonce. */
bool transaction_inherit_branch(struct transactions *transactions,
                                const struct transaction *transaction)
{
    struct index_table *inherited = &transactions->inherited;
    uint32_t capacity = transactions->pool.capacity;
    if (!inherited->slots && !index_table_init_small(inherited, capacity))
        return false;
    if (inherited->count == capacity)
        return false;
    index_table_insert(inherited, transaction->branch.nonce, transaction->index);
    return true;
}

static bool has_branch(const struct transaction *transaction, uint64_t nonce)
{
    return transaction->state != TRANSACTION_FREE && nonce && transaction->branch.nonce == nonce;
}

static struct transaction *find_inherited(const struct transactions *transactions, uint64_t nonce)
{
    if (!transactions->inherited.count)
        return NULL;
    struct index_search search = index_table_search(&transactions->inherited, nonce);
    for (uint32_t index; (index = index_search_next(&search));)
        if (has_branch(transaction_at(transactions, index), nonce))
            return transaction_at(transactions, index);
    return NULL;
}

struct transaction *transaction_of_branch_id(const struct transactions *transactions,
                                             struct branch_id id)
{
    struct transaction *transaction = pool_find(&transactions->pool, id.index);
    if (transaction && has_branch(transaction, id.nonce))
        return transaction;
    if (!id.index)
        return NULL;
    transaction = find_detached(transactions, id.nonce);
    return transaction ? transaction : find_inherited(transactions, id.nonce);
}

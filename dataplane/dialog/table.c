/* Finding, making and removing dialogs, each in a time that does not depend on the others. */
#include "dialog/internal.h"

static uint32_t level_of(const struct ledger *ledger)
{
    return pool_used(&CONTAINER_OF(ledger, struct dialogs, ledger)->pool);
}

bool dialogs_init(struct dialogs *dialogs, struct role *role, const struct dialog_owner *owner)
{
    const struct settings *settings = role->proxy->settings;
    uint32_t capacity = (settings->limits.dialogs + settings->workers - 1) / settings->workers;
    assert(owner->zeroed_size >= sizeof(struct dialog) && owner->zeroed_size <= owner->size);
    dialogs->role = role;
    dialogs->owner = owner;
    timer_wheel_init(&dialogs->wheel, role->proxy->now);
    if (!pool_init(&dialogs->pool, capacity, owner->size))
        return false;
    pool_poison_from(&dialogs->pool, offsetof(struct dialog, timer));
    struct ledger_terms terms = {.level = level_of,
                                 .capacity = capacity,
                                 .least = LEAST_DIALOG_SHARE,
                                 .methods = DIALOG_METHODS,
                                 .when_full = owner->when_full};
    return ledger_open(&dialogs->ledger, &role->proxy->shares, terms) &&
           index_table_init_small(&dialogs->index, capacity) &&
           index_table_init_small(&dialogs->attempts, capacity);
}

void dialogs_destroy(struct dialogs *dialogs)
{
    index_table_destroy(&dialogs->attempts);
    index_table_destroy(&dialogs->index);
    ledger_close(&dialogs->ledger);
    pool_destroy(&dialogs->pool);
}

struct dialog *dialog_find(const struct dialogs *dialogs, uint64_t key)
{
    struct index_search search = index_table_search(&dialogs->index, key >> 1);
    for (uint32_t index; (index = index_search_next(&search));)
        if (dialog_at(dialogs, index)->key == key)
            return dialog_at(dialogs, index);
    return NULL;
}

struct dialog *dialog_find_attempt(const struct dialogs *dialogs, uint64_t attempt_key)
{
    struct index_search search = index_table_search(&dialogs->attempts, attempt_key >> 1);
    for (uint32_t index; (index = index_search_next(&search));)
        if (dialog_at(dialogs, index)->attempt_key == attempt_key)
            return dialog_at(dialogs, index);
    return NULL;
}

void dialog_list_attempt(struct dialogs *dialogs, struct dialog *dialog, uint64_t attempt_key)
{
    assert(attempt_key && !dialog->attempt_key && !dialog_find_attempt(dialogs, attempt_key));
    dialog->attempt_key = attempt_key;
    index_table_insert(&dialogs->attempts, attempt_key >> 1, dialog->index);
}

void dialog_set_key(struct dialogs *dialogs, struct dialog *dialog, uint64_t key)
{
    assert(key && !dialog->key);
    struct dialog *twin = dialog_find(dialogs, key);
    if (twin) {
        index_table_remove(&dialogs->index, key >> 1, twin->index);
        twin->newer_twin = dialog->index;
        dialog->older_twin = twin->index;
    }
    dialog->key = key;
    index_table_insert(&dialogs->index, key >> 1, dialog->index);
}

static void leave_index(struct dialogs *dialogs, const struct dialog *dialog)
{
    struct dialog *older = dialog_at(dialogs, dialog->older_twin);
    if (older)
        older->newer_twin = dialog->newer_twin;
    if (dialog->newer_twin) {
        dialog_at(dialogs, dialog->newer_twin)->older_twin = dialog->older_twin;
        return;
    }
    index_table_remove(&dialogs->index, dialog->key >> 1, dialog->index);
    if (older)
        index_table_insert(&dialogs->index, older->key >> 1, older->index);
}

struct dialog *dialog_create(struct dialogs *dialogs, struct flow *flow, uint8_t shard)
{
    uint32_t index = ledger_take(&dialogs->ledger, &dialogs->pool);
    struct dialog *dialog = dialog_at(dialogs, index);
    if (!dialog)
        return NULL;
    memset(dialog, 0, dialogs->owner->zeroed_size);
    dialogs->latest_serial = dialogs->latest_serial % UINT32_MAX + 1;
    dialog->serial = dialogs->latest_serial;
    dialog->index = index;
    dialog->started = proxy_of(dialogs)->now;
    dialog->shard = shard;
    dialog->flow = flow;
    if (flow) {
        dialog->older = flow->first_dialog;
        if (dialog->older)
            dialog_at(dialogs, dialog->older)->newer = index;
        flow->first_dialog = index;
        flow->dialog_count++;
    }
    return dialog;
}

static void leave_flow(struct dialogs *dialogs, const struct dialog *dialog)
{
    if (dialog->older)
        dialog_at(dialogs, dialog->older)->newer = dialog->newer;
    if (dialog->newer)
        dialog_at(dialogs, dialog->newer)->older = dialog->older;
    else
        dialog->flow->first_dialog = dialog->older;
    dialog->flow->dialog_count--;
}

void dialog_leave_attempt(struct dialogs *dialogs, struct dialog *dialog)
{
    if (dialog->attempt_key)
        index_table_remove(&dialogs->attempts, dialog->attempt_key >> 1, dialog->index);
    dialog->attempt_key = 0;
    if (!dialog->attempt)
        return;
    struct dialog_transaction *link = dialog_transaction_of(dialog->attempt);
    uint32_t *place = &link->first_early;
    while (*place != dialog->index)
        place = &dialog_at(dialogs, *place)->next_early;
    *place = dialog->next_early;
    link->early_count--;
    dialog->attempt = NULL;
}

void dialog_remove(struct dialogs *dialogs, struct dialog *dialog)
{
    struct message_store *store = &proxy_of(dialogs)->store;
    assert(dialog->serial);
    dialog_leave_attempt(dialogs, dialog);
    if (dialog->key)
        leave_index(dialogs, dialog);
    if (dialog->flow)
        leave_flow(dialogs, dialog);
    timer_stop(&dialog->timer);
    for (enum dialog_side side = 0; side < DIALOG_SIDES; side++) {
        store_drop(store, &dialog->parties[side].texts);
        store_drop(store, &dialog->parties[side].route);
    }
    dialog->serial = 0;
    if (!dialog->holders)
        ledger_give(&dialogs->ledger, &dialogs->pool, dialog->index);
}

void dialog_let_go(struct dialogs *dialogs, struct dialog *dialog)
{
    assert(dialog->holders);
    if (!--dialog->holders && !dialog->serial)
        ledger_give(&dialogs->ledger, &dialogs->pool, dialog->index);
}

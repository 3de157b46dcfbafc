#include "proxy/dialog.h"

bool dialogs_init(struct dialogs *dialogs, uint32_t capacity, uint32_t per_flow,
                  struct store *store, struct flows *flows, struct calls *calls, uint64_t now)
{
    dialogs->calls = calls;
    dialogs->store = store;
    dialogs->flows = flows;
    dialogs->per_flow = per_flow;
    timer_wheel_init(&dialogs->wheel, now);
    return pool_init(&dialogs->pool, capacity, sizeof(struct dialog)) &&
           index_table_init(&dialogs->index, capacity);
}

void dialogs_destroy(struct dialogs *dialogs)
{
    index_table_destroy(&dialogs->index);
    pool_destroy(&dialogs->pool);
}

static struct dialog *dialog_at(const struct dialogs *dialogs, uint32_t index)
{
    return pool_at(&dialogs->pool, index);
}

uint64_t dialog_key_of(const struct dialogs *dialogs, const struct flow *flow, struct text call_id,
                       struct text phone_tag, struct text far_tag)
{
    const struct fingerprint_key *key = dialogs->flows->key;
    return fingerprint_text(
        key, fingerprint_text(key, fingerprint_text(key, flow->id.index, call_id), phone_tag),
        far_tag);
}

uint64_t dialog_key(const struct dialogs *dialogs, const struct flow *flow,
                    const struct sip_message *message, bool phone_sent_request)
{
    return dialog_key_of(dialogs, flow, message->call_id,
                         phone_sent_request ? message->from.tag : message->to.tag,
                         phone_sent_request ? message->to.tag : message->from.tag);
}

struct dialog *dialog_find(const struct dialogs *dialogs, const struct flow *flow, uint64_t key)
{
    /* A phone's newest dialog is nearly always the one, and finding it so spares a cache miss. */
    if (!flow->first_dialog)
        return NULL;
    struct dialog *dialog = dialog_at(dialogs, flow->first_dialog);
    if (dialog->key == key)
        return dialog;
    struct index_search search = index_table_search(&dialogs->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        dialog = dialog_at(dialogs, index);
        if (dialog->key == key && flow_id_equal(dialog->flow, flow->id))
            return dialog;
    }
    return NULL;
}

bool dialogs_have_room(const struct dialogs *dialogs, const struct flow *flow)
{
    return flow->dialog_count < dialogs->per_flow &&
           pool_used(&dialogs->pool) < dialogs->pool.capacity;
}

/* A flow's newest dialog is found through the flow, so it enters the index only when another
 * comes before it. Most never do. */
static void set_first(struct dialogs *dialogs, struct flow *flow, uint32_t index, bool is_new)
{
    if (is_new && flow->first_dialog)
        index_table_insert(&dialogs->index, dialog_at(dialogs, flow->first_dialog)->key,
                           flow->first_dialog);
    if (!is_new && index)
        index_table_remove(&dialogs->index, dialog_at(dialogs, index)->key, index);
    flow->first_dialog = index;
}

struct dialog *dialog_create(struct dialogs *dialogs, struct flow *flow, uint64_t key)
{
    uint32_t index = pool_take(&dialogs->pool);
    struct dialog *dialog = dialog_at(dialogs, index);
    *dialog =
        (struct dialog){.key = key, .flow = flow->id, .index = index, .older = flow->first_dialog};
    if (dialog->older)
        dialog_at(dialogs, dialog->older)->newer = index;
    set_first(dialogs, flow, index, true);
    flow->dialog_count++;
    return dialog;
}

void dialog_end(struct dialogs *dialogs, struct dialog *dialog)
{
    struct flow *flow = flow_find(dialogs->flows, dialog->flow);
    if (dialog->older)
        dialog_at(dialogs, dialog->older)->newer = dialog->newer;
    if (dialog->newer) {
        dialog_at(dialogs, dialog->newer)->older = dialog->older;
        index_table_remove(&dialogs->index, dialog->key, dialog->index);
    } else {
        set_first(dialogs, flow, dialog->older, false);
    }
    flow->dialog_count--;
    timer_stop(&dialog->timer);
    call_let_go(dialogs->calls, &dialog->call);
    store_drop(dialogs->store, &dialog->route_set);
    store_drop(dialogs->store, &dialog->named_hop);
    store_drop(dialogs->store, &dialog->parties);
    pool_give(&dialogs->pool, dialog->index);
}

void dialogs_end_all(struct dialogs *dialogs, struct flow *flow)
{
    while (flow->first_dialog)
        dialog_end(dialogs, dialog_at(dialogs, flow->first_dialog));
}

void dialogs_end_early(struct dialogs *dialogs, struct transaction *invite, uint64_t deadline)
{
    const struct flow *flow =
        invite->early_dialogs ? flow_find(dialogs->flows, invite->flow) : NULL;
    for (uint32_t index = flow ? flow->first_dialog : 0; index && invite->early_dialogs;) {
        struct dialog *dialog = dialog_at(dialogs, index);
        index = dialog->older;
        if (dialog->early_in != invite->index)
            continue;
        invite->early_dialogs--;
        dialog->early_in = 0;
        call_let_go(dialogs->calls, &dialog->call);
        if (deadline)
            dialog_keep_until(dialogs, dialog, deadline);
        else
            dialog_end(dialogs, dialog);
    }
    invite->early_dialogs = 0;
}

struct dialog *dialogs_next_due(struct dialogs *dialogs, uint64_t now)
{
    struct timer *timer = timer_wheel_expire(&dialogs->wheel, now);
    return timer ? CONTAINER_OF(timer, struct dialog, timer) : NULL;
}

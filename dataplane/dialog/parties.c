/* What a dialog keeps of each party, in the message store. */
#include "dialog/internal.h"

enum { PARTY_FIELDS = sizeof(struct party_texts) / sizeof(struct text) };

union party_fields {
    struct party_texts texts;
    struct text fields[PARTY_FIELDS];
};

static enum cause save_texts(struct message_store *store, struct dialog_party *party,
                             const struct party_texts *texts, size_t limit)
{
    if (!texts->call_id.length && !texts->target.length)
        return CAUSE_NONE;
    union party_fields saved = {*texts};
    return store_put_fields(store, &party->texts, saved.fields, PARTY_FIELDS, limit);
}

enum cause dialog_save_party(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side,
                             const struct party_view *view)
{
    struct message_store *store = &proxy_of(dialogs)->store;
    struct dialog_party *party = &dialog->parties[side];
    if (view->route.length > PARTY_SIZE_LIMIT)
        return CAUSE_MESSAGE_TOO_LARGE;
    party->neighbour = view->neighbour;
    party->lacks_route = view->lacks_route;
    if (!view->route.length)
        store_drop(store, &party->route);
    else if (!store_put(store, &party->route, view->route))
        return CAUSE_MESSAGE_MEMORY_FULL;
    return save_texts(store, party, &view->texts, PARTY_SIZE_LIMIT - view->route.length);
}

static struct text recorded_route(const struct sip_message *request, struct builder *storage)
{
    if (!sip_repeats(request, HEADER_RECORD_ROUTE))
        return sip_value(request, HEADER_RECORD_ROUTE);
    size_t start = storage->length;
    SIP_FOR_EACH_HEADER (header, request, HEADER_RECORD_ROUTE) {
        if (storage->length > start)
            PUT(storage, ", ");
        put_text(storage, sip_header_value(request, header));
    }
    return text_skip(builder_text(storage), start);
}

struct party_view dialog_view_caller(const struct request *request, struct builder *storage)
{
    const struct sip_message *message = request->message;
    const struct hop *back = &request->upstream;
    struct party_view view = {.texts = {.call_id = message->call_id,
                                        .own = sip_value(message, HEADER_FROM),
                                        .other = sip_value(message, HEADER_TO)},
                              .route = recorded_route(message, storage)};
    struct sip_uri contact;
    if (sip_contact_uri(message, &contact))
        view.texts.target = contact.text;
    if (!back->is_flow)
        view.neighbour = (struct destination){back->endpoint, back->transport, back->realm};
    return view;
}

struct text dialog_route_to(struct dialogs *dialogs, const struct dialog *dialog,
                            enum dialog_side side)
{
    return store_get(&proxy_of(dialogs)->store, dialog->parties[side].route, &dialogs->buffers[0]);
}

bool dialog_read_texts(struct text stored, struct party_texts *texts)
{
    union party_fields saved;
    bool is_sound = store_split_fields(stored, saved.fields, PARTY_FIELDS);
    *texts = saved.texts;
    return is_sound;
}

static struct party_texts texts_of(struct dialogs *dialogs, const struct dialog_party *party)
{
    union party_fields saved;
    store_get_fields(&proxy_of(dialogs)->store, party->texts, saved.fields, PARTY_FIELDS,
                     &dialogs->buffers[1]);
    return saved.texts;
}

struct party_view dialog_party_of(struct dialogs *dialogs, const struct dialog *dialog,
                                  enum dialog_side side)
{
    const struct dialog_party *party = &dialog->parties[side];
    return (struct party_view){texts_of(dialogs, party), dialog_route_to(dialogs, dialog, side),
                               party->neighbour, party->lacks_route};
}

enum cause dialog_copy_party(struct dialogs *dialogs, struct dialog *to, const struct dialog *from,
                             enum dialog_side side)
{
    struct party_view view = dialog_party_of(dialogs, from, side);
    to->parties[side].cseq = from->parties[side].cseq;
    return dialog_save_party(dialogs, to, side, &view);
}

bool dialog_refresh_target(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side,
                           struct text target)
{
    struct proxy *proxy = proxy_of(dialogs);
    struct party_view view = dialog_party_of(dialogs, dialog, side);
    if (!target.length || text_equal(target, view.texts.target))
        return false;
    view.texts.target = target;
    enum cause cause = CAUSE_SHARE_EXCEEDED;
    if (ledger_admits_more(&proxy->store.ledger, marks_are_urgent(dialog->marks)))
        cause = save_texts(&proxy->store, &dialog->parties[side], &view.texts,
                           PARTY_SIZE_LIMIT - view.route.length);
    if (cause)
        count_cause(proxy->counters, cause, NULL);
    return !cause;
}

/* A call's dialog goes with its record to the CDR writer, which gives both to the next run or to a
 * standby. That then has the call as any other: it counts, is listed, and can be released.
 *
 * Format 1 is `struct saved_dialog`, whose numbers are little-endian. Then come, for the near party
 * and for the far one, its texts as store_put_fields has them, and its route. */
#include <endian.h>

#include "ibcf/calls.h"

enum { SAVED_FORMAT = 1 };
enum { SAVED_EMERGENCY = 1, SAVED_FAR_ID = 2, SAVED_PEERS_ICID = 4 };

struct __attribute__((packed)) saved_party {
    uint8_t address[16];
    uint16_t port;
    uint8_t transport;
    uint8_t lacks_route;
    uint16_t texts_length;
    uint16_t route_length;
};

struct __attribute__((packed)) saved_dialog {
    uint8_t format;
    uint8_t caller;
    uint8_t ordinal;
    uint8_t secret;
    uint8_t privacy;
    uint8_t flags;
    uint32_t session_interval;
    uint64_t key;
    uint64_t media_key;
    struct saved_party parties[DIALOG_SIDES];
};

_Static_assert(sizeof(struct saved_dialog) + (size_t)2 * PARTY_SIZE_LIMIT <= SAVED_DIALOG_LIMIT,
               "it fits");

/* Returns the new count of `parts`. */
static unsigned save_party(const struct message_store *store, const struct dialog_party *party,
                           struct saved_party *saved, struct text *parts, unsigned count)
{
    memcpy(saved->address, party->neighbour.endpoint.address.bytes, sizeof saved->address);
    saved->port = htole16(party->neighbour.endpoint.port);
    saved->transport = party->neighbour.transport;
    saved->lacks_route = party->lacks_route;
    saved->texts_length = htole16((uint16_t)store_length(store, party->texts));
    saved->route_length = htole16((uint16_t)store_length(store, party->route));
    count += store_view(store, party->texts, parts + count);
    return count + store_view(store, party->route, parts + count);
}

bool inheritance_send(struct ibcf *ibcf, struct border_call *call)
{
    const struct dialog *dialog = dialog_of_call(call);
    struct saved_dialog saved = {.format = SAVED_FORMAT,
                                 .caller = dialog->caller,
                                 .ordinal = call->ordinal,
                                 .secret = call->secret,
                                 .privacy = dialog->marks.privacy,
                                 .flags = (uint8_t)(dialog->marks.is_emergency * SAVED_EMERGENCY |
                                                    call->knows_far_id * SAVED_FAR_ID |
                                                    call->has_peers_icid * SAVED_PEERS_ICID),
                                 .session_interval = htole32(dialog->session_interval),
                                 .key = htole64(dialog->key),
                                 .media_key = htole64(call->media_key)};
    struct text parts[1 + DIALOG_SIDES * (PARTY_SIZE_LIMIT / STORE_CHUNK_SIZE + 2)];
    unsigned count = 0;
    parts[count++] = BYTES_OF(saved);
    for (enum dialog_side side = 0; side < DIALOG_SIDES; side++)
        count = save_party(&ibcf->proxy->store, &dialog->parties[side], &saved.parties[side], parts,
                           count);
    call->record.news = CALL_IS_UP;
    bool is_sent = channel_send_record(ibcf->proxy->channel, &call->record, parts, count);
    call->record.news = CALL_HAS_ENDED;
    return is_sent;
}

/* Takes its texts from `rest`. False if they are damaged. */
static bool read_party(const struct saved_party *saved, struct text *rest, struct party_view *view)
{
    size_t texts_length = le16toh(saved->texts_length), route_length = le16toh(saved->route_length);
    if (texts_length + route_length > rest->length || saved->transport >= TRANSPORT_COUNT ||
        !dialog_read_texts((struct text){rest->data, texts_length}, &view->texts))
        return false;
    view->route = (struct text){rest->data + texts_length, route_length};
    *rest = text_skip(*rest, texts_length + route_length);
    memcpy(view->neighbour.endpoint.address.bytes, saved->address, sizeof saved->address);
    view->neighbour.endpoint.port = le16toh(saved->port);
    view->neighbour.transport = saved->transport;
    view->lacks_route = saved->lacks_route;
    return true;
}

static bool read_dialog(const struct inherited_call *inherited, struct saved_dialog *saved,
                        struct party_view *parties)
{
    struct text rest = {inherited->saved_dialog, inherited->saved_dialog_length};
    if (rest.length < sizeof *saved)
        return false;
    memcpy(saved, rest.data, sizeof *saved);
    rest = text_skip(rest, sizeof *saved);
    if (saved->format != SAVED_FORMAT || saved->caller >= DIALOG_SIDES || !saved->key)
        return false;
    parties[saved->caller].neighbour.realm = inherited->record.from;
    parties[dialog_other(saved->caller)].neighbour.realm = inherited->record.to;
    return read_party(&saved->parties[DIALOG_NEAR], &rest, &parties[DIALOG_NEAR]) &&
           read_party(&saved->parties[DIALOG_FAR], &rest, &parties[DIALOG_FAR]);
}

/* We do not know when it was last refreshed, so its session timer starts anew. */
static void take_up(struct ibcf *ibcf, struct border_call *call, const struct saved_dialog *saved,
                    const struct inherited_call *inherited)
{
    struct dialog *dialog = dialog_of_call(call);
    uint64_t now = ibcf->proxy->now;
    memcpy(&call->record, &inherited->record, record_size(&inherited->record));
    call->record.news = CALL_HAS_ENDED;
    call->record.is_inherited = true;
    call->ordinal = saved->ordinal;
    call->secret = saved->secret;
    call->knows_far_id = saved->flags & SAVED_FAR_ID;
    call->has_peers_icid = saved->flags & SAVED_PEERS_ICID;
    call->media_key = le64toh(saved->media_key);
    call->may_adopt = call->is_counted = call->has_record = true;
    ibcf->open_records++;
    limits_inherit(ibcf, &call->record);
    dialog->caller = saved->caller;
    dialog->marks.is_emergency = saved->flags & SAVED_EMERGENCY;
    dialog->marks.privacy = saved->privacy & 15U;
    dialog->session_interval = le32toh(saved->session_interval);
    dialog->started = now - inherited->age;
    uint32_t longest = dialog->marks.is_emergency ? 0 : limits_longest_call(ibcf, &call->record);
    if (longest)
        dialog->latest_end = now + (inherited->age < longest ? longest - inherited->age : 0);
    dialog_adopt(&ibcf->dialogs, dialog, le64toh(saved->key), true);
    ibcf->unlisted = ibcf->dialogs.pool.highest;
}

/* One that is not taken up is still completed by its BYE; see cdr_end_unknown. */
void border_call_inherit(struct ibcf *ibcf, const struct inherited_call *inherited)
{
    struct saved_dialog saved;
    struct party_view parties[DIALOG_SIDES] = {0};
    if (!read_dialog(inherited, &saved, parties))
        return;
    struct dialog *dialog = dialog_create(&ibcf->dialogs, NULL, inherited->record.shard);
    enum cause cause = dialog ? CAUSE_NONE : CAUSE_BORDER_CALLS_FULL;
    for (enum dialog_side side = 0; !cause && side < DIALOG_SIDES; side++)
        cause = dialog_save_party(&ibcf->dialogs, dialog, side, &parties[side]);
    if (!cause) {
        take_up(ibcf, border_call_of(dialog), &saved, inherited);
        return;
    }
    count_cause(ibcf->proxy->counters, cause, NULL);
    if (dialog)
        dialog_discard(&ibcf->dialogs, dialog);
}

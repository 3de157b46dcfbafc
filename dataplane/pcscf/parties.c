/* A session's parties are stored as one text: the length of each field, and then the fields. */
#include "pcscf/pcscf.h"

enum { FIELD_COUNT = 5 };

enum cause parties_save(struct proxy *proxy, struct dialog *dialog, const struct parties *parties)
{
    const struct text fields[FIELD_COUNT] = {parties->call_id, parties->phone, parties->far,
                                             parties->phone_contact, parties->far_contact};
    uint16_t lengths[FIELD_COUNT];
    for (size_t i = 0; i < FIELD_COUNT; i++)
        lengths[i] = (uint16_t)fields[i].length;
    struct builder out = {.data = proxy->scratch.data, .capacity = PARTIES_SIZE_LIMIT};
    put_text(&out, (struct text){(const char *)lengths, sizeof lengths});
    for (size_t i = 0; i < FIELD_COUNT; i++)
        put_text(&out, fields[i]);
    if (out.overflowed)
        return CAUSE_MESSAGE_TOO_LARGE;
    return store_put(&proxy->store, &dialog->parties, builder_text(&out))
               ? CAUSE_NONE
               : CAUSE_MESSAGE_MEMORY_FULL;
}

struct parties parties_of(struct proxy *proxy, const struct dialog *dialog)
{
    struct text rest = store_get(&proxy->store, dialog->parties, &proxy->recall_buffer);
    struct text fields[FIELD_COUNT];
    uint16_t lengths[FIELD_COUNT];
    if (!rest.length)
        return (struct parties){0};
    memcpy(lengths, rest.data, sizeof lengths);
    rest = text_skip(rest, sizeof lengths);
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        fields[i] = (struct text){rest.data, lengths[i]};
        rest = text_skip(rest, lengths[i]);
    }
    return (struct parties){fields[0], fields[1], fields[2], fields[3], fields[4]};
}

/* A session's parties in the store. */
#include "pcscf/pcscf.h"

enum { FIELD_COUNT = 5 };

enum cause parties_save(struct proxy *proxy, struct dialog *dialog, const struct parties *parties)
{
    const struct text fields[FIELD_COUNT] = {parties->call_id, parties->phone, parties->far,
                                             parties->phone_contact, parties->far_contact};
    return store_put_fields(&proxy->store, &dialog->parties, fields, FIELD_COUNT, &proxy->scratch,
                            PARTIES_SIZE_LIMIT);
}

struct parties parties_of(struct proxy *proxy, const struct dialog *dialog)
{
    struct text fields[FIELD_COUNT];
    store_get_fields(&proxy->store, dialog->parties, fields, FIELD_COUNT, &proxy->recall_buffer);
    return (struct parties){fields[0], fields[1], fields[2], fields[3], fields[4]};
}

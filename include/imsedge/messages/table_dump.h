/* One page of a table that only its worker may read. The control thread owns the dump, and leaves
 * it alone until the worker has applied COMMAND_TABLE_DUMP. A page is short, so that no packet
 * waits long. */
#pragma once

#include <imsedge/messages/journal.h>

enum { DUMP_PAGE = 64, DUMP_STRIDE = 2048 };

enum dump_table { DUMP_INCIDENTS, DUMP_DIALOGS, DUMP_BORDER_CALLS };

enum call_state { CALL_EARLY, CALL_ANSWERED, CALL_ENDING };

/* How what the operator has typed fits a call. */
struct call_match {
    bool by_id;   /* its Call-ID or its ICID */
    bool by_user; /* a party, an address or a peer */
};

struct call_summary {
    struct call_match match;
    uint32_t caller;   /* tells apart the calls that share a Call-ID */
    uint32_t age;      /* milliseconds */
    uint8_t state;     /* enum call_state */
    uint8_t realms[2]; /* at the border: from, and to */
    bool is_emergency;
    struct ip_address phone;
    char call_id[CALL_ID_SHOWN + 1];
    char parties[2][CALL_ID_SHOWN +
                    1]; /* the phone and the far end; at the border, the caller and the callee */
};

struct table_dump {
    enum dump_table table;
    bool releases; /* the calls that it finds */
    struct selector selector;
    uint32_t
        cursor; /* the latest index that has been looked at; afterwards 0 if that was the last */
    uint32_t looked;
    uint32_t count;
    union {
        struct incident incidents[DUMP_PAGE];
        struct call_summary calls[DUMP_PAGE];
    };
};

/* The next index from 1 to `highest`, or 0 when the page is done. */
static inline uint32_t dump_next(struct table_dump *dump, uint32_t highest)
{
    if (dump->cursor >= highest)
        return dump->cursor = 0;
    return dump->count < DUMP_PAGE && dump->looked++ < DUMP_STRIDE ? ++dump->cursor : 0;
}

static inline void summary_set_text(char to[CALL_ID_SHOWN + 1], struct text text)
{
    size_t length = text.length < CALL_ID_SHOWN ? text.length : CALL_ID_SHOWN;
    *(char *)mempcpy(to, text.data, length) = 0;
}

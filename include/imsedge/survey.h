/* One page of a table that only its worker may read. The control thread owns the survey, and leaves
 * it alone until the worker has applied COMMAND_SURVEY. A page is short, so that no packet waits
 * long. */
#pragma once

#include <imsedge/journal.h>

enum { SURVEY_PAGE = 64, SURVEY_STRIDE = 2048 };

enum survey_table { SURVEY_INCIDENTS, SURVEY_DIALOGS, SURVEY_BORDER_CALLS };

enum call_state { CALL_EARLY, CALL_ANSWERED, CALL_ENDING };

struct call_summary {
    uint32_t age;      /* milliseconds */
    uint8_t state;     /* enum call_state */
    uint8_t realms[2]; /* at the border: from, and to */
    bool is_emergency;
    struct ip_address phone;
    char call_id[CALL_ID_SHOWN + 1];
    char parties[2][CALL_ID_SHOWN +
                    1]; /* the phone and the far end; at the border, the caller and the callee */
};

struct survey {
    enum survey_table table;
    bool releases; /* the calls that it finds */
    struct selector selector;
    uint32_t
        cursor; /* the latest index that has been looked at; afterwards 0 if that was the last */
    uint32_t looked;
    uint32_t count;
    union {
        struct incident incidents[SURVEY_PAGE];
        struct call_summary calls[SURVEY_PAGE];
    };
};

/* The next index from 1 to `highest`, or 0 when the page is done. */
static inline uint32_t survey_next(struct survey *survey, uint32_t highest)
{
    if (survey->cursor >= highest)
        return survey->cursor = 0;
    return survey->count < SURVEY_PAGE && survey->looked++ < SURVEY_STRIDE ? ++survey->cursor : 0;
}

static inline void summary_set_text(char to[CALL_ID_SHOWN + 1], struct text text)
{
    size_t length = text.length < CALL_ID_SHOWN ? text.length : CALL_ID_SHOWN;
    *(char *)mempcpy(to, text.data, length) = 0;
}

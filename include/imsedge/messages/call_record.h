/* What a worker reports of a call across the border. */
#pragma once

#include <imsedge/policy/media.h>

enum call_end {
    END_UNANSWERED,
    END_CALLER,
    END_CALLEE,
    END_OPERATOR,
    END_LONGEST_CALL,
    END_SESSION_TIMER,
    END_DIALOG_TIMEOUT,
    END_NODE_STOPPED,
    END_NO_ACK,
    END_MEDIA_STOPPED,
    END_MEDIA_FAILED,
};

enum record_news {
    CALL_HAS_ENDED,
    CALL_IS_UP,             /* it is being answered, or its saved dialog has changed */
    UNKNOWN_CALL_HAS_ENDED, /* only `dialog` and `ended` are set, and `from` has sent the BYE */
};

/* These numbers are part of the format of the open calls, whose first had none. */
enum caller_proof { CALLER_PROOF_UNKNOWN, CALLER_CLAIMED, CALLER_ASSERTED };

enum record_text {
    RECORD_CALL_ID,
    RECORD_PEER_CALL_ID,
    RECORD_ICID,
    RECORD_CALLING,
    RECORD_CALLED,
    RECORD_SENT_TO,
    RECORD_TEXTS
};

enum { RECORD_TEXT_SIZE = 120 };

/* Times are those of the monotonic clock. The layout and the numbers of the enumerations above are
 * part of the format of state_dir/cdr-queue. */
struct call_record {
    uint64_t started;
    uint64_t answered; /* or 0 */
    uint64_t ended;
    uint64_t dialog; /* once it is answered: a keyed hash that a later run arrives at too */
    uint8_t news;    /* enum record_news */
    bool is_adopted; /* its INVITE was inside a dialog that the worker did not know */
    uint16_t status; /* of the INVITE; 0 if it has none */
    uint16_t cause;  /* enum cause, if that status is ours */
    uint8_t from;    /* realms; 0 where none has been found */
    uint8_t to;
    uint8_t end;          /* enum call_end */
    uint8_t caller_proof; /* enum caller_proof */
    uint8_t shard;
    bool is_inherited; /* from an earlier run: the CDR writer has the times of its first part */
    bool is_emergency;
    bool is_anchored;
    uint8_t caller_side; /* enum media_side */
    struct media_quality quality;
    uint8_t lengths[RECORD_TEXTS];
    uint16_t starts[RECORD_TEXTS];
    uint16_t used;
    char texts[RECORD_TEXTS * RECORD_TEXT_SIZE]; /* back to back, so that few lines are touched */
};

static inline struct text record_text(const struct call_record *record, enum record_text which)
{
    return (struct text){record->texts + record->starts[which], record->lengths[which]};
}

/* A longer one is cut. The first that is not empty stays. */
static inline void record_set_text(struct call_record *record, enum record_text which,
                                   struct text text)
{
    if (!text.length || record->lengths[which])
        return;
    uint8_t length = (uint8_t)(text.length < RECORD_TEXT_SIZE ? text.length : RECORD_TEXT_SIZE);
    memmove(record->texts + record->used, text.data, length);
    record->starts[which] = record->used;
    record->lengths[which] = length;
    record->used += length;
}

static inline size_t record_size(const struct call_record *record)
{
    return offsetof(struct call_record, texts) + record->used;
}

/* With CALL_IS_UP goes the call's dialog, in a versioned format that only a worker reads. */
enum { SAVED_DIALOG_LIMIT = 36 * 1024 };

/* A call that an earlier run has answered, on its way to the worker that owns `record.shard`. */
struct inherited_call {
    uint64_t age; /* milliseconds since its answer */
    struct call_record record;
    uint32_t saved_dialog_length;
    char saved_dialog[];
};

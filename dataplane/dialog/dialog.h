/* The one dialog machine (RFC 3261 12, RFC 5057, RFC 5407), which each role has a table of.
 *
 * A dialog begins as the attempt of an initial request. The first response with a tag completes it,
 * and each further fork gets a dialog of its own. It has a session usage, subscription usages, or
 * both, and lasts until the last has ended. It keeps, for each party, the neighbour that it came
 * through and what a BYE of ours needs. What happens to its session goes to the role's listeners.
 *
 * A table belongs to one worker. A role's own state for a dialog follows `struct dialog` in the
 * same object, and its state for a transaction starts with `struct dialog_transaction`. */
#pragma once

#include "proxy/proxy.h"

/* The role says which is which. Either may be the caller. */
enum dialog_side { DIALOG_NEAR, DIALOG_FAR, DIALOG_SIDES };

static inline enum dialog_side dialog_other(enum dialog_side side)
{
    return side == DIALOG_NEAR ? DIALOG_FAR : DIALOG_NEAR;
}

enum session_state {
    SESSION_NONE, /* the dialog is for subscriptions alone */
    SESSION_EARLY,
    SESSION_CONFIRMED,
    SESSION_ENDING, /* a BYE has passed, and has no final response yet */
    SESSION_ENDED,  /* what may have crossed its end still passes */
};

/* Why a session has ended, or is about to. */
enum session_end {
    ENDED_NOT,
    ENDED_BY_BYE,
    ENDED_BY_FAILURE, /* a response that ends the usage or the dialog (RFC 5057 5.1) */
    ENDED_BY_RELEASE, /* for `release_cause` */
    ENDED_BY_NO_ACK,
    ENDED_BY_SESSION_TIMER,
    ENDED_BY_SILENCE,    /* sip.dialog_timeout */
    ENDED_BY_TIME_LIMIT, /* `latest_end` */
    ENDED_BY_DISCARD,
};

/* One party as it has itself written the dialog, so that a BYE of ours needs no rule. */
struct party_texts {
    struct text call_id;
    struct text own;      /* its value of From or To */
    struct text other;    /* the other's; a caller's has no tag yet */
    struct text target;   /* its Contact's URI, or empty */
    struct text sent_tag; /* a callee's tag, as the caller has got it */
};

struct party_view {
    struct party_texts texts; /* all empty where a role has saved none */
    struct text route;        /* from us to it, nearest first */
    struct destination neighbour;
    bool lacks_route; /* we have not seen it, so only the neighbour knows the way */
};

enum { PARTY_SIZE_LIMIT = 16384 }; /* of its texts and its route together */

struct dialog_party {
    struct stored texts;
    struct stored route;
    struct destination neighbour;
    bool lacks_route;
    uint32_t cseq; /* the highest that it has used */
};

/* With the next number, a BYE of ours passes whatever a party has used. */
enum { DIALOG_UNKNOWN_CSEQ = INT32_MAX - 1 };

/* Milliseconds for which our BYEs wait, where a party's ACK or its own BYE is to be expected. */
enum { DIALOG_ACK_TIME = 1000 };

enum { LEAST_DIALOG_SHARE = 16 }; /* see proxy/overload/shares.h */

enum { SUBSCRIPTIONS_PER_DIALOG = 4 }; /* that are told apart */

struct dialog {
    uint32_t serial; /* 0 once it is gone */
    uint32_t index;
    uint32_t holders; /* that keep the object once it is gone */

    /* From here on, a free one must not be read. */
    struct timer timer;
    uint64_t key;                /* 0 until it has both tags */
    uint64_t attempt_key;        /* while dialog_find_attempt finds it */
    struct transaction *attempt; /* while that may yet confirm it */
    uint64_t started;
    uint64_t latest_end;       /* the role's limit on a session; or 0 */
    uint64_t ended_at;         /* when `end` came about */
    uint64_t crossing_until;   /* an ACK may come until then, though the session has ended */
    uint64_t subscribed_until; /* or 0 */
    uint32_t origin;           /* the serial of the attempt that it comes from; or 0 */
    uint32_t next_early;       /* of that attempt */
    uint32_t newer_twin;       /* twins have one key, as when a call passes us twice */
    uint32_t older_twin;
    struct flow *flow; /* that its near side is on, or NULL. It outlives the dialog */
    uint32_t newer;    /* the flow's dialogs form a list */
    uint32_t older;
    uint32_t session_interval; /* seconds, or 0 */
    struct dialog_party parties[DIALOG_SIDES];
    uint16_t subscriptions[SUBSCRIPTIONS_PER_DIALOG];
    uint16_t release_cause; /* enum cause */
    struct marks marks;
    uint8_t session;  /* enum session_state */
    uint8_t caller;   /* enum dialog_side */
    uint8_t end;      /* enum session_end: what has begun to end the session */
    uint8_t ended_by; /* enum dialog_side, of a BYE or a failure */
    uint8_t due;      /* enum session_end: what its timer means */
    uint8_t shard;

    uint8_t open_byes;    /* of ours */
    bool is_first : 1;    /* it stands for its attempt, until that is answered or has failed */
    bool is_adopted : 1;  /* we have not seen its beginning */
    bool is_released : 1; /* by us */
    bool lacks_ack : 1;   /* the caller has not shown that it has the 2xx */
    bool has_reinvited : 1;
    bool had_early_bye : 1;
    bool awaits_notify : 1; /* a further subscription has been accepted */
    bool has_last_notify : 1;
};

/* What a transaction has of its dialog. */
struct dialog_transaction {
    uint64_t key; /* an attempt's half key; otherwise its dialog's key */
    uint32_t dialog;
    uint32_t serial;
    uint32_t origin; /* not 0 for an attempt */
    uint32_t first_early;
    uint32_t first_answer;     /* from its key. The others are in the transaction's `record` */
    struct stored target;      /* that its sender has moved to */
    uint32_t session_interval; /* seconds, if its sender could refresh */
    uint8_t early_count;
    uint8_t answer_count;
    uint8_t sender;   /* enum dialog_side */
    bool has_strayed; /* the role's word: a BYE that does not go the dialog's way */
};

static inline struct dialog_transaction *dialog_transaction_of(struct transaction *transaction)
{
    return (struct dialog_transaction *)(void *)transaction->role_state;
}

/* Each session has one of the last three, and nothing after it. */
enum dialog_event_kind {
    DIALOG_FORKED,   /* `other` is a dialog of the same attempt, or NULL if none is left */
    DIALOG_ANSWERED, /* `other` has stood for the attempt so far; NULL unless this is its first */
    DIALOG_REFRESHED,
    DIALOG_ENDING,
    DIALOG_RESUMED,   /* its BYE has been refused */
    DIALOG_ENDED,     /* after an answer; the dialog says why */
    DIALOG_FAILED,    /* the attempt, with `status` */
    DIALOG_ABANDONED, /* an early dialog that does not stand for its attempt */
};

struct dialog_event {
    enum dialog_event_kind kind;
    struct dialog *dialog;
    struct dialog *other;
    const struct response *response; /* with the first two */
    unsigned status;
    enum cause cause; /* if that status is ours */
};

static inline bool dialog_event_is_last(const struct dialog_event *event)
{
    return event->kind >= DIALOG_ENDED;
}

typedef void dialog_listener(struct role *role, const struct dialog_event *event);

/* What a role says about its dialogs. */
struct dialog_owner {
    size_t size;        /* of its object, which starts with the dialog */
    size_t zeroed_size; /* of that, for a new one */
    enum cause when_full;
    /* Whether a session that times out is released. Otherwise it is forgotten, with some patience
     * (RFC 4028 8.3). */
    bool releases_expired;
    /* Whether a further fork may have a dialog, where the table has room. It may be NULL. */
    bool (*admits_fork)(const struct response *response);
    /* The callee, by a response that makes a dialog. `view` is zeroed. */
    void (*describe_callee)(const struct response *response, struct party_view *view);
    /* Sets the target of a BYE or an ACK of ours. `request->flow` is the dialog's. */
    enum cause (*route)(struct request *request, enum dialog_side side,
                        const struct party_view *party);
    dialog_listener *listeners[4]; /* called in this order, up to a NULL */
};

struct dialogs {
    struct role *role;
    const struct dialog_owner *owner;
    struct pool pool;
    struct ledger ledger;
    struct index_table index;    /* by key: the newest of each set of twins */
    struct index_table attempts; /* by attempt_key */
    uint32_t latest_serial;
    struct timer_wheel wheel;
    struct sip_buffer buffers[3]; /* for the views of a party, and for a request of ours */
};

/* table.c */

/* The role has been added to its proxy. Destroy `dialogs` after a failure too. */
bool dialogs_init(struct dialogs *dialogs, struct role *role, const struct dialog_owner *owner);
void dialogs_destroy(struct dialogs *dialogs);

/* A dialog's key is made of three parts, in any order. The first two make an attempt's half key.
 * `call` is a fingerprint of the Call-ID, and of whatever else tells the role's dialogs apart. The
 * parts are the same in a later run. */
static inline uint64_t dialog_key_part(const struct proxy *proxy, enum dialog_side side,
                                       struct text tag)
{
    return fingerprint_text(&proxy->lasting_key, 1 + side, tag);
}

static inline uint64_t dialog_key_join(uint64_t so_far, uint64_t part)
{
    return (so_far ^ part) | 1;
}

static inline struct dialog *dialog_at(const struct dialogs *dialogs, uint32_t index)
{
    return index ? pool_at(&dialogs->pool, index) : NULL;
}

/* NULL once it is gone. */
static inline struct dialog *dialog_by_serial(const struct dialogs *dialogs, uint32_t index,
                                              uint32_t serial)
{
    struct dialog *dialog = dialog_at(dialogs, index);
    return dialog && dialog->serial == serial ? dialog : NULL;
}

/* Of an attempt: the one that has been answered first, or else stands for it. May be NULL. */
static inline struct dialog *dialog_of_transaction(const struct dialogs *dialogs,
                                                   struct transaction *transaction)
{
    const struct dialog_transaction *link = dialog_transaction_of(transaction);
    return dialog_by_serial(dialogs, link->dialog, link->serial);
}

/* The newest with this key, or NULL. `older_twin` leads to the others; look at TWIN_SEARCH_LIMIT of
 * them at most. */
struct dialog *dialog_find(const struct dialogs *dialogs, uint64_t key);
enum { TWIN_SEARCH_LIMIT = 64 };
/* One that has been listed with this key, while it stands for its attempt; or NULL. */
struct dialog *dialog_find_attempt(const struct dialogs *dialogs, uint64_t attempt_key);
/* No other has this key. */
void dialog_list_attempt(struct dialogs *dialogs, struct dialog *dialog, uint64_t attempt_key);

static inline bool dialogs_are_full(const struct dialogs *dialogs)
{
    return pool_used(&dialogs->pool) == dialogs->pool.capacity;
}

/* With no key and no usage. `flow` may be NULL. NULL if the table is full. */
struct dialog *dialog_create(struct dialogs *dialogs, struct flow *flow, uint8_t shard);
/* A holder keeps the object, and the role's state in it, after the dialog is gone. */
static inline void dialog_hold(struct dialog *dialog)
{
    dialog->holders++;
}
void dialog_let_go(struct dialogs *dialogs, struct dialog *dialog);

/* parties.c */

enum cause dialog_save_party(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side,
                             const struct party_view *view);
/* The caller, by its initial request. The view lasts until the next use of `storage`. */
struct party_view dialog_view_caller(const struct request *request, struct builder *storage);
/* These views last until the party changes, or the next call of either. */
struct party_view dialog_party_of(struct dialogs *dialogs, const struct dialog *dialog,
                                  enum dialog_side side);
struct text dialog_route_to(struct dialogs *dialogs, const struct dialog *dialog,
                            enum dialog_side side);
/* From a copy of what a party has in `texts`. False if that is damaged. */
bool dialog_read_texts(struct text stored, struct party_texts *texts);
/* Returns whether that is a change. With an empty `target` nothing happens. */
bool dialog_refresh_target(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side,
                           struct text target);

/* attempts.c: from an initial request to its dialogs */

/* A new dialog stands for an attempt from now on. */
void dialog_open(struct dialog *dialog, enum dialog_side caller, const struct sip_message *request);
/* Once the request has its transaction, with its marks. */
void dialog_attach(struct dialog *dialog, struct transaction *transaction, uint64_t half_key);
/* One that has no transaction has been refused. It is gone after this. */
void dialog_fail(struct dialogs *dialogs, struct dialog *dialog, enum cause cause);
/* Ends an attempt's dialogs with no failure, as it is to be made again by another branch. */
void dialog_withdraw_attempt(struct dialogs *dialogs, struct transaction *transaction);

/* Whether a response to this transaction makes a dialog, or confirms one. */
bool response_makes_dialog(const struct response *response);
/* For such a response, as it is about to go on. `tag` is the callee's, as it is in keys. `*dialog`
 * is set unless it changes nothing, as a copy of a 2xx does. With a cause it must not go on. */
enum cause dialog_establish(struct dialogs *dialogs, struct response *response, struct text tag,
                            struct dialog **dialog);
/* Gives a new dialog a key and a confirmed usage, for one whose beginning we have not seen. */
void dialog_adopt(struct dialogs *dialogs, struct dialog *dialog, uint64_t key, bool is_session);

/* usages.c: the requests inside a dialog */

/* The refusal of a request that cannot pass in the dialog's state. */
enum cause dialog_admit(const struct dialog *dialog, const struct sip_message *request);
/* These two are for a message that is about to go on. */
enum cause dialog_follow_request(struct dialogs *dialogs, struct dialog *dialog,
                                 const struct request *request, enum dialog_side sender);
void dialog_follow_response(struct dialogs *dialogs, const struct response *response);
/* For each transaction of the role's, from its `finished`. */
void dialog_finish_transaction(struct dialogs *dialogs, struct transaction *transaction,
                               unsigned status);
/* Whether a BYE's outcome has ended its session. */
bool dialog_bye_has_ended(const struct transaction *bye, unsigned status);

/* subscriptions.c: RFC 6665, RFC 3515 */

/* For a NOTIFY that passes, or has made the dialog. */
void dialog_follow_notify(struct dialogs *dialogs, struct dialog *dialog,
                          const struct sip_message *notify, enum dialog_side notifier);

/* ending.c */

/* Runs a bounded share of the timers that are due. */
void dialogs_expire(struct dialogs *dialogs);
/* Sets a session's timer anew, after a change of `latest_end` or `session_interval`. */
void dialog_schedule(struct dialogs *dialogs, struct dialog *dialog);
/* Ends a session, which may be early: with BYE both ways, or by failing its INVITE with `cause`.
 * Other dialogs of that INVITE end with it. */
void dialog_release(struct dialogs *dialogs, struct dialog *dialog, enum cause cause);
/* Likewise by its timer, which the ACK for its 2xx cuts short. The first such call decides. */
void dialog_release_after(struct dialogs *dialogs, struct dialog *dialog, enum cause cause,
                          uint32_t delay);
/* It is gone after this, and nobody is sent anything. */
void dialog_discard(struct dialogs *dialogs, struct dialog *dialog);

static inline bool dialog_is_live(const struct dialog *dialog)
{
    return dialog->session == SESSION_EARLY || dialog->session == SESSION_CONFIRMED;
}

static inline bool dialog_is_answered(const struct dialog *dialog)
{
    return dialog->session == SESSION_CONFIRMED || dialog->session == SESSION_ENDING;
}

/* release.c */

/* For the role's `unwanted_answer`: does as RFC 3261 15 has a caller do. */
void dialog_refuse_answer(struct dialogs *dialogs, struct response *response,
                          enum dialog_side callee);

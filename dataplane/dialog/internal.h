/* What the files of the dialog machine ask of each other. */
#pragma once

#include "dialog/dialog.h"

static inline struct proxy *proxy_of(const struct dialogs *dialogs)
{
    return dialogs->role->proxy;
}

/* How long a last request may take to come, and to be answered. */
static inline uint32_t grace_of(const struct dialogs *dialogs, const struct dialog *dialog)
{
    enum leg leg = dialog->flow ? dialog->flow->state.leg : LEG_WIRED;
    return timers_transaction(&proxy_of(dialogs)->policy->timers[leg]);
}

static inline void dialog_emit(const struct dialogs *dialogs, struct dialog_event event)
{
    for (dialog_listener *const *listener = dialogs->owner->listeners; *listener; listener++)
        (*listener)(dialogs->role, &event);
}

static inline void dialog_link(struct transaction *transaction, const struct dialog *dialog)
{
    struct dialog_transaction *link = dialog_transaction_of(transaction);
    link->dialog = dialog->index;
    link->serial = dialog->serial;
}

/* table.c */
void dialog_set_key(struct dialogs *dialogs, struct dialog *dialog, uint64_t key);
/* It no longer depends on its attempt. */
void dialog_leave_attempt(struct dialogs *dialogs, struct dialog *dialog);
/* Its listeners have had their last event. */
void dialog_remove(struct dialogs *dialogs, struct dialog *dialog);

/* parties.c */
enum cause dialog_copy_party(struct dialogs *dialogs, struct dialog *to, const struct dialog *from,
                             enum dialog_side side);

/* attempts.c */
enum { EARLY_DIALOG_LIMIT = 32 }; /* of one request */
void dialog_join_attempt(struct dialog *dialog, struct transaction *transaction);
void dialog_close_attempt(struct dialogs *dialogs, struct transaction *transaction,
                          unsigned status);
/* Notes a 2xx with this key. False if the transaction has had it before. */
bool dialog_note_answer(struct proxy *proxy, struct transaction *transaction, uint64_t key);

/* usages.c: after a 2xx to INVITE or UPDATE */
void dialog_take_session_timer(struct dialogs *dialogs, struct dialog *dialog,
                               const struct response *response);

/* subscriptions.c */
void subscription_accept(struct dialogs *dialogs, struct dialog *dialog,
                         const struct sip_message *response);
/* A request of one has had a response that ends its usage. */
void subscription_fail(struct dialogs *dialogs, struct dialog *dialog);

/* ending.c */
/* Notes what has begun to end a session, unless something has already. */
void dialog_note_end(struct dialogs *dialogs, struct dialog *dialog, enum session_end end,
                     enum dialog_side by);
/* Its timer is to release it for that reason. */
void dialog_doom(struct dialogs *dialogs, struct dialog *dialog, enum session_end end,
                 uint32_t delay);
/* Ends an answered session, with a BYE to each side whose bit is set. It may be gone after this. */
void dialog_end_session(struct dialogs *dialogs, struct dialog *dialog, unsigned byes);
/* For one with no live session: keeps it for as long as anything more may pass, or removes it. */
void dialog_settle(struct dialogs *dialogs, struct dialog *dialog);

static inline bool dialog_is_doomed(const struct dialog *dialog)
{
    return dialog->due == ENDED_BY_RELEASE || dialog->due == ENDED_BY_FAILURE;
}

/* release.c. It counts in `open_byes` until it is over. */
void dialog_send_bye(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side);

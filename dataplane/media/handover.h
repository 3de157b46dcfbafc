/* The media call of a ringing call, as it goes to the next run. The control thread hands on its own
 * part, and learns from the item which call that belongs to now. See proxy/handover/. */
#pragma once

#include "dialog/handover.h"
#include "media/call.h"

/* For a role's `judge`: by the INVITE's dialogs and its media call, if it has one. */
enum handover_fitness media_judge_handover(const struct media_calls *calls,
                                           const struct dialogs *dialogs,
                                           struct transaction *invite);
void transfer_media(struct transfer *transfer, struct media_calls *calls,
                    struct transaction *invite);
/* For a role's `forget`: of both. */
void media_forget_call(struct media_calls *calls, struct dialogs *dialogs,
                       struct transaction *invite);

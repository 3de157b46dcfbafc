/* The early dialogs of a ringing call, as they go to the next run. See proxy/handover/. */
#pragma once

#include "dialog/dialog.h"
#include "proxy/handover/transfer.h"

/* False if one of them is being ended, or has a subscription. */
bool dialogs_simply_ring(const struct dialogs *dialogs, struct transaction *invite);

/* For what the role has after its `struct dialog`. */
typedef void dialog_transfer(struct transfer *transfer, struct role *role, struct dialog *dialog);

/* What has been read is attached to the INVITE, for dialog_withdraw_attempt after a failure. */
void transfer_dialogs(struct transfer *transfer, struct dialogs *dialogs,
                      struct transaction *invite, dialog_transfer *transfer_own);

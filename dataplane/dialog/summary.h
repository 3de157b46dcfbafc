/* What every role's part of "ctl calls" and "ctl release" does. */
#pragma once

#include "dialog/dialog.h"

/* The next session of the dump's page, or NULL. An unanswered call counts once, whatever its forks.
 */
struct dialog *summary_next(struct dialogs *dialogs, struct table_dump *dump);
/* A place in the page, with all but the role's own fields; NULL if the dump does not ask for it. */
struct call_summary *summary_add(struct dialogs *dialogs, struct table_dump *dump,
                                 const struct dialog *dialog, struct call_match match,
                                 struct text call_id);
/* Releases the call if the dump does that. The dialog may be gone after it. */
void summary_finish(struct dialogs *dialogs, struct table_dump *dump, struct dialog *dialog);
/* The URI in a value of From or To; or empty. */
struct text summary_uri_of(struct text party);

/* state_dir/open-calls: the line "imsedge open calls, format 3", and then entries (entry.h). It
 * only grows until most of it is out of date, and is then written anew. It belongs to one thread at
 * a time. Its functions set errno when they fail. */
#pragma once

#include <imsedge/base/failure.h>

#include "cdr/open_calls.h"

#define OPEN_CALLS_FILE "open-calls"

struct open_calls_file {
    int directory;
    const char *directory_path;
    int descriptor; /* -1 while it has to be written anew */
    size_t size;
    bool is_unsynced;
};

/* Applies what the file has, if there is one. It sets `*is_torn` if more follows the last entry
 * than a loss of power explains. */
bool open_calls_file_load(const struct open_calls_file *file, struct open_calls *calls,
                          bool *is_torn, struct failure *failure);
/* Replaces it with all that `calls` has, on the disk. After a failure it is as it was. */
bool open_calls_file_rewrite(struct open_calls_file *file, const struct open_calls *calls);
/* After a failure it is as it was. */
bool open_calls_file_append(struct open_calls_file *file, struct text entries);
bool open_calls_file_sync(struct open_calls_file *file);
/* Whether it has grown to twice what `calls` needs, and 1 MB more. */
bool open_calls_file_is_bloated(const struct open_calls_file *file, const struct open_calls *calls);
/* Leaves it on the disk. It takes no more entries until it is written anew. */
void open_calls_file_close(struct open_calls_file *file);

/* The file of JSON Lines that the operator collects. It takes whole lines, and only while it has
 * the configured name. It belongs to one thread at a time. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/text.h>

/* Where lines are about to go. It is part of state_dir/cdr-queue. */
struct file_position {
    uint64_t device;
    uint64_t inode; /* 0 for nowhere */
    uint64_t offset;
};

struct cdr_file {
    const char *path;
    int descriptor;
    struct file_position end; /* as of cdr_file_prepare */
    size_t cached;
    bool may_be_torn;
    bool is_unsynced;
    bool is_failing; /* the log has said so */
    int error;       /* then its reason */
};

/* `path` outlives it. Close it after a failure too. */
bool cdr_file_open(struct cdr_file *file, const char *path, struct failure *failure);
void cdr_file_close(struct cdr_file *file);

/* Follows a file that has been renamed or removed with a new one, and sets `end`. */
bool cdr_file_prepare(struct cdr_file *file);
/* After that. Returns how many bytes are in the file, which are whole lines. */
size_t cdr_file_write(struct cdr_file *file, struct text lines);
void cdr_file_sync(struct cdr_file *file);

/* A crash may have cut short the write of `lines` at `position`. Returns how many bytes of whole
 * lines are in that file, if it is still in its folder, and takes off the part of a line that
 * follows. */
size_t cdr_file_find_written(const struct cdr_file *file, struct file_position position,
                             struct text lines);

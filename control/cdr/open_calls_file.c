/* Reading, appending to and replacing the file of the open calls. */
#include "cdr/open_calls.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/log.h"

#define NEW_FILE OPEN_CALLS_FILE ".new"

enum { SLACK = 1 << 20 }; /* so that a small file is not written anew all the time */

/* `content` stays as it is if the file is empty or absent. False with errno. */
static bool map_file(int directory, struct text *content)
{
    struct stat status;
    int file = openat(directory, OPEN_CALLS_FILE, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return errno == ENOENT;
    bool is_mapped = fstat(file, &status) == 0;
    if (is_mapped && status.st_size) {
        size_t size = (size_t)status.st_size;
        *content = (struct text){mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0), size};
        is_mapped = content->data != MAP_FAILED;
    }
    int error = errno;
    close(file);
    errno = error;
    return is_mapped;
}

bool open_calls_load(struct open_calls *calls, uint32_t capacity, struct failure *failure)
{
    struct text content = TEXT("");
    calls->file = -1;
    if (!map_file(calls->directory, &content))
        return fail(failure, "%s/" OPEN_CALLS_FILE ": %s", calls->directory_path, strerror(errno));
    bool is_read = open_calls_read(calls, content, capacity, failure);
    if (content.length)
        munmap((void *)content.data, content.length);
    if (is_read && calls->damaged)
        log_line(LOG_LEVEL_ERROR,
                 "%s/" OPEN_CALLS_FILE
                 " is damaged in %u place(s): calls that were up when the node last "
                 "stopped may have no record, or two",
                 calls->directory_path, calls->damaged);
    return is_read;
}

/* A file that lacks the ends of calls would have them billed again. */
static void give_up_file(struct open_calls *calls)
{
    if (!calls->is_failing)
        log_line(LOG_LEVEL_ERROR,
                 "%s/" OPEN_CALLS_FILE
                 ": %s. A crash would lose the records of the calls that are up",
                 calls->directory_path, strerror(errno));
    calls->is_failing = true;
    if (calls->file >= 0)
        close(calls->file);
    calls->file = -1;
    unlinkat(calls->directory, NEW_FILE, 0);
    unlinkat(calls->directory, OPEN_CALLS_FILE, 0);
}

static bool write_unwritten(struct open_calls *calls)
{
    struct text rest = builder_text(&calls->unwritten);
    calls->is_unsynced |= rest.length > 0;
    calls->file_size += rest.length;
    calls->unwritten.length = 0;
    for (ssize_t written; rest.length; rest = text_skip(rest, (size_t)written))
        if ((written = write(calls->file, rest.data, rest.length)) <= 0)
            return false;
    return true;
}

void open_calls_write(struct open_calls *calls)
{
    if (calls->file < 0)
        calls->unwritten.length = 0;
    else if (!write_unwritten(calls))
        give_up_file(calls);
}

static bool write_anew(struct open_calls *calls)
{
    if (calls->file >= 0)
        close(calls->file);
    calls->file =
        openat(calls->directory, NEW_FILE, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (calls->file < 0)
        return false;
    calls->file_size = calls->unwritten.length = 0;
    uint32_t position = 0;
    do {
        position = open_calls_put_all(calls, position);
        if (!write_unwritten(calls))
            return false;
    } while (position);
    return fdatasync(calls->file) == 0 &&
           renameat(calls->directory, NEW_FILE, calls->directory, OPEN_CALLS_FILE) == 0 &&
           fsync(calls->directory) == 0;
}

void open_calls_sync(struct open_calls *calls)
{
    bool is_anew = calls->file < 0 || calls->file_size > 2 * calls->live_size + SLACK;
    if (is_anew ? !write_anew(calls)
                : !write_unwritten(calls) || (calls->is_unsynced && fdatasync(calls->file) != 0)) {
        give_up_file(calls);
        return;
    }
    if (is_anew && calls->is_failing)
        log_line(LOG_LEVEL_INFO, "the calls that are up are being noted again");
    calls->is_failing &= !is_anew;
    calls->is_unsynced = false;
}

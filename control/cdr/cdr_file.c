#include "cdr/cdr_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/log.h"

enum { CACHE_LIMIT = 2 << 20 };

static int open_named(const char *path)
{
    return open(path, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
}

bool cdr_file_open(struct cdr_file *file, const char *path, struct failure *failure)
{
    *file = (struct cdr_file){.path = path, .descriptor = open_named(path), .may_be_torn = true};
    if (file->descriptor < 0)
        return fail(failure, "ibcf.call_records: %s: %s", path, strerror(errno));
    return true;
}

void cdr_file_close(struct cdr_file *file)
{
    if (file->path && file->descriptor >= 0)
        close(file->descriptor);
}

/* Returns false. */
static bool report_failure(struct cdr_file *file)
{
    file->error = errno;
    if (!file->is_failing)
        log_line(LOG_LEVEL_ERROR,
                 "call records cannot be written to %s: %s. They wait, and calls are refused once "
                 "there is no room for more",
                 file->path, strerror(errno));
    file->is_failing = true;
    return false;
}

void cdr_file_sync(struct cdr_file *file)
{
    if (file->is_unsynced && fdatasync(file->descriptor) != 0 && errno != EINVAL)
        log_line(LOG_LEVEL_ERROR, "call records may not have reached the disk: %s: %s", file->path,
                 strerror(errno));
    file->is_unsynced = false;
}

static bool is_named(const struct cdr_file *file, struct stat *opened)
{
    struct stat named;
    return fstat(file->descriptor, opened) == 0 && stat(file->path, &named) == 0 &&
           named.st_ino == opened->st_ino && named.st_dev == opened->st_dev;
}

/* A loss of power may have cut the last line short. It must not take the next one with it. */
static bool end_torn_line(struct cdr_file *file)
{
    char last;
    bool is_torn = file->end.offset &&
                   pread(file->descriptor, &last, 1, (off_t)file->end.offset - 1) == 1 &&
                   last != '\n';
    if (is_torn && write(file->descriptor, "\n", 1) != 1)
        return false;
    file->end.offset += is_torn;
    file->may_be_torn = false;
    return true;
}

bool cdr_file_prepare(struct cdr_file *file)
{
    struct stat status;
    if (!is_named(file, &status)) {
        cdr_file_sync(file);
        if (file->descriptor >= 0)
            close(file->descriptor);
        file->descriptor = open_named(file->path);
        file->may_be_torn = true;
        if (file->descriptor < 0 || fstat(file->descriptor, &status) != 0)
            return report_failure(file);
    }
    file->end = (struct file_position){status.st_dev, status.st_ino, (uint64_t)status.st_size};
    if (file->may_be_torn && !end_torn_line(file))
        return report_failure(file);
    return true;
}

/* Has the kernel start on what is new, and drop what is on the disk. So the same few pages go
 * round, where fresh ones would cost a virtual machine a fault each. */
static void spare_cache(struct cdr_file *file, size_t written)
{
    file->cached += written;
    if (file->cached < CACHE_LIMIT)
        return;
    file->cached = 0;
    posix_fadvise(file->descriptor, 0, 0, POSIX_FADV_DONTNEED);
}

/* The file ends with `written`, which starts at `offset`. Returns the size of its whole lines. */
static size_t keep_whole_lines(struct cdr_file *file, uint64_t offset, struct text written)
{
    const char *last = memrchr(written.data, '\n', written.length);
    size_t whole = last ? (size_t)(last - written.data) + 1 : 0;
    if (whole < written.length && ftruncate(file->descriptor, (off_t)(offset + whole)) != 0)
        file->may_be_torn = true;
    return whole;
}

size_t cdr_file_write(struct cdr_file *file, struct text lines)
{
    size_t done = 0;
    while (done < lines.length) {
        ssize_t written = write(file->descriptor, lines.data + done, lines.length - done);
        if (written <= 0)
            break;
        done += (size_t)written;
    }
    file->is_unsynced |= done > 0;
    if (done < lines.length) {
        report_failure(file);
        return keep_whole_lines(file, file->end.offset, (struct text){lines.data, done});
    }

    struct stat status;
    if (fstat(file->descriptor, &status) == 0 && S_ISREG(status.st_mode) && !status.st_nlink)
        return 0; /* it has been removed since we looked */
    spare_cache(file, done);
    if (file->is_failing)
        log_line(LOG_LEVEL_INFO, "call records are being written again");
    file->is_failing = false;
    return done;
}

/* Under any name in the file's folder, as it may have been rotated. -1 if it is not there. */
static int open_by_inode(const char *path, uint64_t inode)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    DIR *folder = opendir(dirname(copy));
    if (!folder)
        return -1;
    const struct dirent *entry;
    struct stat status;
    int descriptor = -1;
    while (descriptor < 0 && (entry = readdir(folder)))
        if (fstatat(dirfd(folder), entry->d_name, &status, 0) == 0 && S_ISREG(status.st_mode) &&
            status.st_ino == inode)
            descriptor = openat(dirfd(folder), entry->d_name, O_RDWR | O_APPEND | O_CLOEXEC);
    closedir(folder);
    return descriptor;
}

static size_t find_lines(struct cdr_file *file, struct file_position position, struct text lines)
{
    size_t found = 0;
    while (found < lines.length) {
        char block[16384];
        size_t wanted = lines.length - found < sizeof block ? lines.length - found : sizeof block;
        ssize_t got = pread(file->descriptor, block, wanted, (off_t)(position.offset + found));
        if (got <= 0)
            break;
        if (memcmp(block, lines.data + found, (size_t)got) != 0)
            return 0;
        found += (size_t)got;
    }
    return keep_whole_lines(file, position.offset, (struct text){lines.data, found});
}

size_t cdr_file_find_written(const struct cdr_file *file, struct file_position position,
                             struct text lines)
{
    if (!position.inode || !lines.length)
        return 0;
    struct cdr_file written = {.path = file->path,
                               .descriptor = open_by_inode(file->path, position.inode)};
    size_t found = written.descriptor < 0 ? 0 : find_lines(&written, position, lines);
    cdr_file_close(&written);
    return found;
}

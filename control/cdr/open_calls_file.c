#include "cdr/open_calls_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define NEW_FILE OPEN_CALLS_FILE ".new"
#define HEADER_START "imsedge open calls, format "
#define HEADER HEADER_START "3\n"

enum { SLACK = 1 << 20, LONGEST_TORN_END = 2048 };

/* `content` stays as it is if the file is empty or absent. */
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

static bool has_known_header(struct text content)
{
    return text_starts_with(content, TEXT(HEADER)) ||
           text_starts_with(content, TEXT(HEADER_START "2\n")) ||
           text_starts_with(content, TEXT(HEADER_START "1\n"));
}

bool open_calls_file_load(const struct open_calls_file *file, struct open_calls *calls,
                          bool *is_torn, struct failure *failure)
{
    const char *path = file->directory_path;
    struct text content = TEXT("");
    if (!map_file(file->directory, &content))
        return fail(failure, "%s/" OPEN_CALLS_FILE ": %s", path, strerror(errno));
    if (!content.length)
        return true;
    bool is_known = has_known_header(content);
    if (is_known) {
        struct text rest = open_calls_apply(calls, text_skip(content, strlen(HEADER)));
        while (rest.length && !rest.data[rest.length - 1])
            rest.length--;
        *is_torn = rest.length > LONGEST_TORN_END;
    } else if (text_starts_with(content, TEXT(HEADER_START))) {
        fail(failure, "%s/" OPEN_CALLS_FILE " is from a later version of imsedge", path);
    } else {
        fail(failure,
             "%s/" OPEN_CALLS_FILE " is damaged. Remove it to start without the records of the "
             "calls that were up when the node last stopped",
             path);
    }
    munmap((void *)content.data, content.length);
    return is_known;
}

void open_calls_file_close(struct open_calls_file *file)
{
    if (file->descriptor >= 0)
        close(file->descriptor);
    file->descriptor = -1;
}

static bool write_all(FILE *stream, const struct open_calls *calls)
{
    char storage[ENTRY_LIMIT];
    struct builder start = BUILDER_OVER(storage);
    PUT(&start, HEADER);
    entry_put(&start, &(struct entry){.kind = ENTRY_CHECKPOINT, .checkpoint = calls->checkpoint});
    fwrite(start.data, 1, start.length, stream);

    const struct call_row *row;
    for (uint32_t index = 0; !ferror(stream) && (row = open_calls_next(calls, &index));)
        fwrite(row->entry, 1, row->size, stream);
    const struct waiting_cdr *waiting = STAILQ_FIRST(&calls->waiting);
    for (; waiting && !ferror(stream); waiting = STAILQ_NEXT(waiting, link))
        fwrite(waiting->entry, 1, waiting->size, stream);
    return !ferror(stream) && fflush(stream) == 0;
}

static bool fill(int descriptor, const struct open_calls *calls)
{
    char buffer[64 << 10];
    int copy = fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    FILE *stream = copy < 0 ? NULL : fdopen(copy, "a");
    if (!stream) {
        if (copy >= 0)
            close(copy);
        return false;
    }
    setvbuf(stream, buffer, _IOFBF, sizeof buffer);
    bool is_written = write_all(stream, calls);
    int error = errno;
    fclose(stream);
    errno = error;
    return is_written && fdatasync(descriptor) == 0;
}

bool open_calls_file_rewrite(struct open_calls_file *file, const struct open_calls *calls)
{
    int directory = file->directory;
    int descriptor =
        openat(directory, NEW_FILE, O_WRONLY | O_APPEND | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (descriptor < 0)
        return false;
    if (!fill(descriptor, calls) ||
        renameat(directory, NEW_FILE, directory, OPEN_CALLS_FILE) != 0) {
        int error = errno;
        close(descriptor);
        unlinkat(directory, NEW_FILE, 0);
        errno = error;
        return false;
    }
    fsync(directory);
    open_calls_file_close(file);
    file->descriptor = descriptor;
    file->size = (size_t)lseek(descriptor, 0, SEEK_END);
    file->is_unsynced = false;
    return true;
}

bool open_calls_file_append(struct open_calls_file *file, struct text entries)
{
    for (struct text rest = entries; rest.length;) {
        ssize_t written = write(file->descriptor, rest.data, rest.length);
        if (written <= 0) {
            int error = errno;
            if (ftruncate(file->descriptor, (off_t)file->size) != 0)
                open_calls_file_close(file);
            errno = error;
            return false;
        }
        rest = text_skip(rest, (size_t)written);
    }
    file->size += entries.length;
    file->is_unsynced |= entries.length > 0;
    return true;
}

bool open_calls_file_sync(struct open_calls_file *file)
{
    if (file->is_unsynced && fdatasync(file->descriptor) != 0)
        return false;
    file->is_unsynced = false;
    return true;
}

bool open_calls_file_is_bloated(const struct open_calls_file *file, const struct open_calls *calls)
{
    return file->size > 2 * calls->live_size + SLACK;
}

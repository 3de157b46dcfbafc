#include <imsedge/base/user_file.h>

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

enum { FIRST_PIPE_CAPACITY = 1 << 17, WAIT_FOR_EVER = -1 };

struct text text_take_line(struct text *rest)
{
    struct text line = {rest->data, 0};
    while (line.length < rest->length && line.data[line.length] != '\n' &&
           line.data[line.length] != '\r')
        line.length++;
    *rest = text_skip(*rest, line.length);
    if (text_starts_with(*rest, TEXT("\r")))
        *rest = text_skip(*rest, 1);
    if (text_starts_with(*rest, TEXT("\n")))
        *rest = text_skip(*rest, 1);
    return line;
}

static bool refuse_size(const char *name, size_t limit, struct failure *failure)
{
    if (limit >= 1 << 20)
        return fail(failure, "%s: it is too large: the limit is %zu MiB", name, limit >> 20);
    return fail(failure, "%s: it is too large: the limit is %zu bytes", name, limit);
}

static bool check_kind_and_size(const char *path, const struct stat *status, size_t limit,
                                struct failure *failure)
{
    if (S_ISDIR(status->st_mode))
        return fail(failure, "%s: it is a directory. Name a file", path);
    if (!S_ISREG(status->st_mode) && !S_ISFIFO(status->st_mode))
        return fail(failure, "%s: it is a device or a socket. Name a file", path);
    return (size_t)status->st_size <= limit || refuse_size(path, limit, failure);
}

bool user_file_is_bounded(const char *path, size_t limit, struct failure *failure)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return true;
    if (S_ISFIFO(status.st_mode))
        return fail(failure, "%s: it is a pipe. Name a file", path);
    return check_kind_and_size(path, &status, limit, failure);
}

/* `patience` is the milliseconds that are left, or WAIT_FOR_EVER. False once they are spent. */
static bool await_input(int descriptor, int *patience)
{
    struct pollfd wanted = {.fd = descriptor, .events = POLLIN};
    int ready = poll(&wanted, 1, 0);
    while (ready <= 0 && *patience) {
        uint64_t start = clock_milliseconds();
        ready = poll(&wanted, 1, *patience);
        int waited = (int)(clock_milliseconds() - start);
        if (*patience != WAIT_FOR_EVER)
            *patience = waited < *patience ? *patience - waited : 0;
    }
    return ready > 0;
}

/* The storage has room for one byte more than is expected, so that a read can show the end. */
static bool read_to_end(struct user_file *file, int descriptor, const char *name, size_t limit,
                        int patience, struct failure *failure)
{
    struct stat status;
    bool has_size = fstat(descriptor, &status) == 0 && status.st_size > 0;
    size_t expected = has_size ? (size_t)status.st_size : FIRST_PIPE_CAPACITY, capacity = 0;
    for (;;) {
        if (file->size > limit)
            return refuse_size(name, limit, failure);
        if (file->size == capacity) {
            capacity = capacity ? 2 * capacity : expected + 1;
            if (capacity > limit)
                capacity = limit + 1;
            char *grown = realloc(file->storage, capacity);
            if (!grown)
                return fail(failure, "%s: out of memory", name);
            file->storage = grown;
        }
        if (!await_input(descriptor, &patience))
            return fail(failure, "%s: it is a pipe whose writer has not finished within %d s", name,
                        PIPE_WAIT_SECONDS);
        ssize_t count = read(descriptor, file->storage + file->size, capacity - file->size);
        if (count == 0)
            return true;
        if (count > 0)
            file->size += (size_t)count;
        else if (errno != EINTR && errno != EAGAIN)
            return fail(failure, "%s: %s", name, strerror(errno));
    }
}

/* A device is not even opened, since that alone can block or act. */
static bool read_path(struct user_file *file, const char *path, size_t limit,
                      struct failure *failure)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return fail(failure, "%s: %s", path, strerror(errno));
    if (!check_kind_and_size(path, &status, limit, failure))
        return false;
    int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (descriptor < 0)
        return fail(failure, "%s: %s", path, strerror(errno));
    file->mode = status.st_mode;
    bool good = read_to_end(file, descriptor, path, limit, PIPE_WAIT_SECONDS * 1000, failure);
    close(descriptor);
    return good;
}

bool user_file_read_bytes(struct user_file *file, const char *path, size_t limit,
                          struct failure *failure)
{
    const struct text signature = TEXT("\ufeff");
    *file = (struct user_file){0};
    bool good =
        path ? read_path(file, path, limit, failure)
             : read_to_end(file, STDIN_FILENO, "standard input", limit, WAIT_FOR_EVER, failure);
    if (!good) {
        user_file_close(file);
        return false;
    }
    file->content = (struct text){file->storage, file->size};
    if (text_starts_with(file->content, signature))
        file->content = text_skip(file->content, signature.length);
    return true;
}

/* Decodes `bytes` into `text`, which has room for as many, up to the first that is not text. */
static bool decode(struct text bytes, struct user_file *text)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-8");
    if ((intptr_t)converter == -1)
        return false;
    char *from = (char *)bytes.data, *to = text->storage;
    size_t room = bytes.length, unread = text_split(&bytes, '\0').length;
    iconv(converter, &from, &unread, &to, &room);
    iconv_close(converter);
    text->content = text_between(text->storage, to);
    text->size = text->content.length;
    return true;
}

/* The line on which whatever follows `text` starts. */
static unsigned line_after(struct text text)
{
    unsigned line = 1;
    for (const char *end = text_end(text); text.length;) {
        struct text taken = text_take_line(&text);
        if (text_end(taken) != end)
            line++;
    }
    return line;
}

bool user_file_read_text(struct user_file *file, const char *path, size_t limit,
                         struct failure *failure)
{
    struct user_file bytes;
    if (!user_file_read_bytes(&bytes, path, limit, failure))
        return false;
    *file = (struct user_file){.mode = bytes.mode, .storage = malloc(bytes.size + 1)};
    bool good = file->storage && decode(bytes.content, file);
    if (!good)
        fail(failure, "%s: out of memory", path);
    else if (file->content.length < bytes.content.length)
        good = fail(failure, "%s:%u: this is not text in UTF-8: save the file as UTF-8", path,
                    line_after(file->content));
    user_file_close(&bytes);
    if (!good)
        user_file_close(file);
    return good;
}

void user_file_close(struct user_file *file)
{
    if (file->storage)
        explicit_bzero(file->storage, file->size);
    free(file->storage);
    *file = (struct user_file){0};
}

#include "store/state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <openssl/rand.h>

#include <imsedge/base/builder.h>

/* The file is this line, then the key in hexadecimal on a line of its own. */
#define KEY_FILE "token.key"
#define KEY_FILE_HEADER "imsedge token key, format 1\n"

#define EPOCH_FILE "epoch"
#define EPOCH_FILE_HEADER "imsedge epoch, format 1\n"

static void make_directories(const char *path)
{
    char partial[PATH_MAX];
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
        snprintf(partial, sizeof partial, "%.*s", (int)(slash - path), path);
        if (slash[1])
            mkdir(partial, 0755);
    }
}

int state_dir_open(const char *path, struct failure *failure)
{
    make_directories(path);
    int directory = mkdir(path, 0700) == 0 || errno == EEXIST
                        ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                        : -1;
    if (directory < 0) {
        fail(failure,
             "state directory %s: %s. Set node.state_dir to one that this user may write, such as "
             "/var/lib/imsedge",
             path, strerror(errno));
        return -1;
    }
    if (flock(directory, LOCK_EX | LOCK_NB) != 0) {
        fail(failure, "state directory %s: %s", path,
             errno == EWOULDBLOCK ? "another imsedge is using it" : strerror(errno));
        close(directory);
        return -1;
    }
    return directory;
}

/* Through a rename, so that a crash leaves the whole file or none. A failure sets errno. */
static bool save(int directory, const char *name, struct text content)
{
    char temporary[NAME_MAX];
    snprintf(temporary, sizeof temporary, "%s.new", name);
    int file = openat(directory, temporary, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    bool saved = file >= 0 &&
                 write(file, content.data, content.length) == (ssize_t)content.length &&
                 fsync(file) == 0 && renameat(directory, temporary, directory, name) == 0 &&
                 fsync(directory) == 0;
    int error = errno;
    if (file >= 0)
        close(file);
    errno = error;
    return saved;
}

bool state_dir_make_key(int directory, const char *name, const char *header, size_t size)
{
    char content[256];
    uint8_t key[64];
    struct builder builder = BUILDER_OVER(content);
    if (RAND_priv_bytes(key, (int)size) != 1)
        return false;
    put_string(&builder, header);
    put_hex(&builder, key, size);
    PUT(&builder, "\n");
    bool saved = save(directory, name, builder_text(&builder));
    explicit_bzero(content, sizeof content);
    explicit_bzero(key, sizeof key);
    return saved;
}

uint32_t state_dir_epoch(int directory)
{
    char content[64];
    uint32_t epoch = 0;
    int file = openat(directory, EPOCH_FILE, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return 0;
    ssize_t length = read(file, content, sizeof content);
    struct text text = {content, length > 0 ? (size_t)length : 0};
    if (text_starts_with(text, TEXT(EPOCH_FILE_HEADER)))
        text_to_number(text_trim(text_skip(text, strlen(EPOCH_FILE_HEADER))), INT32_MAX, &epoch);
    close(file);
    return epoch;
}

bool state_dir_save_epoch(int directory, uint32_t epoch)
{
    char content[64];
    snprintf(content, sizeof content, EPOCH_FILE_HEADER "%u\n", epoch);
    return save(directory, EPOCH_FILE, text_of(content));
}

static bool read_key(int file, uint8_t key[TOKEN_KEY_SIZE])
{
    char content[128];
    ssize_t length = read(file, content, sizeof content);
    struct text text = {content, length > 0 ? (size_t)length : 0};
    bool good =
        text_starts_with(text, TEXT(KEY_FILE_HEADER)) &&
        text_to_bytes(text_trim(text_skip(text, strlen(KEY_FILE_HEADER))), key, TOKEN_KEY_SIZE);
    explicit_bzero(content, sizeof content);
    return good;
}

bool state_dir_token_key(int directory, const char *path, uint8_t key[TOKEN_KEY_SIZE],
                         struct failure *failure)
{
    int file = openat(directory, KEY_FILE, O_RDONLY | O_CLOEXEC);
    if (file < 0 && errno == ENOENT &&
        state_dir_make_key(directory, KEY_FILE, KEY_FILE_HEADER, TOKEN_KEY_SIZE))
        file = openat(directory, KEY_FILE, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return fail(failure, "%s/" KEY_FILE ": %s", path, strerror(errno));
    bool good = read_key(file, key);
    close(file);
    return good ||
           fail(failure,
                "%s/" KEY_FILE " is damaged, or from a later version. Restore it, or delete "
                "it to make a new key",
                path);
}

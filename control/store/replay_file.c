#include "store/replay_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/log.h"

enum { MARKS_PER_STEP = 1024 };

static const char format[sizeof(struct sa_mark)] = "imsedge esp 1\n";

_Static_assert(sizeof(struct sa_mark) == 16, "the file's format");

/* Memory is taken beforehand, as a write to a page that the file system has no room for would end
 * the process. False with errno. */
static bool back(struct replay_file *file, uint32_t index)
{
    uint32_t end = (index / MARKS_PER_STEP + 1) * MARKS_PER_STEP;
    errno = posix_fallocate(file->descriptor, (off_t)(file->backed * sizeof *file->marks),
                            (off_t)((end - file->backed) * sizeof *file->marks));
    if (errno)
        return false;
    file->backed = end;
    return true;
}

/* Anyone may make files in /dev/shm. False with errno. */
static bool is_private(int descriptor)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return false;
    errno = EPERM;
    return S_ISREG(status.st_mode) && status.st_uid == geteuid() && status.st_nlink == 1 &&
           !(status.st_mode & (S_IRWXG | S_IRWXO));
}

/* One of another format is started afresh: the state store has its checkpoint. False with errno. */
static bool map(struct replay_file *file)
{
    char found[sizeof format] = "";
    if (pread(file->descriptor, found, sizeof found, 0) < 0)
        return false;
    if (memcmp(found, format, sizeof format) != 0 && ftruncate(file->descriptor, 0) != 0)
        return false;
    if (!back(file, 0))
        return false;
    void *memory = mmap(NULL, file->capacity * sizeof *file->marks, PROT_READ | PROT_WRITE,
                        MAP_SHARED, file->descriptor, 0);
    if (memory == MAP_FAILED)
        return false;
    file->marks = memcpy(memory, format, sizeof format);
    return true;
}

static void report(struct replay_file *file)
{
    if (file->problem.message[0])
        return;
    fail(&file->problem, "%.900s: %s", file->path, strerror(errno));
    log_line(LOG_LEVEL_ERROR,
             "%s. After a crash, the ESP packets of the last store.checkpoint could be replayed. "
             "Set RUNTIME_DIRECTORY to a directory on a tmpfs that has room",
             file->problem.message);
}

void replay_file_open(struct replay_file *file, uint64_t name, uint32_t capacity)
{
    const char *directories = getenv("RUNTIME_DIRECTORY");
    if (!directories || !directories[0])
        directories = "/dev/shm";
    snprintf(file->path, sizeof file->path, "%.*s/imsedge-%016" PRIx64 ".esp",
             (int)strcspn(directories, ":"), directories, name);
    file->capacity = capacity;
    file->descriptor = open(file->path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (file->descriptor >= 0 && is_private(file->descriptor) && map(file))
        return;
    report(file);
    if (file->descriptor >= 0)
        close(file->descriptor);
}

struct sa_mark *replay_file_mark(struct replay_file *file, uint32_t index)
{
    if (!file || !file->marks || index >= file->capacity)
        return NULL;
    if (index < file->backed || back(file, index))
        return &file->marks[index];
    report(file);
    return NULL;
}

void replay_file_remove(const struct replay_file *file)
{
    if (file->marks)
        unlink(file->path);
}

void replay_file_close(struct replay_file *file)
{
    if (!file->marks)
        return;
    munmap(file->marks, file->capacity * sizeof *file->marks);
    close(file->descriptor);
    file->marks = NULL;
}

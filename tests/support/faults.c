/* Preloaded into a node by faults.py, which has the layout of the file that steers it. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static volatile struct {
    int64_t calendar_step; /* seconds */
    int64_t uptime_step;
    int64_t writes_left; /* to `victim`, of which the last is fatal; or 0 */
    int64_t
        halves; /* of that write which take effect; it hangs while this is -1, and is spared at 3 */
    int64_t sync_delay; /* milliseconds for each fdatasync; it hangs while this is -1 */
    int64_t link_delay; /* likewise for each question about a link's carrier */
    int64_t open_delay; /* likewise for opening `victim`; -1 becomes -2 as it hangs */
    int64_t sync_error; /* the errno of each fdatasync; or 0 */
    char boot_id[40];
    char victim[40];
} * faults;

__attribute__((constructor)) static void map_faults(void)
{
    const char *path = getenv("IMSEDGE_FAULTS");
    if (!path)
        abort();
    int file = open(path, O_RDWR | O_CLOEXEC);
    faults = mmap(NULL, sizeof *faults, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = (int)syscall(SYS_clock_gettime, clock, time);
    if (faults && clock == CLOCK_REALTIME)
        time->tv_sec += faults->calendar_step;
    if (faults && clock == CLOCK_BOOTTIME)
        time->tv_sec += faults->uptime_step;
    return result;
}

FILE *fopen64(const char *path, const char *mode)
{
    FILE *(*real)(const char *, const char *) = dlsym(RTLD_NEXT, "fopen64");
    if (faults && faults->boot_id[0] && strstr(path, "/boot_id"))
        return fmemopen((void *)faults->boot_id, sizeof faults->boot_id, "r");
    return real(path, mode);
}

static int is_victim(int file)
{
    char link[40], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && strstr(path, (char *)faults->victim);
}

ssize_t write(int file, const void *data, size_t size)
{
    if (faults && faults->writes_left && is_victim(file) && !--faults->writes_left) {
        while (faults->halves < 0)
            usleep(20000);
        if (faults->halves <= 2) {
            syscall(SYS_write, file, data, size * (size_t)faults->halves / 2);
            raise(SIGKILL);
        }
    }
    return syscall(SYS_write, file, data, size);
}

static void linger(const volatile int64_t *delay)
{
    for (int64_t waited = 0; *delay < 0 || waited < *delay; waited += 10)
        usleep(10000);
}

int fdatasync(int file)
{
    if (faults)
        linger(&faults->sync_delay);
    if (faults && faults->sync_error) {
        errno = (int)faults->sync_error;
        return -1;
    }
    return (int)syscall(SYS_fdatasync, file);
}

int fsync(int file)
{
    if (faults && faults->sync_delay < 0)
        linger(&faults->sync_delay);
    return (int)syscall(SYS_fsync, file);
}

int ioctl(int file, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (faults && request == SIOCETHTOOL)
        linger(&faults->link_delay);
    return (int)syscall(SYS_ioctl, file, request, argument);
}

int open64(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if (faults && faults->open_delay && strstr(path, (char *)faults->victim)) {
        faults->open_delay -= faults->open_delay == -1;
        linger(&faults->open_delay);
    }
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

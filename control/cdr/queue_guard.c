#include "cdr/queue_guard.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

/* A signal handler has no other way to them. */
static struct queue_file *guarded;
static struct sigaction former_action;
static size_t page_size;
static atomic_flag is_rescuing = ATOMIC_FLAG_INIT;

static bool map_privately(void *start, size_t size, int file)
{
    int flags = MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE | (file < 0 ? MAP_ANONYMOUS : 0);
    return mmap(start, size, PROT_READ | PROT_WRITE, flags, file, 0) != MAP_FAILED;
}

/* A page that cannot be had even in a private mapping is one that the file no longer has. */
static bool rescue(struct queue_file *queue, size_t offset)
{
    char *page = (char *)queue->layout + offset / page_size * page_size;
    if (!atomic_exchange(&queue->is_in_memory_only, true))
        return map_privately(queue->layout, queue->size, queue->descriptor);
    return madvise(page, page_size, MADV_POPULATE_WRITE) == 0 || map_privately(page, page_size, -1);
}

/* Any other fault comes again, for the former action. */
static void on_bus_error(int number, siginfo_t *information, void *context)
{
    int error = errno;
    size_t offset = (uintptr_t)information->si_addr - (uintptr_t)guarded->layout;
    (void)context;
    while (atomic_flag_test_and_set(&is_rescuing))
        continue;
    if (offset >= guarded->size || !rescue(guarded, offset))
        sigaction(number, &former_action, NULL);
    atomic_flag_clear(&is_rescuing);
    errno = error;
}

void queue_guard_start(struct queue_file *queue)
{
    if (guarded || queue->is_in_memory_only)
        return;
    guarded = queue;
    page_size = (size_t)getpagesize();
    sigaction(SIGBUS, &(struct sigaction){.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO},
              &former_action);
}

void queue_guard_stop(const struct queue_file *queue)
{
    if (guarded != queue)
        return;
    sigaction(SIGBUS, &former_action, NULL);
    guarded = NULL;
}

#include "net/devices/unmap_guard.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_interrupts.h>

/* Global, because munmap has no other way to be told. */
static struct rte_rcu_qsbr *_Atomic guarded_readers;

void unmap_guard_set(struct rte_rcu_qsbr *readers)
{
    atomic_store(&guarded_readers, readers);
}

int munmap(void *address, size_t length)
{
    struct rte_rcu_qsbr *readers = atomic_load(&guarded_readers);
    if (readers && rte_thread_is_intr())
        rte_rcu_qsbr_synchronize(readers, RTE_QSBR_THRID_INVALID);
    return (int)syscall(SYS_munmap, address, length);
}

#define ALLOW_EXPERIMENTAL_API /* the calls on a handle, which are stable from DPDK 23.11 */

#include "net/devices/interrupts.h"

#include <pthread.h>
#include <stdbool.h>
#include <sys/eventfd.h>

#include <rte_interrupts.h>

/* Global, as the thread is, and because it may be held until the process ends. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static bool is_wanted, is_held;
static int bell = -1;

static void wait_until(const bool *flag, bool value)
{
    while (*flag != value)
        pthread_cond_wait(&changed, &lock);
}

static void set(bool *flag, bool value)
{
    *flag = value;
    pthread_cond_broadcast(&changed);
}

static void stay(void *unused)
{
    (void)unused;
    eventfd_t rings;
    pthread_mutex_lock(&lock);
    eventfd_read(bell, &rings);
    set(&is_held, true);
    wait_until(&is_wanted, false);
    set(&is_held, false);
    pthread_mutex_unlock(&lock);
}

/* An alarm would be simpler, but rte_eal_cleanup waits for one that is running. */
static int make_bell(void)
{
    int descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    struct rte_intr_handle *handle = rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE);
    bool is_heard = handle && rte_intr_fd_set(handle, descriptor) == 0 &&
                    rte_intr_type_set(handle, RTE_INTR_HANDLE_EXT) == 0 &&
                    rte_intr_callback_register(handle, stay, NULL) == 0;
    rte_intr_instance_free(handle);
    return is_heard ? descriptor : -1;
}

void interrupts_hold(void)
{
    pthread_mutex_lock(&lock);
    if (bell < 0)
        bell = make_bell();
    set(&is_wanted, true);
    if (eventfd_write(bell, 1) == 0)
        wait_until(&is_held, true);
    pthread_mutex_unlock(&lock);
}

void interrupts_release(void)
{
    pthread_mutex_lock(&lock);
    set(&is_wanted, false);
    wait_until(&is_held, false);
    pthread_mutex_unlock(&lock);
}

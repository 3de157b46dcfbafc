#include "net/interrupts.h"

#include <pthread.h>
#include <stdbool.h>

#include <rte_alarm.h>

/* Global, as the thread is, and because it may be held until the process ends. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static bool is_wanted, is_held;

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
    pthread_mutex_lock(&lock);
    set(&is_held, true);
    wait_until(&is_wanted, false);
    set(&is_held, false);
    pthread_mutex_unlock(&lock);
}

void interrupts_hold(void)
{
    pthread_mutex_lock(&lock);
    set(&is_wanted, true);
    if (rte_eal_alarm_set(1, stay, NULL) == 0)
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

#include "net/readers.h"

#include <pthread.h>

bool readers_have_passed(struct rte_rcu_qsbr *readers, uint64_t period)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    bool have_passed = rte_rcu_qsbr_check(readers, period, false);
    pthread_mutex_unlock(&lock);
    return have_passed;
}

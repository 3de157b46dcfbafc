#include "runtime/service_manager.h"

#include <assert.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <systemd/sd-daemon.h>

#include <imsedge/base/condition.h>

#include "runtime/log.h"

enum { NEWS_SIZE = 512, QUEUE_LENGTH = 16, CLOSING_PATIENCE = 1000 };

struct service_manager {
    pthread_mutex_t lock; /* never held across sd_notify */
    pthread_cond_t changed;
    pthread_t thread;
    bool is_closing;
    bool has_ended;
    unsigned count;
    char queue[QUEUE_LENGTH][NEWS_SIZE];
};

static void remove_news(struct service_manager *manager, unsigned position)
{
    manager->count--;
    memmove(manager->queue + position, manager->queue + position + 1,
            (manager->count - position) * sizeof *manager->queue);
}

static void *run(void *argument)
{
    struct service_manager *manager = argument;
    char news[NEWS_SIZE];
    pthread_setname_np(pthread_self(), "systemd");
    pthread_mutex_lock(&manager->lock);
    while (manager->count || !manager->is_closing) {
        if (!manager->count) {
            pthread_cond_wait(&manager->changed, &manager->lock);
            continue;
        }
        memcpy(news, manager->queue[0], sizeof news);
        remove_news(manager, 0);
        pthread_mutex_unlock(&manager->lock);
        sd_notify(0, news);
        pthread_mutex_lock(&manager->lock);
    }
    manager->has_ended = true;
    pthread_cond_broadcast(&manager->changed);
    pthread_mutex_unlock(&manager->lock);
    return NULL;
}

struct service_manager *service_manager_open(void)
{
    if (!getenv("NOTIFY_SOCKET"))
        return NULL;
    struct service_manager *manager = calloc(1, sizeof *manager);
    if (manager) {
        pthread_mutex_init(&manager->lock, NULL);
        condition_init(&manager->changed);
        if (pthread_create(&manager->thread, NULL, run, manager) == 0)
            return manager;
    }
    log_line(LOG_LEVEL_ERROR, "no thread to tell systemd of the node's state");
    free(manager);
    return NULL;
}

static bool is_outdated(const struct service_manager *manager, unsigned position)
{
    const char *news = manager->queue[position];
    size_t length = strcspn(news, "=") + 1;
    for (unsigned later = position + 1; later < manager->count; later++)
        if (strncmp(manager->queue[later], news, length) == 0)
            return true;
    return false;
}

/* We use fewer variables than the queue has places. */
static void make_room(struct service_manager *manager)
{
    for (unsigned position = manager->count; position--;)
        if (is_outdated(manager, position))
            remove_news(manager, position);
    assert(manager->count < QUEUE_LENGTH);
}

void service_manager_tell(struct service_manager *manager, const char *news, ...)
{
    if (!manager)
        return;
    pthread_mutex_lock(&manager->lock);
    if (manager->count == QUEUE_LENGTH)
        make_room(manager);
    va_list arguments;
    va_start(arguments, news);
    vsnprintf(manager->queue[manager->count++], NEWS_SIZE, news, arguments);
    va_end(arguments);
    pthread_cond_broadcast(&manager->changed);
    pthread_mutex_unlock(&manager->lock);
}

/* A thread that is stuck keeps the memory, and ends with the process. */
void service_manager_close(struct service_manager *manager)
{
    if (!manager)
        return;
    uint64_t deadline = clock_milliseconds() + CLOSING_PATIENCE;
    pthread_mutex_lock(&manager->lock);
    manager->is_closing = true;
    pthread_cond_broadcast(&manager->changed);
    while (!manager->has_ended && condition_wait_until(&manager->changed, &manager->lock, deadline))
        continue;
    bool has_ended = manager->has_ended;
    pthread_mutex_unlock(&manager->lock);
    if (!has_ended) {
        pthread_detach(manager->thread);
        return;
    }
    pthread_join(manager->thread, NULL);
    free(manager);
}

#include "runtime/bounded_job.h"

#include <stdlib.h>
#include <string.h>

#include <imsedge/base/condition.h>

/* The caller frees it, unless that has given it up. */
struct bounded_job {
    pthread_mutex_t lock;
    pthread_cond_t done;
    bool is_done;
    bool is_given_up;
    void (*work)(void *state);
    size_t size;
    max_align_t state[];
};

static void free_job(struct bounded_job *job)
{
    explicit_bzero(job->state, job->size); /* it may have keys */
    free(job);
}

static void *run(void *argument)
{
    struct bounded_job *job = argument;
    pthread_setname_np(pthread_self(), "job");
    job->work(job->state);
    pthread_mutex_lock(&job->lock);
    bool is_given_up = job->is_given_up;
    job->is_done = true;
    pthread_cond_signal(&job->done);
    pthread_mutex_unlock(&job->lock);
    if (is_given_up)
        free_job(job);
    return NULL;
}

/* NULL if memory or threads are short. */
static struct bounded_job *start(pthread_t *thread, void (*work)(void *state), const void *state,
                                 size_t size)
{
    struct bounded_job *job = calloc(1, sizeof *job + size);
    if (!job)
        return NULL;
    pthread_mutex_init(&job->lock, NULL);
    condition_init(&job->done);
    job->work = work;
    job->size = size;
    memcpy(job->state, state, size);
    if (pthread_create(thread, NULL, run, job) == 0)
        return job;
    free_job(job);
    return NULL;
}

bool bounded_job_run(void (*work)(void *state), void *state, size_t size, uint32_t patience)
{
    pthread_t thread;
    struct bounded_job *job = patience ? start(&thread, work, state, size) : NULL;
    if (!job) {
        work(state);
        return true;
    }

    uint64_t deadline = clock_milliseconds() + patience;
    pthread_mutex_lock(&job->lock);
    while (!job->is_done && condition_wait_until(&job->done, &job->lock, deadline))
        continue;
    bool is_done = job->is_done;
    job->is_given_up = !is_done;
    pthread_mutex_unlock(&job->lock);
    if (!is_done) {
        pthread_detach(thread);
        return false;
    }
    pthread_join(thread, NULL);
    memcpy(state, job->state, size);
    free_job(job);
    return true;
}

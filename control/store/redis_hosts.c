#include "store/redis_hosts.h"

#include <netdb.h>

#include <imsedge/base/clock.h>

#include "runtime/bounded_job.h"
#include "runtime/link.h"
#include "runtime/log.h"

/* Milliseconds. It also bounds the threads that wait for a DNS that hangs. */
enum { FAILURE_PAUSE = 5000 };

struct question {
    char name[DOMAIN_NAME_SIZE];
    int error; /* of getaddrinfo */
    struct ip_address address;
};

/* IPv4 comes first, as with hiredis. */
static void ask(void *state)
{
    struct question *question = state;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found = NULL;
    question->error = getaddrinfo(question->name, NULL, &hints, &found);
    if (question->error || !found)
        return;
    const struct addrinfo *chosen = found;
    while (chosen && chosen->ai_family != AF_INET)
        chosen = chosen->ai_next;
    question->address = endpoint_of_socket((chosen ? chosen : found)->ai_addr).address;
    freeaddrinfo(found);
}

static struct redis_host *entry_for(struct redis_hosts *hosts, const char *name)
{
    for (struct redis_host *host = hosts->list; host < hosts->list + REDIS_HOST_LIMIT; host++)
        if (strcmp(host->name, name) == 0)
            return host;
    struct redis_host *host = &hosts->list[hosts->next++ % REDIS_HOST_LIMIT];
    *host = (struct redis_host){0};
    snprintf(host->name, sizeof host->name, "%s", name);
    return host;
}

/* Returns the error of getaddrinfo. */
static int look_up(struct redis_host *host, uint32_t patience)
{
    bool is_known = ip_is_set(&host->address);
    struct question question = {.error = EAI_AGAIN};
    memcpy(question.name, host->name, sizeof question.name);
    bounded_job_run(ask, &question, sizeof question, is_known ? patience : 0);
    bool is_answered =
        !question.error || question.error == EAI_NONAME || question.error == EAI_NODATA;
    if (is_answered) {
        host->address = question.address;
        host->next_question = 0;
    } else if (is_known) {
        if (!host->next_question)
            log_line(LOG_LEVEL_WARNING,
                     "no DNS server answers for %s, so its last address stays in use", host->name);
        host->next_question = clock_milliseconds() + FAILURE_PAUSE;
    }
    return question.error;
}

const char *redis_hosts_find(struct redis_hosts *hosts, const char *name, uint32_t patience,
                             struct ip_address *address)
{
    if (ip_parse(text_of(name), address))
        return NULL;
    struct redis_host *host = entry_for(hosts, name);
    int error = clock_milliseconds() >= host->next_question ? look_up(host, patience) : EAI_AGAIN;
    *address = host->address;
    return ip_is_set(address) ? NULL : gai_strerror(error);
}

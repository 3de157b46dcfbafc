#include "media/host_memory.h"

#include <stdio.h>

#include "dns/memory.h"

/* RFC 8767 5 has this pause between the questions to a DNS that fails. */
enum { FAILURE_PAUSE = 30000 };

/* NULL unless it is young enough. */
static struct remembered_host *find(struct host_memory *memory, uint64_t key, uint64_t now)
{
    struct remembered_host *host = &memory->hosts[key % HOST_MEMORY_SIZE];
    return host->key == key && now - host->heard_at <= DNS_STALE_LIFE ? host : NULL;
}

void host_memory_take_answer(struct host_memory *memory, uint64_t key,
                             const struct ip_address *address, uint64_t now)
{
    struct remembered_host *host = &memory->hosts[key % HOST_MEMORY_SIZE];
    if (address)
        *host = (struct remembered_host){.key = key, .heard_at = now, .address = *address};
    else if (host->key == key)
        *host = (struct remembered_host){0};
    if (memory->failing_key == key)
        memory->failing_until = 0;
}

const struct ip_address *host_memory_take_failure(struct host_memory *memory, uint64_t key,
                                                  struct text name, uint64_t now)
{
    struct remembered_host *host = find(memory, key, now);
    memory->failing_key = key;
    memory->failing_until = now + FAILURE_PAUSE;
    snprintf(memory->failing_name, sizeof memory->failing_name, "%.*s", TEXT_ARGUMENTS(name));
    if (!host)
        return NULL;
    host->next_question = now + FAILURE_PAUSE;
    return &host->address;
}

const struct ip_address *host_memory_stand_in(struct host_memory *memory, uint64_t key,
                                              uint64_t now)
{
    struct remembered_host *host = find(memory, key, now);
    if (!host || !host->next_question)
        return NULL;
    if (now < host->next_question)
        return &host->address;
    host->next_question = now + FAILURE_PAUSE; /* this call asks for all */
    return NULL;
}

const char *host_memory_failing_name(const struct host_memory *memory, uint64_t now)
{
    return now < memory->failing_until ? memory->failing_name : NULL;
}

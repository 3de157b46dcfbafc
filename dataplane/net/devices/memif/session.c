#include "net/devices/memif/session.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

struct memif_session *memif_session_create(int socket, bool is_client)
{
    struct memif_session *session = aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof *session);
    if (session)
        *session = (struct memif_session){.holders = 1, .is_client = is_client, .socket = socket};
    else
        close(socket);
    return session;
}

void memif_session_let_go(struct memif_session *session)
{
    if (!session || atomic_fetch_sub(&session->holders, 1) > 1)
        return;
    for (enum memif_way way = 0; way < MEMIF_WAYS; way++)
        for (unsigned queue = 0; queue < WORKER_LIMIT; queue++)
            if (session->lanes[way][queue].ring)
                close(session->lanes[way][queue].signal);
    for (unsigned number = 0; number < MEMIF_REGION_LIMIT; number++)
        if (session->regions[number].start)
            munmap(session->regions[number].start, session->regions[number].size);
    close(session->socket);
    free(session);
}

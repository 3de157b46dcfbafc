/* A blocking connection to the Redis master, found by Sentinel or as configured. */
#pragma once

#include <hiredis/hiredis.h>

#include "config/redis_secrets.h"
#include "store/envelope.h"

struct redis_link {
    struct redis_settings settings;
    struct redis_secrets secrets;
    redisContext *context; /* NULL while it is not connected */
    unsigned sentinel;     /* the one that answered last */
    bool is_refused;       /* by the server, for its password */
};

/* Connects if need be. The caller frees the reply, which is no error. After NULL the next call
 * connects again. */
redisReply *redis_link_ask(struct redis_link *link, size_t count, const char **words,
                           const size_t *lengths, struct failure *failure);
/* The same in two steps, on a link that has just given a reply. Nothing may be asked between them.
 */
void redis_link_post(struct redis_link *link, size_t count, const char **words);
redisReply *redis_link_collect(struct redis_link *link, struct failure *failure);
void redis_link_close(struct redis_link *link);

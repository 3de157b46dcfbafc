/* A blocking connection to the Redis master, as configured, or found by Sentinel or in a cluster.
 */
#pragma once

#include <hiredis/hiredis.h>
#include <openssl/types.h>

#include "config/redis_secrets.h"
#include "store/envelope.h"
#include "store/redis_hosts.h"

struct redis_link {
    struct redis_settings settings;
    struct redis_secrets secrets;
    struct redis_hosts hosts;
    char host[DOMAIN_NAME_SIZE]; /* of the latest connection, as it was named */
    redisContext *context;       /* NULL while it is not connected */
    SSL *tls;          /* on its socket, or NULL. Debian 12's hiredis has none of its own */
    unsigned sentinel; /* the one that answered last; or that member of the cluster */
    struct server_address moved_to; /* as the latest error has said; else its port is 0 */
    bool is_refused;                /* by the server, for its password */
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

/* "store". */
#include "config/sections.h"

enum { SECOND = 1000, HOUR = 3600 * SECOND, REDIS_PORT = 6379, SENTINEL_PORT = 26379 };

const char *const store_backend_names[] = {"lmdb", "redis", "none", NULL};

static bool read_host(struct reader *reader, const yaml_node_t *node, uint32_t port,
                      struct server_address *server)
{
    return server_address_parse(reader_text(node), port, server) ||
           reader_refuse(
               reader, node,
               "a host with or without a port, like redis.example.org or '[2001:db8::9]:6379'");
}

static bool read_server(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    (void)key;
    return read_host(reader, node, REDIS_PORT, field);
}

static bool read_sentinel(struct reader *reader, const yaml_node_t *node, unsigned position,
                          void *field)
{
    struct server_list *sentinels = field;
    sentinels->count = position + 1;
    return read_host(reader, node, SENTINEL_PORT, &sentinels->list[position]);
}

#define IN_REDIS(member) offsetof(struct redis_settings, member)
#define IN_STORE(member) offsetof(struct store_settings, member)

static const char *const cut_off_names[] = {"serve", "stop", NULL};
static const char *const failing_names[] = {"reject", "continue", NULL};

static const struct key redis_keys[] = {
    {"server", read_server, .offset = IN_REDIS(server)},
    {"sentinels", read_items, IN_REDIS(sentinels), .minimum = 1, .maximum = SERVER_LIMIT,
     .item = read_sentinel},
    {"master", read_identifier, .offset = IN_REDIS(master)},
    {"user", read_identifier, .offset = IN_REDIS(user)},
    {"password_file", read_path, IN_REDIS(password_file), .maximum = PATH_MAX},
    {"sentinel_password_file", read_path, IN_REDIS(sentinel_password_file), .maximum = PATH_MAX},
    {"key_file", read_path, IN_REDIS(key_file), .required = true, .maximum = PATH_MAX},
    {"node", read_identifier, IN_REDIS(node), .required = true},
    {"lease", read_duration, IN_REDIS(lease), .minimum = SECOND, .maximum = 600 * SECOND},
    {"when_cut_off", read_choice, IN_REDIS(when_cut_off), .detail = cut_off_names},
    {0},
};

static bool read_redis(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct redis_settings *redis = field;
    if (!read_section(reader, node, key, field))
        return false;
    if (!redis->server.port == !redis->sentinels.count)
        return reader_fail(reader, node, "give either 'server' or 'sentinels'");
    if (!redis->master[0] != !redis->sentinels.count)
        return reader_fail(reader, node, "'sentinels' and 'master', its name there, go together");
    return !redis->user[0] || redis->password_file[0] ||
           reader_fail(reader, node, "a 'user' needs a 'password_file'");
}

static const struct key store_keys[] = {
    {"backend", read_choice, IN_STORE(backend), .detail = store_backend_names},
    {"when_failing", read_stated_choice, IN_STORE(when_failing), .detail = failing_names},
    {"timeout", read_duration, IN_STORE(timeout), .minimum = 100, .maximum = 30 * SECOND},
    {"checkpoint", read_duration, IN_STORE(checkpoint), .minimum = 100, .maximum = HOUR},
    {"redis", read_redis, IN_STORE(redis), .detail = redis_keys},
    {0},
};

void store_defaults(struct store_settings *store)
{
    store->timeout = 4 * SECOND;
    store->checkpoint = 10 * SECOND;
    store->redis.lease = SECOND;
}

bool read_store(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    const struct config *config = reader->config;
    const struct store_settings *store = field;
    (void)key;
    if (!read_section(reader, node, &(struct key){.detail = store_keys}, field))
        return false;
    if ((store->backend == STORE_REDIS) != (store->redis.node[0] != 0))
        return reader_fail(reader, node, "'backend: redis' and a 'redis' section go together");
    if (store->backend == STORE_REDIS &&
        config->policy.pcscf.access >> config->policy.pcscf.core & 1)
        reader_warn(
            reader, node,
            "phones share the core's link, so one could claim our address and block a takeover");
    return store->backend != STORE_REDIS || !config->policy.ibcf.outside || config->keys.file[0] ||
           reader_fail(reader, node,
                       "a standby must read this IBCF's tokens: give both the same ibcf.keys.file");
}

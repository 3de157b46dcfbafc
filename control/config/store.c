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

static bool read_member(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct server_list *members = field;
    members->count = position + 1;
    return read_host(reader, node, REDIS_PORT, &members->list[position]);
}

#define IN_REDIS(member) offsetof(struct redis_settings, member)
#define IN_STORE(member) offsetof(struct store_settings, member)

static const char *const cut_off_names[] = {"quorum", "serve", "stop", NULL};
static const char *const failing_names[] = {"reject", "continue", NULL};

static const struct key redis_keys[] = {
    {"server", read_server, .offset = IN_REDIS(server), .type = "address",
     RESTART(struct redis_settings, server)},
    {"sentinels", read_items, IN_REDIS(sentinels), .minimum = 1, .maximum = SERVER_LIMIT,
     .item = read_sentinel, RESTART(struct redis_settings, sentinels)},
    {"cluster", read_items, IN_REDIS(cluster), .minimum = 1, .maximum = SERVER_LIMIT,
     .item = read_member, RESTART(struct redis_settings, cluster)},
    {"tls", read_client_tls, IN_REDIS(tls), .keys = client_tls_keys, .shape = SHAPE_SWITCH,
     RESTART(struct redis_settings, tls)},
    {"master", read_identifier, .offset = IN_REDIS(master), RESTART(struct redis_settings, master)},
    {"user", read_identifier, .offset = IN_REDIS(user), RESTART(struct redis_settings, user)},
    {"password_file", read_path, IN_REDIS(password_file), .maximum = PATH_MAX,
     RESTART(struct redis_settings, password_file)},
    {"sentinel_password_file", read_path, IN_REDIS(sentinel_password_file), .maximum = PATH_MAX,
     RESTART(struct redis_settings, sentinel_password_file)},
    {"key_file", read_path, IN_REDIS(key_file), .required = true, .maximum = PATH_MAX,
     RESTART(struct redis_settings, key_file)},
    {"node", read_identifier, IN_REDIS(node), .required = true,
     RESTART(struct redis_settings, node)},
    {"lease", read_duration, IN_REDIS(lease), .minimum = SECOND / 2, .maximum = 600 * SECOND,
     .preset = "750ms", RESTART(struct redis_settings, lease)},
    {"when_cut_off", read_choice, IN_REDIS(when_cut_off), .detail = cut_off_names,
     .preset = "quorum", RESTART(struct redis_settings, when_cut_off)},
    {0},
};

static bool read_redis(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    const struct redis_settings *redis = field;
    if (!read_section(reader, node, key, field))
        return false;
    if ((redis->server.port > 0) + (redis->sentinels.count > 0) + (redis->cluster.count > 0) != 1)
        return reader_fail(reader, node, "give either 'server' or 'sentinels' or 'cluster'");
    if (!redis->master[0] != !redis->sentinels.count)
        return reader_fail(reader, node, "'sentinels' and 'master', its name there, go together");
    return !redis->user[0] || redis->password_file[0] ||
           reader_fail(reader, node, "a 'user' needs a 'password_file'");
}

const struct key store_keys[] = {
    {"backend", read_choice, IN_STORE(backend), .detail = store_backend_names, .preset = "lmdb",
     RESTART(struct store_settings, backend)},
    {"when_failing", read_stated_choice, IN_STORE(when_failing), .detail = failing_names},
    {"timeout", read_duration, IN_STORE(timeout), .minimum = 100, .maximum = 30 * SECOND,
     .preset = "4s"},
    {"checkpoint", read_duration, IN_STORE(checkpoint), .minimum = 100, .maximum = HOUR,
     .preset = "10s"},
    {"redis", read_redis, IN_STORE(redis), .keys = redis_keys, .shape = SHAPE_SWITCH},
    {0},
};

bool read_store(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    const struct config *config = reader->config;
    const struct store_settings *store = field;
    if (!read_section(reader, node, key, field))
        return false;
    if ((store->backend == STORE_REDIS) != (store->redis.node[0] != 0))
        return reader_fail(reader, node, "'backend: redis' and a 'redis' section go together");
    if (store->backend == STORE_REDIS && !shared_links_allow_standby(reader, node))
        return false;
    if (store->backend == STORE_REDIS &&
        config->policy.pcscf.access >> config->policy.pcscf.core & 1)
        reader_warn(
            reader, node,
            "phones share the core's link, so one could claim our address and block a takeover");
    return store->backend != STORE_REDIS || !config->policy.ibcf.outside || config->keys.file[0] ||
           reader_fail(reader, node,
                       "a standby must read this IBCF's tokens: give both the same ibcf.keys.file");
}

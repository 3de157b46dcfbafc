/* The "store" section. Times are milliseconds. */
#pragma once

#include <limits.h>

#include "config/settings/server_address.h"

enum store_backend { STORE_LMDB, STORE_REDIS, STORE_NONE };
enum when_failing { FAILING_UNSTATED, FAILING_REJECT, FAILING_CONTINUE };
enum when_cut_off { CUT_OFF_QUORUM, CUT_OFF_SERVE, CUT_OFF_STOP };

/* With NULL at the end. */
extern const char *const store_backend_names[];

struct redis_settings {
    struct server_address server; /* the port is 0 with Sentinel or a cluster */
    struct server_list sentinels;
    struct server_list cluster; /* some of its members */
    struct client_tls tls;
    char master[NAME_SIZE];
    char user[NAME_SIZE];
    char node[NAME_SIZE];
    char password_file[PATH_MAX]; /* these two may be empty */
    char sentinel_password_file[PATH_MAX];
    char key_file[PATH_MAX];
    uint32_t lease;
    uint32_t when_cut_off; /* enum when_cut_off */
};

struct store_settings {
    uint32_t backend;      /* enum store_backend */
    uint32_t when_failing; /* enum when_failing */
    uint32_t timeout;
    uint32_t checkpoint;
    struct redis_settings redis;
};

static inline bool store_refuses_unsaved(const struct store_settings *settings)
{
    if (settings->when_failing == FAILING_UNSTATED)
        return settings->backend != STORE_NONE;
    return settings->when_failing == FAILING_REJECT;
}

/* The configuration file, read and compiled. */
#pragma once

#include <limits.h>

#include "config/hiding_secrets.h"
#include "config/linux_link.h"
#include "config/settings/health.h"
#include "config/settings/media.h"
#include "config/settings/qos.h"
#include "config/settings/store.h"
#include "runtime/log.h"
#include <imsedge/base/failure.h>
#include <imsedge/policy/policy.h>

enum { CONFIG_WARNING_LIMIT = 8 };

enum { DNS_SERVER_LIMIT = 4 };

struct dns_settings {
    uint32_t timeout;
    uint32_t server_count; /* 0 for those of resolv.conf */
    struct endpoint servers[DNS_SERVER_LIMIT];
};

struct http_settings {
    struct endpoint address; /* the port is 0 for none */
    bool is_stated;
};

#define DEFAULT_CONFIG "/etc/imsedge/imsedge.yaml"

struct config {
    char file[PATH_MAX];
    char state_dir[PATH_MAX];
    uint32_t stop_timeout;
    struct settings settings;
    struct linux_link links[INTERFACE_LIMIT]; /* of the shared interfaces, as at the start */
    struct policy policy;
    struct dns_settings dns;
    struct health_settings health_checks;
    struct qos_settings qos;
    struct media_settings media;
    struct keyring_settings keys;
    struct store_settings store;
    char call_records[PATH_MAX];
    struct http_settings http;
    struct log_settings log;
    unsigned warning_count;
    struct failure warnings[CONFIG_WARNING_LIMIT];
};

/* Touches no device. A failure names the file, the line and the key. `previous` is NULL, or the one
 * that is to be replaced: its hops and peers then keep their numbers. */
bool config_load(struct config *config, const struct config *previous, const char *path,
                 struct failure *failure);
/* Reads the files that it names: certificates into its policy, and secrets to check them. */
bool config_load_secrets(struct config *config, struct failure *failure);
/* After a load that succeeded. It may be called again. */
void config_release(struct config *config);

/* As far as the file can be read, whatever else is wrong with it. */
bool config_find_state_dir(const char *path, char state_dir[PATH_MAX], struct failure *failure);

/* changes.c. A failure names the keys that differ, and that only a restart can change. */
bool config_may_replace(const struct config *config, const struct config *previous,
                        struct failure *failure);

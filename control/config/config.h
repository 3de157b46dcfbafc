/* The configuration file, read and compiled.  */
#pragma once

#include <limits.h>

#include "hops/health.h"
#include "policy/keyring.h"
#include "qos/settings.h"
#include <imsedge/failure.h>
#include <imsedge/policy.h>

enum { CONFIG_WARNING_LIMIT = 8 };

enum { DNS_SERVER_LIMIT = 4 };

struct dns_settings {
    uint32_t timeout;
    uint32_t server_count; /* 0 for those of resolv.conf */
    struct endpoint servers[DNS_SERVER_LIMIT];
};

struct config {
    char state_dir[PATH_MAX];
    struct settings settings;
    struct policy policy;
    struct dns_settings dns;
    struct health_settings health_checks;
    struct qos_settings qos;
    struct keyring_settings keys;
    char call_records[PATH_MAX];
    unsigned warning_count;
    struct failure warnings[CONFIG_WARNING_LIMIT];
};

/* Touches no device. A failure names the file, the line and the key. */
bool config_load(struct config *config, const char *path, struct failure *failure);
/* After a load that succeeded. */
void config_release(struct config *config);

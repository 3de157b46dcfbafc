/* The user-related policies of TS 24.229 5.2.6.1 and 7.10.3, from the configuration or from the
 * registrar. A zeroed field is one that the source says nothing about. */
#pragma once

#include <imsedge/policy/settings.h>

enum privilege { PRIVILEGE_UNSTATED, PRIVILEGE_NEVER, PRIVILEGE_PRIVATE, PRIVILEGE_ALWAYS };
enum private_traffic { PRIVATE_UNSTATED, PRIVATE_NEVER, PRIVATE_ALLOWED, PRIVATE_ALWAYS };
enum { PRIORITY_LIST_SIZE = 256, PRIORITY_SIZE = 48 };

struct user_policy {
    uint32_t privilege;       /* enum privilege: when it is a privileged sender */
    uint32_t private_traffic; /* enum private_traffic */
    bool early_media;
    bool states_early_media; /* by the configuration: a registrar has no say in it */
    bool states_priorities;
    char priorities[PRIORITY_LIST_SIZE];    /* "namespace.value", comma-separated */
    char private_network[DOMAIN_NAME_SIZE]; /* with PRIVATE_ALLOWED, empty allows any */
};

/* Adds a value of Resource-Priority to such a list. False if it is malformed or does not fit. */
bool priorities_add(char list[PRIORITY_LIST_SIZE], struct text value);
bool priorities_hold(const char *list, struct text value);
/* In lower case. False unless it is a domain name, which may go into a header as it is. */
bool domain_copy(char domain[DOMAIN_NAME_SIZE], struct text name);

/* The command line of imsedge-lab. Its defaults fit config/lab.yaml. */
#pragma once

#include <sys/types.h>

#include <imsedge/failure.h>
#include <imsedge/settings.h>

enum { WATCH_LIMIT = 32 };

struct lab_options {
    const char *verb;
    const char *domain;
    const char *subscriber_file; /* or NULL */
    const char *key_file;        /* or NULL */
    struct device_name access_device;
    struct device_name core_device;
    struct ip_prefix access_address;
    struct ip_prefix core_address;
    struct ip_prefix phone_prefix;
    struct ip_address pcscf;
    struct ip_address pcrf; /* may be unset */
    uint32_t pcrf_port;
    uint32_t suite;
    uint32_t phones;
    uint32_t concurrency;
    uint32_t warmup;
    uint32_t seconds;
    uint32_t rounds;
    uint32_t hold;
    bool giba;
    bool border;
    bool tcp;
    bool reauthenticate;
    bool json;
    bool stepped;
    unsigned watch_count;
    pid_t watched[WATCH_LIMIT];
};

extern const char lab_usage[];

/* `verb` is "help" or "version" where that was asked for. */
bool options_parse(struct lab_options *options, int argc, char **argv, struct failure *failure);

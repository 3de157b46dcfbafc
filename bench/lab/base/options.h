/* The command line of imsedge-lab. Its defaults fit config/lab.yaml. */
#pragma once

#include <sys/types.h>

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

#include "lab/base/scenario.h"

enum { WATCH_LIMIT = 32 };

struct scenario_mix {
    uint32_t weights[SCENARIO_COUNT];
    uint32_t total;
};

struct lab_options {
    char *const *command; /* ends with NULL */
    const char *verb;
    const char *domain;
    const char *subscriber_file; /* or NULL */
    const char *key_file;        /* or NULL */
    const char *report_file;     /* or NULL */
    struct device_name access_device;
    struct device_name core_device;
    struct ip_prefix access_address;
    struct ip_prefix core_address;
    struct ip_prefix phone_prefix;
    struct ip_address pcscf;
    struct ip_address pcrf; /* may be unset, as may the next two */
    struct ip_address pcf;
    struct ip_address gateway;
    uint32_t pcrf_port;
    uint32_t suite;
    uint32_t phones;
    uint32_t concurrency;
    uint32_t warmup;
    uint32_t seconds;
    uint32_t rounds;
    uint32_t prime; /* these two are seconds, or 0 */
    uint32_t scout;
    uint32_t ringing;
    uint32_t hold;
    uint32_t rate;   /* 0 for a closed loop */
    uint32_t search; /* the highest rate to try, or 0 */
    struct scenario_mix mix;
    uint32_t registered;
    uint32_t strangers;
    uint32_t t1;
    uint32_t core_t1;
    uint32_t patience; /* 0 for 64*T1 */
    uint32_t queue;
    uint32_t ring; /* 0 for the usual */
    uint32_t seed;
    double loss; /* percent */
    double noise;
    bool poisson;
    bool sweep;
    bool leave;
    bool progress;
    bool spin;
    bool giba; /* also with the next two: the phones have no ESP */
    bool digest;
    bool border;
    bool tcp;
    bool reauthenticate;
    bool json;
    bool stepped;
    bool frames;
    unsigned watch_count;
    pid_t watched[WATCH_LIMIT];
};

extern const char lab_usage[];

/* The one scenario that has a weight, or SCENARIO_COUNT if several have. */
enum scenario mix_sole_scenario(const struct scenario_mix *mix);

/* `verb` is "help" or "version" where that was asked for. Call it once: getopt_long keeps its
 * place. */
bool options_parse(struct lab_options *options, int argc, char **argv, struct failure *failure);

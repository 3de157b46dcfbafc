/* The "overload" section. */
#include "config/sections.h"

#define IN_OVERLOAD(member) offsetof(struct overload_policy, member)

enum { SECOND = 1000, HOUR = 3600 * SECOND, RATE_LIMIT = 1000000 };

static bool read_backlog(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    const uint32_t *backlog = field;
    if (!read_number(reader, node, key, field))
        return false;
    return *backlog <= backlog_buffers(reader->config->settings.buffers) ||
           reader_fail(reader, node, "so long a backlog needs dataplane.buffers of %u or more",
                       2 * *backlog);
}

const struct key overload_keys[] = {
    {"enabled", read_flag, .offset = IN_OVERLOAD(enabled)},
    {"feedback", read_flag, .offset = IN_OVERLOAD(feedback)},
    {"backlog", read_backlog, IN_OVERLOAD(backlog), .minimum = 16, .maximum = 1 << 19},
    {"patience", read_duration, IN_OVERLOAD(patience), .maximum = 10 * SECOND},
    {"refusals", read_number, IN_OVERLOAD(refusals), .maximum = 10000},
    {"retry_after", read_seconds, IN_OVERLOAD(least_retry_after), .minimum = SECOND,
     .maximum = HOUR},
    {"retry_spread", read_seconds, IN_OVERLOAD(retry_spread), .maximum = HOUR},
    {"retry_after_to_neighbours", read_flag, .offset = IN_OVERLOAD(retry_after_to_neighbours)},
    {"phone_rate", read_number, IN_OVERLOAD(phone_rate), .maximum = RATE_LIMIT},
    {"source_rate", read_number, IN_OVERLOAD(source_rate), .maximum = RATE_LIMIT},
    {"emergency_rate", read_number, IN_OVERLOAD(emergency_rate), .maximum = RATE_LIMIT},
    {"burst", read_duration, IN_OVERLOAD(burst), .minimum = SECOND, .maximum = HOUR},
    {"connections_per_source", read_number, IN_OVERLOAD(connections_per_source),
     .maximum = 1 << 24},
    {"ipv6_prefix", read_number, IN_OVERLOAD(ipv6_prefix), .minimum = 16, .maximum = 128},
    {0},
};

void overload_defaults(struct overload_policy *overload)
{
    *overload = (struct overload_policy){.enabled = true,
                                         .feedback = true,
                                         .backlog = USUAL_BACKLOG,
                                         .patience = 40,
                                         .refusals = 12,
                                         .least_retry_after = 5 * SECOND,
                                         .retry_spread = 55 * SECOND,
                                         .phone_rate = 1000,
                                         .source_rate = 5000,
                                         .emergency_rate = 200,
                                         .burst = 5 * SECOND,
                                         .connections_per_source = 4096,
                                         .ipv6_prefix = 64};
}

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
    {"enabled", read_flag, .offset = IN_OVERLOAD(enabled), .preset = "true"},
    {"feedback", read_flag, .offset = IN_OVERLOAD(feedback), .preset = "true"},
    {"backlog", read_backlog, IN_OVERLOAD(backlog), .minimum = 16, .maximum = 1 << 19,
     .type = "number", .preset = "2048"},
    {"patience", read_duration, IN_OVERLOAD(patience), .maximum = 10 * SECOND, .preset = "200ms"},
    {"refusals", read_number, IN_OVERLOAD(refusals), .maximum = 10000, .preset = "12"},
    {"retry_after", read_seconds, IN_OVERLOAD(least_retry_after), .minimum = SECOND,
     .maximum = HOUR, .preset = "5s"},
    {"retry_spread", read_seconds, IN_OVERLOAD(retry_spread), .maximum = HOUR, .preset = "55s"},
    {"retry_after_to_neighbours", read_flag, .offset = IN_OVERLOAD(retry_after_to_neighbours),
     .preset = "false"},
    {"phone_rate", read_number, IN_OVERLOAD(phone_rate), .maximum = RATE_LIMIT, .preset = "1000"},
    {"source_rate", read_number, IN_OVERLOAD(source_rate), .maximum = RATE_LIMIT, .preset = "5000"},
    {"emergency_rate", read_number, IN_OVERLOAD(emergency_rate), .maximum = RATE_LIMIT,
     .preset = "200"},
    {"burst", read_duration, IN_OVERLOAD(burst), .minimum = SECOND, .maximum = HOUR,
     .preset = "5s"},
    {"connections_per_source", read_number, IN_OVERLOAD(connections_per_source), .maximum = 1 << 24,
     .preset = "4096"},
    {"ipv6_prefix", read_number, IN_OVERLOAD(ipv6_prefix), .minimum = 16, .maximum = 128,
     .preset = "64"},
    {0},
};

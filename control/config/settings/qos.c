#include "config/settings/qos.h"

const char *const media_kind_names[MEDIA_OTHER + 1] = {"audio",   "video", "data",    "application",
                                                       "control", "text",  "message", NULL};

static bool begins_with(struct text text, struct text start)
{
    return text.length >= start.length &&
           text_equal_nocase((struct text){text.data, start.length}, start);
}

static bool matches(const struct qos_rule *rule, const struct ip_address *phone, struct text access)
{
    bool has_address = !rule->prefix_count, has_access = !rule->access_type_count;
    for (uint32_t i = 0; i < rule->prefix_count; i++)
        has_address |= ip_prefix_contains(&rule->prefixes[i], phone);
    for (uint32_t i = 0; i < rule->access_type_count; i++)
        has_access |= begins_with(access, text_of(rule->access_types[i]));
    return has_address && has_access;
}

enum qos_backend qos_choose(const struct qos_settings *settings, const struct ip_address *phone,
                            struct text access)
{
    for (uint32_t i = 0; i < settings->rule_count; i++)
        if (matches(&settings->rules[i], phone, access))
            return settings->rules[i].backend;
    if (settings->rule_count)
        return QOS_NONE;
    bool has_rx = settings->servers[QOS_RX].count;
    if (settings->servers[QOS_N5].count && (!has_rx || begins_with(access, TEXT("3GPP-NR"))))
        return QOS_N5;
    return has_rx ? QOS_RX : QOS_NONE;
}

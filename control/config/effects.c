/* Keys that do nothing, given the others. A rule that would never be applied is refused, since
 * somebody relies on it. A setting of something that is switched off draws a warning. */
#include "config/sections.h"

static bool lacks_pcscf(const struct config *config)
{
    return !config->policy.pcscf.access;
}

static bool lacks_nass(const struct config *config)
{
    return !phones_may_use(config, MECHANISM_NASS);
}

static bool lacks_ims_aka(const struct config *config)
{
    return !phones_may_use(config, MECHANISM_IMS_AKA);
}

static bool lacks_health_checks(const struct config *config)
{
    return !config->health_checks.enabled;
}

static bool lacks_restoration(const struct config *config)
{
    return !config->policy.pcscf.restoration;
}

static bool lacks_two_policies(const struct config *config)
{
    return !config->policy.pcscf.users.count || !config->policy.pcscf.reg_event;
}

static bool lacks_shedding(const struct config *config)
{
    return !config->policy.overload.enabled;
}

static bool lacks_store(const struct config *config)
{
    return config->store.backend == STORE_NONE;
}

static bool lacks_sentinels(const struct config *config)
{
    return !config->store.redis.sentinels.count;
}

static bool lacks_access_anchoring(const struct config *config)
{
    return !config->policy.pcscf.media.anchor;
}

static bool lacks_border_anchoring(const struct config *config)
{
    return !config->policy.ibcf.anchors;
}

static bool lacks_anchoring(const struct config *config)
{
    return lacks_access_anchoring(config) && lacks_border_anchoring(config);
}

static bool is_never_chosen(const struct qos_settings *qos, enum qos_backend backend)
{
    for (uint32_t i = 0; i < qos->rule_count; i++)
        if (qos->rules[i].backend == backend)
            return false;
    return qos->rule_count;
}

static bool lacks_rule_for_rx(const struct config *config)
{
    return is_never_chosen(&config->qos, QOS_RX);
}

static bool lacks_rule_for_n5(const struct config *config)
{
    return is_never_chosen(&config->qos, QOS_N5);
}

static const struct dependency {
    const char *section, *keys;
    bool (*is_idle)(const struct config *config);
    const char *need;
    bool is_rule;
} dependencies[] = {
    {"pcscf", "lines", lacks_nass, "nass in an access interface's authentication", .is_rule = true},
    {"pcscf", "ipsec", lacks_ims_aka, "ims-aka in an access interface's authentication", false},
    {"pcscf", "restoration_reason", lacks_restoration, "restoration: true", false},
    {"pcscf", "users_override_registrar", lacks_two_policies, "users, and reg_event: true", false},
    {"pcscf.media", "access core", lacks_access_anchoring, "anchor: nat or always", false},
    {"pcscf.qos", "rx", lacks_rule_for_rx, "a rule in 'choose' with use: rx", false},
    {"pcscf.qos", "n5", lacks_rule_for_n5, "a rule in 'choose' with use: n5", false},
    {"ibcf", "media", lacks_border_anchoring, "a peer whose media is anchored", false},
    {"media", "gateways", lacks_anchoring, "pcscf.media.anchor, or a peer's media.anchor", false},
    {"sip", "radio_timers", lacks_pcscf, "a pcscf section", false},
    {"sip.health_checks", "interval failures", lacks_health_checks, "enabled: true", false},
    {"overload", "phone_rate", lacks_pcscf, "a pcscf section", false},
    {"overload", "refusals", lacks_shedding, "enabled: true", false},
    {"store", "when_failing timeout checkpoint", lacks_store, "a backend", false},
    {"store.redis", "sentinel_password_file", lacks_sentinels, "sentinels", false},
};

/* The pair with this name in a mapping. NULL if there is none, and for any other node or none. */
static const yaml_node_pair_t *find_pair(struct reader *reader, const yaml_node_t *node,
                                         struct text name)
{
    return node && node->type == YAML_MAPPING_NODE ? reader_pair(reader, node, name) : NULL;
}

static const yaml_node_t *find_value(struct reader *reader, const yaml_node_t *node,
                                     struct text name)
{
    const yaml_node_pair_t *pair = find_pair(reader, node, name);
    return pair ? reader_node(reader, pair->value) : NULL;
}

/* Speaks of each of the dependency's keys that the section has. */
static bool report(struct reader *reader, const yaml_node_t *section,
                   const struct dependency *dependency)
{
    char message[160];
    snprintf(message, sizeof message, "this has no effect without %s", dependency->need);
    for (struct text keys = text_of(dependency->keys); keys.length;) {
        struct text key = text_split(&keys, ' ');
        const yaml_node_pair_t *pair = find_pair(reader, section, key);
        if (!pair)
            continue;
        snprintf(reader->path, sizeof reader->path, "%s.%.*s", dependency->section,
                 TEXT_ARGUMENTS(key));
        if (dependency->is_rule)
            return reader_fail(reader, reader_node(reader, pair->key), "%s", message);
        reader_warn(reader, reader_node(reader, pair->key), message);
    }
    return true;
}

static bool check_interface(struct reader *reader, const yaml_node_t *interfaces, unsigned index)
{
    const struct policy *policy = &reader->config->policy;
    const struct interface_settings *interface = &reader->config->settings.interfaces[index];
    const yaml_node_t *section = find_value(reader, interfaces, text_of(interface->name));
    char path[sizeof "interfaces." + NAME_SIZE];
    snprintf(path, sizeof path, "interfaces.%s", interface->name);
    bool has_nass = interface->mechanisms >> MECHANISM_NASS & 1;
    struct dependency idle = {.section = path};
    if (!(policy->pcscf.access >> index & 1)) {
        idle.keys = "authentication nat access_type add_access_type";
        idle.need = "phones: this interface is not in pcscf.access";
    } else if (has_nass && !policy->pcscf.lines.count) {
        idle.keys = "authentication";
        idle.need = "pcscf.lines, as far as it names nass";
    } else if (!has_nass && !interface->add_access_type) {
        idle.keys = "access_type";
        idle.need = "add_access_type: true, or nass";
    }
    return !idle.keys || report(reader, section, &idle);
}

bool check_effects(struct reader *reader, const yaml_node_t *root)
{
    for (const struct dependency *one = dependencies; one < dependencies + LENGTH_OF(dependencies);
         one++) {
        const yaml_node_t *section = root;
        for (struct text path = text_of(one->section); path.length;)
            section = find_value(reader, section, text_split(&path, '.'));
        if (one->is_idle(reader->config) && !report(reader, section, one))
            return false;
    }
    const yaml_node_t *interfaces = find_value(reader, root, TEXT("interfaces"));
    for (unsigned i = 0; i < reader->config->settings.interface_count; i++)
        if (!check_interface(reader, interfaces, i))
            return false;
    reader->path[0] = 0;
    return true;
}

/* What a reload cannot change: the keys whose rows say RESTART. Configurations start zeroed, so
 * their members compare as bytes. */
#include "config/sections.h"

struct comparison {
    const char *now; /* the two configurations */
    const char *before;
    struct builder changed;
};

static void put_changed(struct comparison *comparison, const char *path)
{
    if (comparison->changed.length)
        PUT(&comparison->changed, ", ");
    put_string(&comparison->changed, path);
}

/* `start` is the offset in a configuration of the structure that `keys` are read into. No key in a
 * list, or under a user's name, is fixed but for those of the interfaces. */
/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables of keys */
static void compare_section(struct comparison *comparison, const struct key *keys, size_t start,
                            const char *section)
{
    for (const struct key *key = keys; key->name; key++) {
        size_t base = key->is_in_config ? 0 : start;
        size_t fixed = base + key->fixed_offset;
        char path[128];
        snprintf(path, sizeof path, "%s%s%s", section, section[0] ? "." : "", key->name);
        if (memcmp(comparison->now + fixed, comparison->before + fixed, key->fixed_size) != 0)
            put_changed(comparison, path);
        if (key->keys && (key->shape == SHAPE_SECTION || key->shape == SHAPE_SWITCH))
            compare_section(comparison, key->keys, base + key->offset, path);
    }
}

static void compare_interfaces(struct comparison *comparison, const struct settings *now,
                               const struct settings *before)
{
    for (unsigned i = 0; i < now->interface_count && i < before->interface_count; i++) {
        const struct interface_settings *interface = &now->interfaces[i];
        char path[sizeof "interfaces." + NAME_SIZE];
        snprintf(path, sizeof path, "interfaces.%s", interface->name);
        if (strcmp(interface->name, before->interfaces[i].name) != 0)
            put_changed(comparison, path);
        else
            compare_section(comparison, interface_keys,
                            (size_t)((const char *)interface - comparison->now), path);
    }
}

bool config_may_replace(const struct config *config, const struct config *previous,
                        struct failure *failure)
{
    char storage[600];
    struct comparison comparison = {(const char *)config, (const char *)previous,
                                    BUILDER_OVER(storage)};
    compare_section(&comparison, file_keys, 0, "");
    compare_interfaces(&comparison, &config->settings, &previous->settings);
    if (!comparison.changed.length)
        return true;
    return fail(failure, "%.300s: only a restart can change %.*s", config->file,
                TEXT_ARGUMENTS(builder_text(&comparison.changed)));
}

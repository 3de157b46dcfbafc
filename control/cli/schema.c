/* "imsedge schema": every key of the configuration. */
#include "config/schema.h"

#include <stdlib.h>

#include "cli/ctl.h"

static void add_key(const struct schema_entry *entry, void *list)
{
    json_t *path =
        json_sprintf("%s%s%s", entry->section, entry->section[0] ? "." : "", entry->name);
    /* Of a section, each key has its own answer. */
    json_t *reloads =
        strcmp(entry->type, "section") == 0 ? json_null() : json_boolean(entry->reloads);
    json_array_append_new(list,
                          json_pack("{so ss sb sb ss? so}", "key", path, "type", entry->type,
                                    "has_keys", entry->is_section, "required", entry->is_required,
                                    "default", entry->preset, "reloads", reloads));
}

static json_t *default_of(const json_t *key)
{
    return json_string(json_is_true(json_object_get(key, "required")) ? "required"
                                                                      : string_in(key, "default"));
}

int cli_schema(const struct invocation *invocation)
{
    static const struct column columns[] = {
        {"KEY", .member = "key"},
        {"TYPE", .member = "type"},
        {"RELOADS", .member = "reloads"},
        {"DEFAULT", .compute = default_of},
        {0},
    };
    json_t *keys = json_array();
    schema_walk(add_key, keys);
    json_t *all = json_pack("{so}", "keys", keys);
    if (!all)
        return EXIT_FAILURE;
    if (invocation->options[OPTION_JSON])
        print_json(all);
    else
        table_print(columns, keys);
    json_decref(all);
    return EXIT_SUCCESS;
}

#include "config/schema.h"

#include <assert.h>

#include "config/sections.h"

enum { PATH_SIZE = 128, HOME_LIMIT = 6 };

static const char *type_of(const struct key *key)
{
    static const char *const shapes[] = {[SHAPE_SECTION] = "section",
                                         [SHAPE_SWITCH] = "section",
                                         [SHAPE_LIST] = "list",
                                         [SHAPE_NAMED] = "mapping"};
    static const struct {
        read_value *read;
        const char *type;
    } readers[] = {
        {read_number, "number"},   {read_duration, "duration"}, {read_seconds, "duration"},
        {read_flag, "flag"},       {read_choice, "choice"},     {read_stated_choice, "choice"},
        {read_items, "list"},      {read_path, "path"},         {read_domain, "domain"},
        {read_identifier, "name"},
    };
    if (key->keys)
        return shapes[key->shape];
    for (size_t i = 0; i < LENGTH_OF(readers); i++)
        if (readers[i].read == key->read)
            return readers[i].type;
    assert(key->type);
    return key->type;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables of keys */
static void walk(const struct key *keys, const char *section,
                 void (*visit)(const struct schema_entry *entry, void *context), void *context)
{
    for (const struct key *key = keys; key->name; key++) {
        struct schema_entry entry = {.section = section,
                                     .name = key->name,
                                     .type = type_of(key),
                                     .preset = key->preset,
                                     .is_section = key->keys,
                                     .is_required = key->required,
                                     .reloads = !key->fixed_size};
        visit(&entry, context);
        if (!key->keys)
            continue;
        char path[PATH_SIZE];
        snprintf(path, sizeof path, "%s%s%s%s", section, section[0] ? "." : "", key->name,
                 key->shape == SHAPE_NAMED ? ".NAME" : "");
        walk(key->keys, path, visit, context);
    }
}

void schema_walk(void (*visit)(const struct schema_entry *entry, void *context), void *context)
{
    walk(file_keys, "", visit, context);
}

struct home_search {
    struct builder *out;
    struct text name;
    unsigned found;
};

static void put_home(const struct schema_entry *entry, void *context)
{
    struct home_search *search = context;
    if (search->found == HOME_LIMIT || !text_equal(text_of(entry->name), search->name))
        return;
    put_string(search->out, search->found++ ? " or " : " here. It belongs ");
    put_string(search->out, entry->section[0] ? "under " : "at the top level");
    put_string(search->out, entry->section);
}

bool schema_put_homes(struct builder *builder, struct text name)
{
    struct home_search search = {builder, name, 0};
    schema_walk(put_home, &search);
    return search.found;
}

/* "pcscf.lines": a mapping of addresses or prefixes to line identities. */
#include <stdlib.h>

#include "config/sections.h"

static bool read_line(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                      void *field)
{
    struct lines *lines = field;
    struct line *line = &lines->list[lines->count++];
    if (!reader_prefix(reader, name, &line->prefix))
        return false;
    struct text identity = reader_text(value);
    bool good = identity.length && identity.length < LINE_IDENTITY_SIZE;
    for (size_t i = 0; good && i < identity.length; i++) {
        char c = line->identity[i] = identity.data[i];
        good = c >= ' ' && c <= '~' && c != '"' && c != '\\';
    }
    return good || reader_refuse(
                       reader, value,
                       "a line identity of up to 127 ASCII characters, with no quote or backslash");
}

static int compare_lines(const void *a, const void *b)
{
    return memcmp(&((const struct line *)a)->prefix, &((const struct line *)b)->prefix,
                  sizeof(struct ip_prefix));
}

/* The last entry of the mapping whose prefix holds this address. */
static const yaml_node_t *entry_with(struct reader *reader, const yaml_node_t *mapping,
                                     const struct ip_address *address)
{
    const yaml_node_t *found = mapping;
    for (const yaml_node_pair_t *pair = mapping->data.mapping.pairs.start;
         pair < mapping->data.mapping.pairs.top; pair++) {
        const yaml_node_t *name = reader_node(reader, pair->key);
        struct ip_prefix prefix;
        if (ip_prefix_parse(reader_text(name), &prefix) && ip_prefix_contains(&prefix, address))
            found = name;
    }
    return found;
}

bool read_lines(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct lines *lines = field;
    if (!(lines->list = calloc(reader_pair_count(node) + 1, sizeof *lines->list)))
        return reader_fail(reader, node, "out of memory");
    if (!reader_mapping(reader, node, key, read_line, lines))
        return false;
    qsort(lines->list, lines->count, sizeof *lines->list, compare_lines);
    for (const struct line *line = lines->list + 1; line < lines->list + lines->count; line++)
        if (ip_prefix_contains(&line[-1].prefix, &line->prefix.address))
            return reader_fail(reader, entry_with(reader, node, &line->prefix.address),
                               "%s is on two lines, '%s' and '%s'",
                               ip_string(&line->prefix.address).string, line[-1].identity,
                               line->identity);
    return true;
}

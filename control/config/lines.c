/* "pcscf.lines": a mapping of addresses or prefixes to line identities. */
#include <stdlib.h>

#include "config/sections.h"

static bool read_line(struct reader *reader, const yaml_node_pair_t *pair, struct line *line)
{
    const yaml_node_t *name = reader_node(reader, pair->key),
                      *value = reader_node(reader, pair->value);
    struct ip_prefix *prefix = &line->prefix;
    if (!reader_prefix(reader, name, prefix))
        return false;
    for (unsigned bit = prefix->length + (ip_family(&prefix->address) == FAMILY_IPV4 ? 96U : 0U);
         bit < 128; bit++)
        prefix->address.bytes[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);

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

bool read_lines(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct lines *lines = field;
    (void)key;
    if (node->type != YAML_MAPPING_NODE)
        return reader_refuse(reader, node, "a mapping of addresses to line identities");
    const yaml_node_pair_t *pairs = node->data.mapping.pairs.start;
    size_t count = (size_t)(node->data.mapping.pairs.top - pairs);
    if (count > LINE_LIMIT)
        return reader_fail(reader, node, "there may be %d lines at most", LINE_LIMIT);
    if (!(lines->list = calloc(count + 1, sizeof *lines->list)))
        return reader_fail(reader, node, "out of memory");
    for (; lines->count < count; lines->count++)
        if (!read_line(reader, &pairs[lines->count], &lines->list[lines->count]))
            return false;
    qsort(lines->list, count, sizeof *lines->list, compare_lines);
    for (const struct line *line = lines->list + 1; line < lines->list + count; line++)
        if (ip_prefix_contains(&line[-1].prefix, &line->prefix.address))
            return reader_fail(reader, node, "%s is on two lines, '%s' and '%s'",
                               ip_string(&line->prefix.address).string, line[-1].identity,
                               line->identity);
    return true;
}

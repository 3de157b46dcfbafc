/* The domains and the numbers that lead to the realm being read. */
#include <errno.h>
#include <stdlib.h>

#include "config/sections.h"

/* Digits, with a '+' in front at most; visual separators are dropped. */
static bool prefix_copy(char prefix[DIAL_STRING_SIZE], struct text text)
{
    struct builder out = {.data = prefix, .capacity = DIAL_STRING_SIZE - 1};
    for (const char *at = text.data; at < text_end(text); at++) {
        if (ascii_is_digit(*at) || (*at == '+' && !out.length))
            put_text(&out, (struct text){at, 1});
        else if (!*at || !strchr("-() ", *at))
            return false;
    }
    prefix[out.length] = 0;
    return out.length && !out.overflowed;
}

#define A_PREFIX "the start of a number, like +4930, of up to 15 characters"

bool reader_number_prefix(struct reader *reader, const yaml_node_t *node,
                          char prefix[DIAL_STRING_SIZE])
{
    return prefix_copy(prefix, reader_text(node)) || reader_refuse(reader, node, A_PREFIX);
}

/* `where` is for a line of another file, or empty. */
static bool check_owner(struct reader *reader, const yaml_node_t *node, const char *where,
                        const char *key, unsigned owner)
{
    const struct border_peer *other = peer_of(&reader->config->policy.ibcf, owner);
    if (!owner)
        return reader_fail(reader, node, "out of memory");
    return owner == reader->realm ||
           reader_fail(reader, node, "%s%s is routed to %s already", where, key,
                       other ? other->name : "our own network");
}

static bool add_number(struct reader *reader, const yaml_node_t *node, const char *where,
                       const char *prefix)
{
    struct route_table *numbers = &reader->config->policy.ibcf.numbers;
    if (numbers->count == NUMBER_ROUTE_LIMIT)
        return reader_fail(reader, node, "%sthere may be %d prefixes in all", where,
                           NUMBER_ROUTE_LIMIT);
    return check_owner(reader, node, where, prefix,
                       route_add_number(numbers, text_of(prefix), reader->realm));
}

bool read_routed_number(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    char prefix[DIAL_STRING_SIZE];
    (void)position, (void)field;
    return reader_number_prefix(reader, node, prefix) && add_number(reader, node, "", prefix);
}

static bool read_line(struct reader *reader, const yaml_node_t *node, struct text line,
                      const char *path, unsigned number)
{
    char prefix[DIAL_STRING_SIZE], where[300];
    if (number == 1 && text_starts_with(line, TEXT("\xef\xbb\xbf")))
        line = text_skip(line, 3);
    line = text_trim(line);
    bool is_foreign = memchr(line.data, 0, line.length) || memchr(line.data, '\r', line.length);
    line = text_trim(text_split(&line, '#'));
    if (!line.length && !is_foreign)
        return true;
    snprintf(where, sizeof where, "%.256s:%u: ", path, number);
    if (is_foreign)
        return reader_fail(reader, node,
                           "%ssave the file as UTF-8, with LF or CRLF at the end of each line",
                           where);
    return prefix_copy(prefix, line)
               ? add_number(reader, node, where, prefix)
               : reader_fail(reader, node, "%seach line must be " A_PREFIX, where);
}

bool read_number_file(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    char path[PATH_MAX], *line = NULL;
    size_t size = 0;
    (void)key, (void)field;
    if (!read_path(reader, node, &(struct key){.maximum = sizeof path}, path))
        return false;
    FILE *file = fopen(path, "rbe");
    bool good = file;
    uint32_t before = reader->config->policy.ibcf.numbers.count;
    ssize_t length;
    for (unsigned number = 1; good && (length = getline(&line, &size, file)) >= 0; number++)
        good = read_line(reader, node, (struct text){line, (size_t)length}, path, number);
    if (!file || ferror(file))
        good = reader_fail(reader, node, "%.256s: %s", path, strerror(errno));
    if (good && reader->config->policy.ibcf.numbers.count == before)
        reader_warn(reader, node, "the file adds no prefix");
    free(line);
    if (file)
        fclose(file);
    return good;
}

bool read_routed_domain(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    char domain[DOMAIN_NAME_SIZE] = "*";
    struct border_peer *peer = field;
    (void)position;
    if (!text_equal(reader_text(node), TEXT("*")) &&
        !(domain_copy(domain, reader_text(node)) && host_is_name(domain)))
        return reader_refuse(reader, node,
                             "a domain name, which stands for its subdomains too, or \"*\"");
    if (!peer->domain[0] && domain[0] != '*')
        memcpy(peer->domain, domain, sizeof domain);
    return check_owner(
        reader, node, "", domain,
        route_add_domain(&reader->config->policy.ibcf.domains, text_of(domain), reader->realm));
}

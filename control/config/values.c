/* Values that many sections have: paths, names and prefixes. */
#include "config/advice.h"
#include "config/sections.h"

bool reader_names_something(struct reader *reader, const yaml_node_t *node)
{
    static const char *const switches[] = {"false", "true", "no", "yes", "off", "on", "none"};
    for (size_t i = 0; reader_is_unquoted(node) && i < LENGTH_OF(switches); i++)
        if (text_equal_nocase(reader_text(node), text_of(switches[i])))
            return reader_fail(reader, node,
                               "this key takes a name, and '%s' switches nothing. Remove the key, "
                               "or put the word in quotes if it is the name",
                               switches[i]);
    return true;
}

bool resolve_path(const struct reader *reader, struct text path, char *resolved, size_t size)
{
    const char *slash = strrchr(reader->file, '/');
    int directory =
        slash && !text_starts_with(path, TEXT("/")) ? (int)(slash + 1 - reader->file) : 0;
    return snprintf(resolved, size, "%.*s%.*s", directory, reader->file, TEXT_ARGUMENTS(path)) <
           (int)size;
}

static bool has_control_character(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] < ' ' || text.data[i] == 0x7f)
            return true;
    return false;
}

bool read_path(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct text path = reader_text(node);
    if (text_starts_with(path, TEXT("~")) || text_starts_with(path, TEXT("$")) ||
        text_holds(path, "${") || text_holds(path, "/$"))
        return reader_refuse(reader, node, "a path: ~ and variables are not expanded");
    if (has_control_character(path) || reader_is_folded(node))
        return reader_refuse(reader, node, "a path on one line");
    if (!path.length || !resolve_path(reader, path, field, key->maximum))
        return reader_refuse(reader, node, "a path");
    return reader_names_something(reader, node);
}

bool read_domain(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct text name = reader_text(node);
    (void)key;
    if (name.length && text_end(name)[-1] == '.') /* as a zone file has it */
        name.length--;
    bool has_empty_label = text_starts_with(name, TEXT(".")) || text_holds(reader_text(node), "..");
    if (has_empty_label || text_starts_with(name, TEXT("-")) || !domain_copy(field, name))
        return reader_refuse(reader, node, "a domain name");
    return reader_names_something(reader, node);
}

bool read_identifier(struct reader *reader, const yaml_node_t *node, const struct key *key,
                     void *field)
{
    (void)key;
    if (!token_copy(field, reader_text(node)))
        return reader_refuse(reader, node, "a word of up to 31 characters");
    return reader_names_something(reader, node);
}

struct ip_address prefix_with_host_bits(const struct ip_prefix *prefix, bool are_set)
{
    struct ip_address address = prefix->address;
    unsigned first = prefix->length + (ip_family(&address) == FAMILY_IPV4 ? 96U : 0U);
    for (unsigned bit = first; bit < 128; bit++) {
        uint8_t mask = (uint8_t)(0x80U >> bit % 8);
        if (are_set)
            address.bytes[bit / 8] |= mask;
        else
            address.bytes[bit / 8] &= (uint8_t)~mask;
    }
    return address;
}

bool reader_prefix(struct reader *reader, const yaml_node_t *node, struct ip_prefix *prefix)
{
    if (!ip_prefix_parse(reader_text(node), prefix))
        return reader_refuse(reader, node, "an address or a prefix, like 192.0.2.0/28");
    struct ip_address network = prefix_with_host_bits(prefix, false);
    if (!ip_equal(&network, &prefix->address))
        return reader_fail(reader, node,
                           "%s/%u is a host with a mask. Write %s for that host alone, or %s/%u "
                           "for its whole network",
                           ip_string(&prefix->address).string, prefix->length,
                           ip_string(&prefix->address).string, ip_string(&network).string,
                           prefix->length);
    if (ip_is_unspecified(&network) && !text_holds(reader_text(node), "/"))
        return reader_fail(reader, node, "no host has the address %s. For any, write %s/0",
                           ip_string(&network).string, ip_string(&network).string);
    return true;
}

bool has_unbracketed_port(struct text text, uint32_t usual_port)
{
    struct ip_address address;
    uint32_t port = 0;
    const char *colon = memrchr(text.data, ':', text.length);
    return colon && text.data[0] != '[' &&
           text_to_number(text_between(colon + 1, text_end(text)), UINT16_MAX, &port) &&
           port == usual_port && ip_parse(text_between(text.data, colon), &address) &&
           ip_family(&address) == FAMILY_IPV6;
}

bool is_reserved_in(const struct ip_prefix *subnet, const struct ip_address *address)
{
    struct ip_address first = prefix_with_host_bits(subnet, false),
                      last = prefix_with_host_bits(subnet, true);
    return ip_family(address) == FAMILY_IPV4 && subnet->length < 31 &&
           (ip_equal(address, &first) || ip_equal(address, &last));
}

#include "media/rewriting/lines.h"

#include <imsedge/policy/policy.h>

/* The sender's own addresses are in the first. The gateway neither relays ECN nor takes part in it
 * (6.7.2.3.2), and it ends an optimised media route (6.7.2.4). */
static const char *const dropped[] = {
    "altc",          "source-filter",   "remote-candidates", "3ge2ae",      "ecn-capable-rtp",
    "visited-realm", "secondary-realm", "omr-codecs",        "omr-m-att",   "omr-s-att",
    "omr-m-bw",      "omr-s-bw",        "omr-s-cksum",       "omr-m-cksum", NULL};

static const char *const of_ice[] = {"candidate",   "ice-ufrag",  "ice-pwd",           "ice-lite",
                                     "ice-options", "ice-pacing", "end-of-candidates", NULL};

bool name_is_among(const char *const *names, struct text name)
{
    while (*names && !text_equal_nocase(name, text_of(*names)))
        names++;
    return *names;
}

struct text attribute_name(struct text attribute)
{
    return text_split(&attribute, ':');
}

bool attribute_is_of_ice(struct text name)
{
    return name_is_among(of_ice, name);
}

bool line_is_attribute(const struct sdp_line *line, const char *name)
{
    return line->type == 'a' && text_equal_nocase(attribute_name(line->value), text_of(name));
}

bool value_is_printable(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] < ' ' || text.data[i] > '~')
            return false;
    return true;
}

void line_put(struct builder *out, char type, struct text value)
{
    put_text(out, (struct text){(char[]){type, '='}, 2});
    put_text(out, value);
    PUT(out, "\r\n");
}

struct text lines_value(struct text lines, char type, struct text otherwise)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (line.type == type)
            return line.value;
    return otherwise;
}

struct text value_word(struct text value, unsigned position)
{
    while (position--)
        sdp_take_word(&value);
    return sdp_take_word(&value);
}

/* A gateway must not be aimed at its own host's loopback. */
static bool read_address(struct text word, struct ip_address *address)
{
    return !text_starts_with(word, TEXT("[")) && ip_parse(word, address) &&
           (ip_is_unicast(address) || ip_is_unspecified(address));
}

struct text connection_address(struct text value)
{
    struct text word = value_word(value, 2), address = text_split(&word, '/');
    if (address.length > 2 && address.data[0] == '[' && text_end(address)[-1] == ']')
        return (struct text){address.data + 1, address.length - 2};
    return address;
}

struct text line_address(const struct sdp_line *line)
{
    if (line->type == 'c')
        return connection_address(line->value);
    if (line_is_attribute(line, "rtcp"))
        return value_word(line->value, 3);
    if (line_is_attribute(line, "candidate"))
        return value_word(line->value, 4);
    return TEXT("");
}

void connection_put(struct builder *out, const struct ip_address *address)
{
    put_string(out, ip_family(address) == FAMILY_IPV4 ? "c=IN IP4 " : "c=IN IP6 ");
    put_address(out, address);
    PUT(out, "\r\n");
}

enum family connection_family(struct text connection)
{
    return text_equal_nocase(value_word(connection, 1), TEXT("IP6")) ? FAMILY_IPV6 : FAMILY_IPV4;
}

bool connection_names_nothing(struct text connection)
{
    return name_is_in(connection_address(connection), TEXT("invalid"));
}

bool connection_read(struct text lines, struct text session, struct ip_address *address)
{
    struct text connection = lines_value(lines, 'c', lines_value(session, 'c', TEXT("")));
    if (!connection_names_nothing(connection))
        return read_address(connection_address(connection), address);
    return ip_parse(connection_family(connection) == FAMILY_IPV4 ? TEXT("0.0.0.0") : TEXT("::"),
                    address);
}

bool media_is_over_udp(const struct sdp_media *media)
{
    struct text protocol = media->protocol, first = text_split(&protocol, '/');
    return text_equal_nocase(first, TEXT("RTP")) || text_equal_nocase(first, TEXT("UDP")) ||
           text_equal_nocase(first, TEXT("udptl"));
}

bool media_is_relayed(const struct sdp_media *media)
{
    return media->port && media_is_over_udp(media);
}

bool media_is_secure(const struct sdp_media *media)
{
    return text_holds_nocase(media->protocol, TEXT("SAVP"));
}

bool media_has_feedback(const struct sdp_media *media)
{
    return text_holds_nocase(media->protocol, TEXT("AVPF"));
}

bool line_may_pass(const struct sdp_line *line)
{
    bool is_kept_attribute =
        line->type == 'a' && !name_is_among(dropped, attribute_name(line->value));
    if (line->type != 'b' && !is_kept_attribute)
        return false;
    struct text address = line_address(line);
    return value_is_printable(line->value) &&
           (!address.length || read_address(address, &(struct ip_address){{0}}));
}

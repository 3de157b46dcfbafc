/* Changes that make a party's SDP one that can be anchored. */
#include "media/rewriting/lines.h"

static struct media_name name_in(struct text connection)
{
    struct text host = connection_address(connection);
    bool is_word = sip_span(host.data, text_end(host), &sip_host_chars) == text_end(host);
    bool is_name = host.length && is_word && !ascii_is_digit(text_end(host)[-1]);
    if (!is_name || connection_names_nothing(connection))
        host = TEXT("");
    return (struct media_name){host, connection_family(connection)};
}

struct media_name rewriting_first_name(struct text sdp)
{
    struct text common = lines_value(sdp_take_section(&sdp), 'c', TEXT(""));
    struct media_name name = {TEXT(""), FAMILY_IPV4};
    for (struct sdp_media media; !name.host.length && sdp_media_take(&sdp, &media);)
        if (media_is_relayed(&media))
            name = name_in(lines_value(media.lines, 'c', common));
    return name;
}

void rewriting_resolve(struct builder *out, struct text sdp, struct media_name name,
                       const struct ip_address *address)
{
    for (struct sdp_line line; sdp_line_next(&sdp, &line);) {
        if (line.type == 'c' && name_in(line.value).family == name.family &&
            text_equal_nocase(connection_address(line.value), name.host))
            connection_put(out, address);
        else
            put_text(out, line.whole);
    }
}

static unsigned count_streams(struct text sdp)
{
    unsigned count = 0;
    for (struct sdp_line line; sdp_line_next(&sdp, &line);)
        count += line.type == 'm';
    return count;
}

/* The last line of all may lack its end. */
static void put_lines(struct builder *out, struct text lines)
{
    put_text(out, lines);
    if (lines.length && text_end(lines)[-1] != '\n')
        PUT(out, "\r\n");
}

bool rewriting_align(struct builder *out, struct text answer, struct text offer)
{
    if (count_streams(answer) == count_streams(offer) || !sdp_is_recognisable(answer))
        return false;
    put_lines(out, sdp_take_section(&answer));
    sdp_take_section(&offer);
    struct sdp_media offered, answered;
    while (sdp_media_take(&offer, &offered)) {
        struct text rest = answer;
        bool is_answered = sdp_media_take(&rest, &answered) &&
                           text_equal_nocase(answered.kind, offered.kind) &&
                           (offered.port || !answered.port);
        if (is_answered) {
            put_lines(out, text_between(answer.data, rest.data));
            answer = rest;
        } else {
            sdp_put_media_line(out, &offered, 0);
        }
    }
    while (answer.length)
        if (!sdp_media_take(&answer, &answered) || answered.port)
            return false;
    return true;
}

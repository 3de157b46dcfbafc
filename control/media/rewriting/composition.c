/* The SDP that goes on, from the party's and the gateway's. */
#include "media/rewriting/lines.h"

/* These have no place for a host but the gateway. */
static const char *const harmless[] = {"rtpmap",
                                       "fmtp",
                                       "ptime",
                                       "maxptime",
                                       "sendrecv",
                                       "sendonly",
                                       "recvonly",
                                       "inactive",
                                       "rtcp",
                                       "rtcp-mux",
                                       "rtcp-fb",
                                       "rtcp-rsize",
                                       "rtcp-xr",
                                       "curr",
                                       "des",
                                       "conf",
                                       "crypto",
                                       "fingerprint",
                                       "setup",
                                       "mid",
                                       "framerate",
                                       "framesize",
                                       "imageattr",
                                       "extmap",
                                       "content",
                                       "tcap",
                                       "pcfg",
                                       "acfg",
                                       "silenceSupp",
                                       "bw-info",
                                       "3gpp_sync_info",
                                       "3gpp_mtsi_app_adapt",
                                       NULL};

/* Those of MSRP (RFC 4975, 5547, 6714 and 7701) and BFCP (RFC 8856). Only "path" has hosts. */
static const char *const of_streams_over_tcp[] = {"path",
                                                  "accept-types",
                                                  "accept-wrapped-types",
                                                  "max-size",
                                                  "connection",
                                                  "msrp-cema",
                                                  "chatroom",
                                                  "file-selector",
                                                  "file-transfer-id",
                                                  "file-disposition",
                                                  "file-date",
                                                  "file-range",
                                                  "floorctrl",
                                                  "confid",
                                                  "userid",
                                                  "floorid",
                                                  "bfcpver",
                                                  NULL};

/* rtpengine offers twelve, and TS 33.328 asks for this one. A call keeps the one that it has. */
static bool is_wanted_suite(const struct composition *composition, struct text crypto)
{
    struct text suite = value_word(crypto, 1), lines = composition->earlier;
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (line_is_attribute(&line, "crypto") && text_equal(value_word(line.value, 1), suite))
            return true;
    return text_equal(suite, TEXT("AES_CM_128_HMAC_SHA1_80"));
}

enum keys { KEYS_NONE, KEYS_ALL, KEYS_OURS, KEYS_UNRELAYED /* all, of a stream over TCP */ };

static void compose_lines(struct builder *out, const struct composition *composition,
                          struct text lines, char type, enum keys keys)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        struct text name = attribute_name(line.value);
        if (line.type != type || !line_may_pass(&line))
            continue;
        if (keys == KEYS_NONE && text_holds_nocase(line.value, TEXT("inline:")))
            continue;
        if (keys == KEYS_OURS && line_is_attribute(&line, "crypto") &&
            !is_wanted_suite(composition, line.value))
            continue;
        if (!composition->is_secret || type == 'b' || name_is_among(harmless, name) ||
            attribute_is_of_ice(name) ||
            (keys == KEYS_UNRELAYED && name_is_among(of_streams_over_tcp, name)) ||
            text_starts_with(name, TEXT("T38")))
            line_put(out, type, line.value);
    }
}

/* Of "msrp://user@host:port/session;tcp". */
static struct text host_of_path(struct text uri)
{
    text_split(&uri, '/');
    text_split(&uri, '/');
    uri = text_split(&uri, '/');
    uri = text_split(&uri, ';');
    if (memchr(uri.data, '@', uri.length))
        text_split(&uri, '@');
    if (!text_starts_with(uri, TEXT("[")))
        return text_split(&uri, ':');
    uri = text_skip(uri, 1);
    return text_split(&uri, ']');
}

static bool shows_secret(const struct composition *composition, const struct sdp_media *media,
                         struct text connection)
{
    if (!composition->is_secret)
        return false;
    bool shows = composition->is_secret(connection_address(connection), composition->context);
    struct text lines = media->lines;
    for (struct sdp_line line; !shows && sdp_line_next(&lines, &line);) {
        struct text address = line_address(&line);
        if (address.length)
            shows = composition->is_secret(address, composition->context);
        struct text path = line_is_attribute(&line, "path") ? line.value : TEXT("");
        for (struct text uri; (uri = sdp_take_word(&path)).length;)
            shows |= composition->is_secret(host_of_path(uri), composition->context);
    }
    return shows;
}

/* As for MSRP, which the gateway cannot relay: it goes as it is, or not at all. */
static void compose_unrelayed(struct builder *out, const struct composition *composition,
                              const struct sdp_media *media, struct text session)
{
    struct text connection = lines_value(media->lines, 'c', lines_value(session, 'c', TEXT("")));
    bool passes = media->port && !media_is_over_udp(media) && connection.length &&
                  value_is_printable(connection) && !shows_secret(composition, media, connection);
    sdp_put_media_line(out, media, passes ? media->port : 0);
    if (!passes)
        return;
    line_put(out, 'c', connection);
    compose_lines(out, composition, media->lines, 'b', KEYS_ALL);
    compose_lines(out, composition, media->lines, 'a', KEYS_UNRELAYED);
}

/* The gateway gives all streams one profile, and each is to keep its own kind of feedback. */
static void compose_relayed(struct builder *out, const struct composition *composition,
                            const struct sdp_media *original, struct sdp_media *relayed,
                            const struct ip_address *address)
{
    static const char *const profiles[2][2] = {{"RTP/AVP", "RTP/AVPF"}, {"RTP/SAVP", "RTP/SAVPF"}};
    bool applies_srtp =
        composition->is_offer && media_is_secure(relayed) && !media_is_secure(original);
    if (text_starts_with(relayed->protocol, TEXT("RTP/")))
        relayed->protocol =
            text_of(profiles[media_is_secure(relayed)][media_has_feedback(original)]);
    sdp_put_media_line(out, relayed, relayed->port);
    if (address)
        connection_put(out, address);
    compose_lines(out, composition, relayed->lines, 'b', KEYS_NONE);
    enum keys keys = media_is_secure(relayed) ? KEYS_ALL : KEYS_NONE;
    compose_lines(out, composition, relayed->lines, 'a', applies_srtp ? KEYS_OURS : keys);
    if (applies_srtp) /* 6.7.2.2 */
        PUT(out, "a=3ge2ae:applied\r\n");
}

/* The first that a stream has, for the session's "c=". */
static struct ip_address leading_address(struct text sdp)
{
    struct text session = sdp_take_section(&sdp);
    struct ip_address address;
    for (struct sdp_media media; sdp_media_take(&sdp, &media);)
        if (media.port && connection_read(media.lines, session, &address))
            return address;
    return ip_from_ipv4("\0\0\0\0");
}

bool rewriting_compose(struct builder *out, const struct composition *composition)
{
    struct text originals = composition->original, relays = composition->relayed;
    struct text own_session = sdp_take_section(&originals), session = sdp_take_section(&relays);
    struct ip_address leading = leading_address(composition->relayed), address;
    PUT(out, "s=-\r\n");
    connection_put(out, &leading);
    compose_lines(out, composition, own_session, 'b', KEYS_NONE);
    PUT(out, "t=0 0\r\n");
    compose_lines(out, composition, session, 'a', KEYS_NONE);
    for (struct sdp_media original, relayed; sdp_media_take(&originals, &original);) {
        bool has_match = sdp_media_take(&relays, &relayed);
        if (media_is_relayed(&original) &&
            (!has_match || !text_equal_nocase(original.kind, relayed.kind)))
            return false;
        if (!media_is_relayed(&original) || !relayed.port)
            compose_unrelayed(out, composition, &original, own_session);
        else if (media_is_over_udp(&relayed) && connection_read(relayed.lines, session, &address))
            compose_relayed(out, composition, &original, &relayed,
                            ip_equal(&address, &leading) ? NULL : &address);
        else
            return false;
    }
    return !relays.length;
}

void rewriting_put_origin(struct builder *out, struct sdp_origin origin)
{
    PUT(out, "v=0\r\no=- ");
    put_number(out, origin.session);
    PUT(out, " ");
    put_number(out, origin.version);
    put_string(out, origin.family == FAMILY_IPV4 ? " IN IP4 127.0.0.1\r\n" : " IN IP6 ::1\r\n");
}

#include "media/rewriting.h"

#include <imsedge/policy/policy.h>
#include <imsedge/policy/qos.h>

#include "sip/sdp.h"

/* The sender's own addresses are in the first. The gateway neither relays ECN nor takes part in it
 * (6.7.2.3.2), and it ends an optimised media route (6.7.2.4). */
static const char *const dropped[] = {
    "altc",          "source-filter",   "remote-candidates", "3ge2ae",      "ecn-capable-rtp",
    "visited-realm", "secondary-realm", "omr-codecs",        "omr-m-att",   "omr-s-att",
    "omr-m-bw",      "omr-s-bw",        "omr-s-cksum",       "omr-m-cksum", NULL};

static const char *const of_ice[] = {"candidate",   "ice-ufrag",  "ice-pwd",           "ice-lite",
                                     "ice-options", "ice-pacing", "end-of-candidates", NULL};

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

static bool is_among(const char *const *names, struct text name)
{
    while (*names && !text_equal_nocase(name, text_of(*names)))
        names++;
    return *names;
}

static struct text name_of(struct text attribute)
{
    return text_split(&attribute, ':');
}

static bool is_attribute(const struct sdp_line *line, const char *name)
{
    return line->type == 'a' && text_equal_nocase(name_of(line->value), text_of(name));
}

static bool is_printable(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] < ' ' || text.data[i] > '~')
            return false;
    return true;
}

static void put_line(struct builder *out, char type, struct text value)
{
    put_text(out, (struct text){(char[]){type, '='}, 2});
    put_text(out, value);
    PUT(out, "\r\n");
}

/* The first line of a type, or `otherwise`. */
static struct text value_in(struct text lines, char type, struct text otherwise)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (line.type == type)
            return line.value;
    return otherwise;
}

static struct text word_at(struct text value, unsigned position)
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

/* Of a "c=" line. Some write a TTL after any address, or IPv6 in brackets. */
static struct text connection_address(struct text value)
{
    struct text word = word_at(value, 2), address = text_split(&word, '/');
    if (address.length > 2 && address.data[0] == '[' && text_end(address)[-1] == ']')
        return (struct text){address.data + 1, address.length - 2};
    return address;
}

/* Empty if the line names none. */
static struct text address_in(const struct sdp_line *line)
{
    if (line->type == 'c')
        return connection_address(line->value);
    if (is_attribute(line, "rtcp"))
        return word_at(line->value, 3);
    if (is_attribute(line, "candidate"))
        return word_at(line->value, 4);
    return TEXT("");
}

static void put_connection(struct builder *out, const struct ip_address *address)
{
    put_string(out, ip_family(address) == FAMILY_IPV4 ? "c=IN IP4 " : "c=IN IP6 ");
    put_address(out, address);
    PUT(out, "\r\n");
}

static enum family family_in(struct text connection)
{
    return text_equal_nocase(word_at(connection, 1), TEXT("IP6")) ? FAMILY_IPV6 : FAMILY_IPV4;
}

/* RFC 6157 4.1. */
static bool names_nothing(struct text connection)
{
    return name_is_in(connection_address(connection), TEXT("invalid"));
}

static bool connection_of(struct text lines, struct text session, struct ip_address *address)
{
    struct text connection = value_in(lines, 'c', value_in(session, 'c', TEXT("")));
    if (!names_nothing(connection))
        return read_address(connection_address(connection), address);
    return ip_parse(family_in(connection) == FAMILY_IPV4 ? TEXT("0.0.0.0") : TEXT("::"), address);
}

static bool is_over_udp(const struct sdp_media *media)
{
    struct text protocol = media->protocol, first = text_split(&protocol, '/');
    return text_equal_nocase(first, TEXT("RTP")) || text_equal_nocase(first, TEXT("UDP")) ||
           text_equal_nocase(first, TEXT("udptl"));
}

static bool is_relayed(const struct sdp_media *media)
{
    return media->port && is_over_udp(media);
}

static bool is_secure(const struct sdp_media *media)
{
    return text_holds_nocase(media->protocol, TEXT("SAVP"));
}

static bool has_feedback(const struct sdp_media *media)
{
    return text_holds_nocase(media->protocol, TEXT("AVPF"));
}

/* Returns the direction that the lines state, or `direction`. */
static uint8_t summarize_lines(struct text lines, uint8_t direction, struct sdp_summary *summary)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        if (line.type == 'a')
            direction_parse(line.value, &direction);
        summary->has_ice |= is_attribute(&line, "ice-ufrag");
        summary->requests_edge_srtp |=
            line.type == 'a' && text_equal_nocase(line.value, TEXT("3ge2ae:requested"));
    }
    return direction;
}

static struct text first_codec(const struct sdp_media *media)
{
    struct sdp_codec codecs[RTP_PAYLOAD_TYPES];
    uint32_t type;
    if (!text_equal_nocase(media->kind, TEXT("audio")) || !sdp_codecs(media, codecs))
        return TEXT("");
    for (struct text rest = media->formats;
         text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);)
        if (!sdp_codec_is_auxiliary(codecs[type]) && is_printable(codecs[type].name))
            return codecs[type].name;
    return TEXT("");
}

bool rewriting_summarize(struct text sdp, struct sdp_summary *summary)
{
    struct text session = sdp_take_section(&sdp);
    *summary = (struct sdp_summary){0};
    uint8_t direction = summarize_lines(session, DIRECTION_BOTH, summary);
    for (struct sdp_media media; sdp.length; summary->streams++) {
        struct ip_address address;
        if (summary->streams == STREAM_LIMIT || !sdp_media_take(&sdp, &media))
            return false;
        if (!is_relayed(&media))
            continue;
        if (!is_printable(media.kind) || !connection_of(media.lines, session, &address))
            return false;
        if (summarize_lines(media.lines, direction, summary) == DIRECTION_BOTH &&
            !ip_is_unspecified(&address))
            summary->two_way |= 1U << summary->streams;
        if (!summary->relayed++)
            summary->family = ip_family(&address);
        summary->has_srtp |= is_secure(&media);
        summary->has_dtls |= text_holds_nocase(media.protocol, TEXT("TLS"));
        summary->has_feedback |= has_feedback(&media);
        if (!summary->codec.length)
            summary->codec = first_codec(&media);
    }
    return summary->streams || sdp_is_recognisable(session);
}

static struct media_name name_in(struct text connection)
{
    struct text host = connection_address(connection);
    bool is_word = sip_span(host.data, text_end(host), &sip_host_chars) == text_end(host);
    bool is_name = host.length && is_word && !ascii_is_digit(text_end(host)[-1]);
    if (!is_name || names_nothing(connection))
        host = TEXT("");
    return (struct media_name){host, family_in(connection)};
}

struct media_name rewriting_first_name(struct text sdp)
{
    struct text common = value_in(sdp_take_section(&sdp), 'c', TEXT(""));
    struct media_name name = {TEXT(""), FAMILY_IPV4};
    for (struct sdp_media media; !name.host.length && sdp_media_take(&sdp, &media);)
        if (is_relayed(&media))
            name = name_in(value_in(media.lines, 'c', common));
    return name;
}

void rewriting_resolve(struct builder *out, struct text sdp, struct media_name name,
                       const struct ip_address *address)
{
    for (struct sdp_line line; sdp_line_next(&sdp, &line);) {
        if (line.type == 'c' && name_in(line.value).family == name.family &&
            text_equal_nocase(connection_address(line.value), name.host))
            put_connection(out, address);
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

/* Of the other types, none has a meaning for the media. */
static bool may_pass(const struct sdp_line *line)
{
    bool is_kept_attribute = line->type == 'a' && !is_among(dropped, name_of(line->value));
    if (line->type != 'b' && !is_kept_attribute)
        return false;
    struct text address = address_in(line);
    return is_printable(line->value) &&
           (!address.length || read_address(address, &(struct ip_address){{0}}));
}

static void prepare_lines(struct builder *out, const struct preparation *preparation,
                          struct text lines)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (may_pass(&line) && (preparation->keeps_ice || !is_among(of_ice, name_of(line.value))) &&
            !(preparation->source && is_attribute(&line, "rtcp")))
            put_line(out, line.type, line.value);
}

static bool has_codec(const struct sdp_media *media, const struct sdp_codec *codecs,
                      struct sdp_codec wanted)
{
    uint32_t type;
    for (struct text rest = media->formats;
         text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);)
        if (codecs[type].rate == wanted.rate && text_equal_nocase(codecs[type].name, wanted.name))
            return true;
    return false;
}

/* 5.10.7.2: an answer that has a codec of the offerer's own is not transcoded, so the gateway does
 * not hear of those that we have added. Returns the formats. */
static struct text without_added(const struct sdp_media *answer, const struct sdp_media *offer,
                                 struct builder *kept)
{
    struct sdp_codec answered[RTP_PAYLOAD_TYPES], offered[RTP_PAYLOAD_TYPES];
    bool has_own = false;
    uint32_t type;
    if (!sdp_media_is_rtp(answer) || !sdp_codecs(answer, answered) || !sdp_codecs(offer, offered))
        return answer->formats;
    for (struct text rest = answer->formats;
         !kept->overflowed && text_to_number(sdp_take_word(&rest), RTP_PAYLOAD_TYPES - 1, &type);) {
        if (!has_codec(offer, offered, answered[type]))
            continue;
        has_own |= !sdp_codec_is_auxiliary(answered[type]);
        put_text(kept, (struct text){" ", kept->length > 0});
        put_number(kept, type);
    }
    return has_own && !kept->overflowed ? builder_text(kept) : answer->formats;
}

/* A gateway refuses all of an SDP for one RTP format that is no payload type. */
static struct text payload_types(struct text formats, struct builder *kept)
{
    bool is_kept[RTP_PAYLOAD_TYPES] = {0};
    uint32_t type;
    for (struct text format; (format = sdp_take_word(&formats)).length;) {
        if (!text_to_number(format, RTP_PAYLOAD_TYPES - 1, &type) || is_kept[type])
            continue;
        is_kept[type] = true;
        put_text(kept, (struct text){" ", kept->length > 0});
        put_number(kept, type);
    }
    return builder_text(kept);
}

/* Each stream gets a "c=" of its own. */
void rewriting_prepare(struct builder *out, const struct preparation *preparation)
{
    struct text sdp = preparation->sdp, offer = preparation->offer;
    struct text session = sdp_take_section(&sdp);
    sdp_take_section(&offer);
    rewriting_put_origin(out, (struct sdp_origin){0});
    PUT(out, "s=-\r\nt=0 0\r\n");
    prepare_lines(out, preparation, session);
    for (struct sdp_media media, offered; sdp_media_take(&sdp, &media);) {
        char types[4 * RTP_PAYLOAD_TYPES], formats[4 * RTP_PAYLOAD_TYPES];
        struct ip_address address = ip_from_ipv4("\0\0\0\0");
        bool relays = is_relayed(&media) && connection_of(media.lines, session, &address);
        if (sdp_media_is_rtp(&media) || !media.protocol.length)
            media.formats = payload_types(media.formats, &BUILDER_OVER(types));
        if (sdp_media_take(&offer, &offered))
            media.formats = without_added(&media, &offered, &BUILDER_OVER(formats));
        sdp_put_media_line(out, &media, relays ? media.port : 0);
        put_connection(out, preparation->source && !ip_is_unspecified(&address)
                                ? preparation->source
                                : &address);
        if (relays)
            prepare_lines(out, preparation, media.lines);
    }
}

/* rtpengine offers twelve, and TS 33.328 asks for this one. A call keeps the one that it has. */
static bool is_wanted_suite(const struct composition *composition, struct text crypto)
{
    struct text suite = word_at(crypto, 1), lines = composition->earlier;
    for (struct sdp_line line; sdp_line_next(&lines, &line);)
        if (is_attribute(&line, "crypto") && text_equal(word_at(line.value, 1), suite))
            return true;
    return text_equal(suite, TEXT("AES_CM_128_HMAC_SHA1_80"));
}

enum keys { KEYS_NONE, KEYS_ALL, KEYS_OURS, KEYS_UNRELAYED /* all, of a stream over TCP */ };

static void compose_lines(struct builder *out, const struct composition *composition,
                          struct text lines, char type, enum keys keys)
{
    for (struct sdp_line line; sdp_line_next(&lines, &line);) {
        struct text name = name_of(line.value);
        if (line.type != type || !may_pass(&line))
            continue;
        if (keys == KEYS_NONE && text_holds_nocase(line.value, TEXT("inline:")))
            continue;
        if (keys == KEYS_OURS && is_attribute(&line, "crypto") &&
            !is_wanted_suite(composition, line.value))
            continue;
        if (!composition->is_secret || type == 'b' || is_among(harmless, name) ||
            is_among(of_ice, name) ||
            (keys == KEYS_UNRELAYED && is_among(of_streams_over_tcp, name)) ||
            text_starts_with(name, TEXT("T38")))
            put_line(out, type, line.value);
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
        struct text address = address_in(&line);
        if (address.length)
            shows = composition->is_secret(address, composition->context);
        struct text path = is_attribute(&line, "path") ? line.value : TEXT("");
        for (struct text uri; (uri = sdp_take_word(&path)).length;)
            shows |= composition->is_secret(host_of_path(uri), composition->context);
    }
    return shows;
}

/* As for MSRP, which the gateway cannot relay: it goes as it is, or not at all. */
static void compose_unrelayed(struct builder *out, const struct composition *composition,
                              const struct sdp_media *media, struct text session)
{
    struct text connection = value_in(media->lines, 'c', value_in(session, 'c', TEXT("")));
    bool passes = media->port && !is_over_udp(media) && connection.length &&
                  is_printable(connection) && !shows_secret(composition, media, connection);
    sdp_put_media_line(out, media, passes ? media->port : 0);
    if (!passes)
        return;
    put_line(out, 'c', connection);
    compose_lines(out, composition, media->lines, 'b', KEYS_ALL);
    compose_lines(out, composition, media->lines, 'a', KEYS_UNRELAYED);
}

/* The gateway gives all streams one profile, and each is to keep its own kind of feedback. */
static void compose_relayed(struct builder *out, const struct composition *composition,
                            const struct sdp_media *original, struct sdp_media *relayed,
                            const struct ip_address *address)
{
    static const char *const profiles[2][2] = {{"RTP/AVP", "RTP/AVPF"}, {"RTP/SAVP", "RTP/SAVPF"}};
    bool applies_srtp = composition->is_offer && is_secure(relayed) && !is_secure(original);
    if (text_starts_with(relayed->protocol, TEXT("RTP/")))
        relayed->protocol = text_of(profiles[is_secure(relayed)][has_feedback(original)]);
    sdp_put_media_line(out, relayed, relayed->port);
    if (address)
        put_connection(out, address);
    compose_lines(out, composition, relayed->lines, 'b', KEYS_NONE);
    enum keys keys = is_secure(relayed) ? KEYS_ALL : KEYS_NONE;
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
        if (media.port && connection_of(media.lines, session, &address))
            return address;
    return ip_from_ipv4("\0\0\0\0");
}

bool rewriting_compose(struct builder *out, const struct composition *composition)
{
    struct text originals = composition->original, relays = composition->relayed;
    struct text own_session = sdp_take_section(&originals), session = sdp_take_section(&relays);
    struct ip_address leading = leading_address(composition->relayed), address;
    PUT(out, "s=-\r\n");
    put_connection(out, &leading);
    compose_lines(out, composition, own_session, 'b', KEYS_NONE);
    PUT(out, "t=0 0\r\n");
    compose_lines(out, composition, session, 'a', KEYS_NONE);
    for (struct sdp_media original, relayed; sdp_media_take(&originals, &original);) {
        bool has_match = sdp_media_take(&relays, &relayed);
        if (is_relayed(&original) &&
            (!has_match || !text_equal_nocase(original.kind, relayed.kind)))
            return false;
        if (!is_relayed(&original) || !relayed.port)
            compose_unrelayed(out, composition, &original, own_session);
        else if (is_over_udp(&relayed) && connection_of(relayed.lines, session, &address))
            compose_relayed(out, composition, &original, &relayed,
                            ip_equal(&address, &leading) ? NULL : &address);
        else
            return false;
    }
    return !relays.length;
}

bool rewriting_has_address(struct text sdp,
                           bool (*chosen)(const struct ip_address *address, const void *context),
                           const void *context)
{
    struct ip_address address;
    for (struct sdp_line line; sdp_line_next(&sdp, &line);)
        if (ip_parse(address_in(&line), &address) && chosen(&address, context))
            return true;
    return false;
}

static bool is_address(const struct ip_address *address, const void *wanted)
{
    return ip_equal(address, wanted);
}

/* Read as leniently as a gateway might: by its leading digits, and in 16 bits. */
static uint16_t port_in(struct text word)
{
    uint16_t port = 0;
    word = text_skip(word, text_starts_with(word, TEXT("+")));
    for (size_t i = 0; i < word.length && word.data[i] >= '0' && word.data[i] <= '9'; i++)
        port = (uint16_t)(port * 10 + word.data[i] - '0');
    return port;
}

/* Empty if the line names none. */
static struct text port_named_by(const struct sdp_line *line)
{
    if (line->type == 'm')
        return word_at(line->value, 1);
    struct text value = line->value;
    text_split(&value, ':');
    if (is_attribute(line, "rtcp"))
        return word_at(value, 0);
    if (is_attribute(line, "candidate"))
        return word_at(value, 5);
    return TEXT("");
}

bool rewriting_names(struct text sdp, const struct endpoint *place)
{
    if (!rewriting_has_address(sdp, is_address, &place->address))
        return false;
    for (struct sdp_line line; sdp_line_next(&sdp, &line);) {
        uint16_t port = port_in(port_named_by(&line));
        if (port == place->port || (line.type == 'm' && port + 1 == place->port))
            return true;
    }
    return false;
}

static uint64_t long_number(struct text word)
{
    enum { DIGITS = 19 };
    uint64_t number = 0;
    for (size_t i = word.length > DIGITS ? word.length - DIGITS + 1 : 0; i < word.length; i++)
        number = number * 10 + (uint8_t)(word.data[i] - '0') % 10;
    return number;
}

struct sdp_origin rewriting_origin(struct text sdp)
{
    struct text origin = value_in(sdp, 'o', TEXT(""));
    return (struct sdp_origin){long_number(word_at(origin, 1)), long_number(word_at(origin, 2)),
                               FAMILY_IPV4};
}

void rewriting_put_origin(struct builder *out, struct sdp_origin origin)
{
    PUT(out, "v=0\r\no=- ");
    put_number(out, origin.session);
    PUT(out, " ");
    put_number(out, origin.version);
    put_string(out, origin.family == FAMILY_IPV4 ? " IN IP4 127.0.0.1\r\n" : " IN IP6 ::1\r\n");
}

/* A phone's stream over TLS, through a whole node's TCP. However it is cut into records and
 * segments, it must yield the frames that it has in one piece, and none from a changed record on.
 *
 * The input is a byte of choices, four for the sizes of records, four for those of segments, two
 * for the bit to change, and the stream. */
#include <openssl/err.h>

#include <imsedge/policy/tls_context.h>

#include "net/ip.h"
#include "testbed.h"

enum { IS_TLS_1_2 = 1, IS_CHANGED = 2, SAYS_GOODBYE = 4, IS_NOT_TLS = 8 };
enum {
    OWN_PORT = 7001,
    TLS_PORT = 5061,
    SEGMENT_SIZE = 1400,
    ODD_PIECES = 48,
    WIRE_SIZE = 1 << 18
};

struct frames {
    uint64_t hash;
    unsigned pings;
};

struct client {
    struct testbed *bed;
    struct party *party;
    SSL *session;
    uint32_t next;          /* TCP's sequence number */
    uint32_t segment_sizes; /* one in each byte */
    unsigned segments;
    struct builder unsent;
};

static struct frames arrived;

static void note(struct frames *frames, struct text text, unsigned cause)
{
    frames->hash = fingerprint_mix(frames->hash + 1 + cause, XXH3_64bits(text.data, text.length));
}

/* In the proxy's place. */
static void note_arrival(struct streams *streams, struct rte_mbuf *packet)
{
    (void)streams;
    REQUIRE(datagram_of(packet)->is_tls);
    note(&arrived, packet_text(packet), datagram_of(packet)->fault);
    rte_pktmbuf_free(packet);
}

static struct frames frames_in(struct framing *framing, struct text stream)
{
    struct frames frames = {0};
    struct framer framer = {0};
    struct text copy = copy_of(stream, SIP_PADDING), rest = copy;
    for (struct frame frame = {0}; rest.length && frame.kind != FRAME_FAULT;) {
        frame = framer_next(framing, &framer, &rest);
        frames.pings += frame.kind == FRAME_PING;
        if (frame.text.length)
            note(&frames, frame.text, frame.cause);
    }
    bytes_clear(framing->chunks, &framer.held);
    copy_free(copy);
    return frames;
}

static const struct config *tls_config(void)
{
    static struct config config;
    if (config.settings.workers)
        return &config;
    testbed_load(&config, 0, "");
    fix_randomness();
    struct tls_settings *settings = &config.settings.interfaces[0].tls;
    settings->port = TLS_PORT;
    SSL_CTX *context = tls_context_create(settings, &(struct failure){0});
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    X509 *certificate = X509_new();
    REQUIRE(context && key && certificate && X509_set_pubkey(certificate, key) &&
            ASN1_TIME_set(X509_getm_notBefore(certificate), 0) &&
            ASN1_TIME_set(X509_getm_notAfter(certificate), INT32_MAX) &&
            X509_sign(certificate, key, NULL) && SSL_CTX_use_certificate(context, certificate) &&
            SSL_CTX_use_PrivateKey(context, key));
    X509_free(certificate);
    EVP_PKEY_free(key);
    config.policy.tls_contexts[0] = context;
    return &config;
}

/* Only the first pieces are small, so that a run is short. */
static size_t size_of_piece(uint32_t sizes, unsigned number, size_t limit)
{
    size_t byte = sizes >> number % 4 * 8 & UINT8_MAX;
    size_t size = byte < 128 ? byte + 1 : (byte - 127) * 128;
    return number < ODD_PIECES && size < limit ? size : limit;
}

static void send_segment(struct client *client, uint8_t flags, struct text payload)
{
    char storage[TCP_HEADER_SIZE + SEGMENT_SIZE] = {0};
    uint8_t *header = (uint8_t *)storage;
    struct builder out = {storage, TCP_HEADER_SIZE, sizeof storage, false};
    struct builder *heard = client->party->stream;
    write_16(header, OWN_PORT);
    write_16(header + 2, TLS_PORT);
    write_32(header + 4, client->next);
    write_32(header + 8, client->party->conversations[0].node_next);
    header[12] = TCP_HEADER_SIZE / 4 << 4;
    header[13] = flags;
    write_16(header + 14, UINT16_MAX);
    put_text(&out, payload);
    client->next += (uint32_t)payload.length + (flags == TCP_SYN);
    client->bed->worker.next_handshake = 0; /* which goes by the real clock */
    send_packet(client->bed, client->party,
                (struct packet){IPPROTO_TCP, .payload = builder_text(&out)});
    BIO_write(SSL_get_rbio(client->session), heard->data, (int)heard->length);
    heard->length = 0;
}

/* Returns what OpenSSL has written, which is now the end of `unsent`. */
static struct text collect(struct client *client)
{
    BIO *written = SSL_get_wbio(client->session);
    size_t length = BIO_ctrl_pending(written);
    char *place = builder_claim(&client->unsent, length);
    REQUIRE(place && (!length || BIO_read(written, place, (int)length) == (int)length));
    return (struct text){place, length};
}

static void flush(struct client *client)
{
    collect(client);
    for (struct text rest = builder_text(&client->unsent); rest.length;) {
        size_t size = size_of_piece(client->segment_sizes, client->segments++, SEGMENT_SIZE);
        send_segment(client, TCP_ACK, take_text(&rest, size));
    }
    client->unsent.length = 0;
}

/* In TLS 1.3 the client's last step stays unsent, and so goes with its first records. */
static void shake_hands(struct client *client)
{
    for (unsigned flights = 0; SSL_connect(client->session) != 1; flights++) {
        REQUIRE(flights < 2);
        flush(client);
    }
    collect(client);
    client->segments = 0;
}

/* Returns the part of the stream that comes before any changed record. */
static struct text write_records(struct client *client, struct text stream, uint32_t sizes,
                                 const uint32_t *changed_bit)
{
    struct text sound = stream, rest = stream;
    for (unsigned number = 0; rest.length; number++) {
        struct text piece = take_text(&rest, size_of_piece(sizes, number, TLS_RECORD_LIMIT));
        REQUIRE(SSL_write(client->session, piece.data, (int)piece.length) == (int)piece.length);
        struct text record = collect(client);
        REQUIRE(record.length > 0);
        if (changed_bit && number == *changed_bit >> 12) {
            ((uint8_t *)record.data)[*changed_bit / 8 % record.length] ^= 1 << *changed_bit % 8;
            sound = text_between(stream.data, piece.data);
        }
    }
    return sound;
}

static unsigned count_pongs(struct client *client)
{
    char plain[8];
    unsigned pongs = 0;
    for (int length; (length = SSL_read(client->session, plain, sizeof plain)) > 0; pongs++)
        REQUIRE(text_equal((struct text){plain, (size_t)length}, TEXT("\r\n")));
    ERR_clear_error();
    return pongs;
}

static SSL *open_session(uint8_t choices)
{
    static SSL_CTX *context;
    REQUIRE(context || (context = SSL_CTX_new(TLS_client_method())));
    SSL *session = SSL_new(context);
    REQUIRE(session);
    SSL_set_max_proto_version(session, choices & IS_TLS_1_2 ? TLS1_2_VERSION : TLS1_3_VERSION);
    SSL_set_bio(session, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    return session;
}

void fuzz_tls(struct text input)
{
    enum { PONGS_IN_WINDOW = 32 };
    static char unsent[WIRE_SIZE], heard[WIRE_SIZE];
    const struct audit *audit = audit_begin_with(tls_config());
    struct streams *streams = &audit->bed->worker.transport.streams;
    struct builder from_node = BUILDER_OVER(heard);
    uint8_t choices = take_byte(&input);
    uint32_t record_sizes = take_number(&input, 4), segment_sizes = take_number(&input, 4);
    uint32_t changed_bit = take_number(&input, 2);
    struct client client = {audit->bed, &audit->bed->parties[AGENT_PHONE], open_session(choices),
                            .segment_sizes = segment_sizes, .unsent = BUILDER_OVER(unsent)};
    struct text sound = TEXT("");
    arrived = (struct frames){0};
    streams->arrive = note_arrival;
    client.party->stream = &from_node;
    send_segment(&client, TCP_SYN, TEXT(""));
    send_segment(&client, TCP_ACK, TEXT(""));
    if (choices & IS_NOT_TLS) {
        put_text(&client.unsent, input);
    } else {
        shake_hands(&client);
        sound =
            write_records(&client, input, record_sizes, choices & IS_CHANGED ? &changed_bit : NULL);
        if (choices & SAYS_GOODBYE)
            SSL_shutdown(client.session);
    }
    flush(&client);
    send_segment(&client, TCP_ACK, TEXT(""));

    struct frames expected = frames_in(&streams->framing, sound);
    REQUIRE(arrived.hash == expected.hash);
    if (!(choices & (IS_NOT_TLS | SAYS_GOODBYE)) && expected.pings <= PONGS_IN_WINDOW)
        REQUIRE(count_pongs(&client) == expected.pings);
    send_segment(&client, TCP_RST, TEXT(""));
    client.party->stream = NULL;
    SSL_free(client.session);
    audit_drain(audit);
    REQUIRE(!streams->handshakes && !streams->strangers);
}

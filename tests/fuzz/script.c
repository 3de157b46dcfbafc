/* What the parties do, step by step. Each step is "@@", a letter, a party's digit, and its input.
 */
#include <stdio.h>

#include "net/ip.h"
#include "testbed.h"

#define REQUEST(method, uri) \
    method " " uri " SIP/2.0\r\nVia: SIP/2.0/UDP {@};branch=z9hG4bK" method "\r\n" \
           "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: " method "\r\nCSeq: 1 " method \
           "\r\nContact: <sip:{@}>\r\n"
#define SDP \
    "Content-Type: application/sdp\r\n\r\nv=0\r\nc=IN IP4 {@}\r\nm=audio 4 RTP/AVP 8\r\n" \
    "b=AS:64\r\nm=video 6 RTP/AVP 34\r\n"

static void step_udp(struct testbed *bed, struct party *party, struct text input)
{
    send_udp(bed, party, false, template_fill(party, input));
}

static void step_protected(struct testbed *bed, struct party *party, struct text input)
{
    send_udp(bed, party, true, template_fill(party, input));
}

static void step_wait(struct testbed *bed, struct party *party, struct text input)
{
    static const uint32_t times[] = {16,    250,   600,    2100,   6000,
                                     17000, 33000, 130000, 700000, 13 * 3600000};
    (void)party;
    testbed_wait(bed, times[(uint8_t)(take_byte(&input) - '0') % LENGTH_OF(times)]);
}

static void step_heap_fails(struct testbed *bed, struct party *party, struct text input)
{
    (void)party;
    bed->failing_allocation = bed->allocations + 1 + take_byte(&input) % 16;
}

static void step_buffers_fail(struct testbed *bed, struct party *party, struct text input)
{
    (void)party;
    bed->device.failing_request = bed->device.buffers_asked + 1 + take_byte(&input) % 4;
}

static void step_register(struct testbed *bed, struct party *party, struct text input)
{
    struct party *core = &bed->parties[AGENT_CORE];
    char storage[512];
    struct builder out = BUILDER_OVER(storage);
    (void)input;
    step_udp(bed, party, TEXT(REQUEST("REGISTER", "sip:ims.example.org") "\r\n"));
    PUT(&out, "SIP/2.0 200 OK\r\n{=REGISTER}Service-Route: <sip:orig@198.18.2.2;lr>\r\n"
              "P-Associated-URI: <sip:+15550100101@ims.example.org>, <tel:+15550100101>\r\n"
              "Contact: {Contact};expires=3600\r\n\r\n");
    step_udp(bed, core, builder_text(&out));
}

/* Up to the 401. A byte picks the suite, and whether the phone is behind NAT. */
static void step_challenge(struct testbed *bed, struct party *party, struct text input)
{
    char storage[1024];
    uint8_t choice = take_byte(&input);
    const struct suite *suite = &suites[choice % SUITE_COUNT];
    bool is_behind_nat = choice / SUITE_COUNT % 2;
    snprintf(storage, sizeof storage,
             "REGISTER sip:ims.example.org SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bKk%u\r\n"
             "From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: aka\r\nCSeq: 1 REGISTER\r\n"
             "Contact: <sip:{@}:7002>\r\nAuthorization: Digest username=\"a@b\", response=\"\"\r\n"
             "Security-Client: ipsec-3gpp;alg=%s;ealg=%s;mod=%s;spi-c=301;spi-s=302;port-c=7001;"
             "port-s=7002\r\n\r\n",
             is_behind_nat ? "10.0.0.1" : "{@}", choice, suite->alg, suite->ealg,
             is_behind_nat ? "UDP-enc-tun" : "trans");
    step_udp(bed, party, text_of(storage));
    step_udp(bed, &bed->parties[AGENT_CORE],
             TEXT("SIP/2.0 401 No\r\n{=REGISTER}WWW-Authenticate: Digest nonce=\"n\", "
                  "ck=\"abababababababababababababababab\", "
                  "ik=\"cdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcd\"\r\n\r\n"));
}

/* Up to the SDP answer, about which the PCRF has then been asked. */
static void step_invite(struct testbed *bed, struct party *party, struct text input)
{
    (void)input;
    step_udp(bed, party,
             TEXT(REQUEST("INVITE", "tel:+4930") "Route: <sip:orig@198.18.2.2;lr>\r\n" SDP));
    pcrf_grant(bed);
    step_udp(bed, &bed->parties[AGENT_CORE],
             TEXT("SIP/2.0 200 OK\r\n{=INVITE}Contact: <sip:{@}>\r\n" SDP));
}

static void step_frame(struct testbed *bed, struct party *party, struct text input)
{
    uint8_t choices = take_byte(&input);
    (void)party;
    send_frame(bed, input, choices);
}

/* An echo request, by its size, that of its fragments, and their order. It must be put together. */
static void step_fragments(struct testbed *bed, struct party *party, struct text input)
{
    static uint8_t echo[PAYLOAD_LIMIT];
    bool is_ipv4 = ip_family(&party->address) == FAMILY_IPV4;
    size_t length = 8 + take_number(&input, 2) % (sizeof echo - 8);
    size_t step = (size_t)8 * (1 + take_byte(&input)), count = (length + step - 1) / step;
    uint16_t offsets[FRAGMENTS_PER_DATAGRAM + 1];
    if (count < 2 || count > LENGTH_OF(offsets))
        return;
    for (size_t at = 0; at < length; at++)
        echo[at] = (uint8_t)(at / 8 + at);
    echo[0] = is_ipv4 ? 8 : 128;
    struct packet packet = {is_ipv4 ? IPPROTO_ICMP : IPPROTO_ICMPV6, .is_fragment = true};
    mend_checksum(party, packet.protocol, echo, length);
    bool is_sure = !bed->worker.stack.reassembly.fragments && !bed->device.failing_request;
    uint64_t before = testbed_total(bed, COUNTER_DATAGRAMS_REASSEMBLED);
    uint64_t sent = testbed_total(bed, COUNTER_PACKETS_SENT);
    for (size_t i = 0; i < count; i++)
        offsets[i] = (uint16_t)(i * step);
    bed->next_id++;
    for (size_t left = count; left; left--) {
        uint16_t *next = &offsets[take_byte(&input) % left];
        packet.offset = *next;
        packet.has_more = *next + step < length;
        packet.payload = (struct text){(const char *)echo + *next, RTE_MIN(step, length - *next)};
        *next = offsets[left - 1];
        send_packet(bed, party, packet);
    }
    bool is_whole = testbed_total(bed, COUNTER_DATAGRAMS_REASSEMBLED) > before;
    if (is_sure && is_whole && testbed_total(bed, COUNTER_PACKETS_SENT) > sent)
        REQUIRE(bed->datagram.length == length &&
                memcmp(bed->datagram.data + 4, echo + 4, length - 4) == 0);
    REQUIRE(!is_whole || !is_sure || count <= FRAGMENTS_PER_DATAGRAM);
    REQUIRE(is_whole || !is_sure || count > FRAGMENTS_PER_DATAGRAM ||
            testbed_caused(bed, CAUSE_FRAGMENT_EVICTED));
}

static size_t seal_as_it_is(struct testbed *bed, struct party *party, uint8_t *packet,
                            struct text plain)
{
    const struct esp_engine *engine = &bed->worker.engine;
    const struct suite *suite = &suites[party->set.agreement.suite];
    struct crypto_job job = {.suite = suite, .keys = &party->set.keys, .packet = packet};
    uint8_t *text = packet + crypto_job_text_offset(&job);
    size_t padded = plain.length + -plain.length % suite->block_size;
    memset(packet + ESP_HEADER_SIZE, 0, suite->iv_size + padded);
    memcpy(text, plain.data + 2, plain.length - 2);
    memcpy(text + padded - 2, plain.data, 2);
    job.length = (uint32_t)(text + padded - packet);
    engine->backend->run(engine->state, CRYPTO_SEAL, &job, 1);
    memcpy(packet + job.length, job.tag, suite->icv_size);
    return job.length + suite->icv_size;
}

/* An authentic ESP packet: choices, a step in the sequence, a position, the trailer and the text.
 * Once it is changed, cut or repeated it must not be taken. */
static void step_sealed(struct testbed *bed, struct party *party, struct text input)
{
    enum { FROM_SERVER_PORT = 1, IS_CHANGED = 2, IS_CUT = 4, IS_REPEATED = 8, JUMPS = 16 };
    static uint8_t packet[ESP_HEADROOM + PAYLOAD_LIMIT + ESP_TAILROOM];
    uint8_t choices = take_byte(&input);
    enum port_role role = choices & FROM_SERVER_PORT;
    party->set.sent[role] += (uint32_t)(int8_t)take_byte(&input) << (choices & JUMPS ? 24 : 0);
    size_t position = take_number(&input, 2);
    if (!party->set.agreement.remote.spi[!role] || input.length < 2 || input.length > 60000)
        return;
    write_32(packet, party->set.agreement.remote.spi[!role]);
    write_32(packet + 4, party->set.sent[role]);
    struct text text = {(const char *)packet, seal_as_it_is(bed, party, packet, input)};
    if (choices & IS_REPEATED)
        send_esp(bed, party, text);
    uint64_t before = testbed_total(bed, COUNTER_ESP_RECEIVED);
    packet[position % text.length] ^= choices & IS_CHANGED ? 1 << (choices >> 5) : 0;
    text.length = choices & IS_CUT ? position % text.length : text.length;
    send_esp(bed, party, text);
    if (choices & (IS_CHANGED | IS_CUT | IS_REPEATED))
        REQUIRE(testbed_total(bed, COUNTER_ESP_RECEIVED) == before);
}

/* Two bytes, with a sign. */
static uint32_t take_distance(struct text *input)
{
    return (take_number(input, 2) ^ 0x8000) - 0x8000;
}

/* A TCP segment: choices; its flags; how far its sequence and acknowledgement numbers are from the
 * right ones; its window; the number of words of options, and those; and the payload. */
static void step_segment(struct testbed *bed, struct party *party, struct text input)
{
    enum { NODE_HAS_DIALLED = 1, IS_PROTECTED = 2, IS_FROM_OTHER_PORT = 4, OWN_PORT = 7001 };
    static char storage[TCP_HEADER_LIMIT + PAYLOAD_LIMIT];
    uint8_t choices = take_byte(&input), *header = memset(storage, 0, TCP_HEADER_SIZE);
    struct conversation known = party->conversations[choices & NODE_HAS_DIALLED];
    if (!(choices & NODE_HAS_DIALLED)) {
        known.own_port = choices & IS_FROM_OTHER_PORT ? OWN_PORT + 1 + choices / 8 : OWN_PORT;
        known.node_port =
            choices & IS_PROTECTED ? esp_remote_port(&party->set, PORT_CLIENT) : SIP_DEFAULT_PORT;
    }
    write_16(header, known.own_port);
    write_16(header + 2, known.node_port);
    header[13] = take_byte(&input);
    write_32(header + 4, known.own_next + take_distance(&input));
    write_32(header + 8, known.node_next + take_distance(&input));
    write_16(header + 14, take_number(&input, 2));
    uint8_t words = take_byte(&input) % 16;
    header[12] = (uint8_t)((words + 5) << 4);
    struct builder out = {storage, TCP_HEADER_SIZE, sizeof storage, false};
    put_text(&out, take_text(&input, (size_t)4 * words));
    put_text(&out, template_fill(party, input));
    struct packet packet = {IPPROTO_TCP, .payload = builder_text(&out)};
    if (choices & IS_PROTECTED)
        send_protected(bed, party, choices & NODE_HAS_DIALLED, packet);
    else
        send_packet(bed, party, packet);
    testbed_wait(bed, 48); /* for a delayed ACK */
}

static void step_diameter(struct testbed *bed, struct party *party, struct text input)
{
    (void)party;
    pcrf_send(bed, input);
}

static void step_grant(struct testbed *bed, struct party *party, struct text input)
{
    (void)party, (void)input;
    pcrf_grant(bed);
}

/* A dialog that the node does not know may then be one of an earlier run. */
static void step_new_run(struct testbed *bed, struct party *party, struct text input)
{
    (void)party, (void)input;
    resumption_start(&bed->worker.roles.pcscf, bed->worker.roles.pcscf.epoch + 1, bed->now);
}

/* The stream is cut apart from the node, whole and in pieces. */
static void step_stream(struct testbed *bed, struct party *party, struct text input)
{
    (void)bed, (void)party;
    fuzz_framer(input);
}

static void (*const steps[128])(struct testbed *, struct party *, struct text) = {
    ['u'] = step_udp,        ['e'] = step_protected,    ['w'] = step_wait,
    ['m'] = step_heap_fails, ['b'] = step_buffers_fail, ['r'] = step_register,
    ['k'] = step_challenge,  ['i'] = step_invite,       ['f'] = step_frame,
    ['g'] = step_fragments,  ['x'] = step_sealed,       ['t'] = step_segment,
    ['d'] = step_diameter,   ['D'] = step_grant,        ['z'] = step_stream,
    ['n'] = step_new_run,
};

void script_run(struct testbed *bed, struct text script, const char *allowed)
{
    while (script.length) {
        struct text input = take_step(&script);
        uint8_t letter = take_byte(&input), digit = (uint8_t)(take_byte(&input) - '0');
        if (!letter || !strchr(allowed, letter))
            letter = (uint8_t)allowed[letter % strlen(allowed)];
        steps[letter](bed, &bed->parties[digit % AGENT_COUNT], input);
    }
}

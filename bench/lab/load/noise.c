/* Each piece of noise is one frame. */
#include "lab/load/noise.h"

#include "lab/phones/phone.h"
#include "net/ip.h"
#include "net/udp.h"

enum { LONGEST = 1400 };

static struct phone *stranger(struct noise *noise)
{
    struct phones *phones = noise->lab->phones;
    return &phones
                ->list[phones->users + chance_below(&noise->chance, phones->count - phones->users)];
}

static struct phone *user(struct noise *noise)
{
    struct phones *phones = noise->lab->phones;
    return &phones->list[chance_below(&noise->chance, phones->users)];
}

static struct outgoing random_draft(struct noise *noise, uint32_t length)
{
    struct outgoing outgoing = lab_start_message(noise->lab, length + sizeof(uint64_t));
    for (uint32_t at = 0; outgoing.packet && at < length; at += sizeof(uint64_t)) {
        uint64_t bytes = chance_next(&noise->chance);
        memcpy(outgoing.out.data + at, &bytes, sizeof bytes);
    }
    builder_claim(&outgoing.out, length);
    return outgoing;
}

static struct datagram *address(struct noise *noise, struct outgoing *outgoing,
                                const struct phone *from, uint8_t protocol)
{
    struct lab *lab = noise->lab;
    packet_set(outgoing->packet, packet_data(outgoing->packet), outgoing->out.length);
    ip_address_packet(&lab->stack, outgoing->packet, LAB_ACCESS, &lab->options->pcscf);
    datagram_of(outgoing->packet)->source = from->plain.address;
    datagram_of(outgoing->packet)->protocol = protocol;
    return datagram_of(outgoing->packet);
}

static void junk(struct noise *noise)
{
    struct outgoing outgoing = random_draft(noise, 1 + chance_below(&noise->chance, LONGEST));
    phone_send(noise->lab->phones, stranger(noise), &outgoing, -1);
}

/* An unprotected INVITE with a byte changed, which half of the time is also cut short. Its Via is
 * spared, so that a refusal comes back to the stranger. */
static void broken_sip(struct noise *noise)
{
    struct phone *from = stranger(noise);
    struct phone_values values;
    struct outgoing outgoing = lab_start_message(noise->lab, LONGEST);
    from->cseq++;
    phone_values(noise->lab->phones, from, &values);
    put_template(&outgoing.out,
                 TEXT("INVITE sip:$m@$d SIP/2.0\r\nVia: SIP/2.0/UDP $n;branch=z9hG4bK$k$q;rport\r\n"
                      "Max-Forwards: 70\r\nFrom: <sip:$m@$d>;tag=$q\r\nTo: <sip:$m@$d>\r\n"
                      "Call-ID: noise-$k$q\r\nCSeq: $q INVITE\r\nContact: "
                      "<sip:$i@$n>\r\n" SIP_NO_BODY),
                 values.values);
    uint32_t length = (uint32_t)outgoing.out.length;
    if (length) {
        char *via = memchr(outgoing.out.data, '\n', length);
        char *after_via = memmem(outgoing.out.data, length, "Max-Forwards", strlen("Max-Forwards"));
        char *damaged = outgoing.out.data + chance_below(&noise->chance, length);
        *(damaged > via && damaged < after_via ? after_via : damaged) =
            (char)chance_next(&noise->chance);
        if (chance_below(&noise->chance, 2))
            outgoing.out.length = 1 + chance_below(&noise->chance, length);
    }
    phone_send(noise->lab->phones, from, &outgoing, -1);
}

/* Of a length that the cipher allows, so that only the ICV gives it away. With a set, its sequence
 * number is far enough ahead to shut the phone out if the window moved for it. */
static void send_esp(struct noise *noise, const struct phone *from, const struct esp_set *set)
{
    const struct suite *suite = &suites[noise->lab->options->suite];
    uint32_t overhead = (uint32_t)ESP_HEADER_SIZE + suite->iv_size + suite->icv_size;
    struct outgoing outgoing =
        random_draft(noise, overhead + 16 * (1 + chance_below(&noise->chance, LONGEST / 16 - 1)));
    if (!outgoing.packet)
        return;
    if (set) {
        write_32(packet_data(outgoing.packet), set->agreement.remote.spi[PORT_SERVER]);
        write_32(packet_data(outgoing.packet) + 4, set->sent[PORT_CLIENT] + 1000);
    }
    address(noise, &outgoing, from, IPPROTO_ESP);
    ip_output(&noise->lab->stack, outgoing.packet);
}

static void unknown_spi(struct noise *noise)
{
    send_esp(noise, stranger(noise), NULL);
}

static void forged_esp(struct noise *noise)
{
    const struct phone *from = user(noise);
    send_esp(noise, from, phone_set(noise->lab->phones, from, from->set_in_use));
}

/* The first, a middle or the last one of a datagram whose others never come. */
static void stray_fragment(struct noise *noise)
{
    struct chance *chance = &noise->chance;
    struct outgoing outgoing = random_draft(noise, 8 * (1 + chance_below(chance, LONGEST / 8)));
    if (!outgoing.packet)
        return;
    struct datagram *datagram = address(
        noise, &outgoing, chance_below(chance, 2) ? user(noise) : stranger(noise), IPPROTO_ESP);
    uint32_t place = chance_below(chance, 3);
    datagram->is_fragment = true;
    datagram->fragment_offset = (uint16_t)(place * LONGEST);
    datagram->more_fragments = place < 2;
    ip_output(&noise->lab->stack, outgoing.packet);
}

static void abandoned_register(struct noise *noise)
{
    phone_register_in_vain(noise->lab->phones, stranger(noise));
}

#define AS_KIND(name) {#name, name},
static const struct {
    const char *name;
    void (*send)(struct noise *noise);
} kinds[NOISE_COUNT] = {NOISE_LIST(AS_KIND)};

void noise_start(struct noise *noise, struct lab *lab)
{
    *noise = (struct noise){.lab = lab,
                            .chance = chance_seeded(lab->options->seed, CHANCE_NOISE),
                            .frames_before = lab->wire.sent};
}

void noise_turn(struct noise *noise)
{
    const struct lab *lab = noise->lab;
    double share = lab->options->noise / 100;
    double others = (double)(lab->wire.sent - noise->frames_before) - (double)noise->total;
    for (unsigned sent = 0; sent < 4 * BURST && (double)noise->total * (1 - share) < others * share;
         sent++) {
        /* With GIBA a stranger's REGISTER would succeed. It is the last kind. */
        uint32_t kind = chance_below(&noise->chance, NOISE_COUNT - lab->options->giba);
        kinds[kind].send(noise);
        noise->sent[kind]++;
        noise->total++;
    }
}

json_t *noise_describe(const struct noise *noise)
{
    json_t *result = json_object();
    for (size_t kind = 0; kind < NOISE_COUNT; kind++)
        json_object_set_new(result, kinds[kind].name, json_integer((json_int_t)noise->sent[kind]));
    return result;
}

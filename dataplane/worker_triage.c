/* Drops new work as it comes off the device, before it is reassembled, authenticated or parsed.
 * Only what is surely an ordinary new call or a stranger's non-emergency goes, and only over UDP,
 * whose sender will try again. Anything in doubt is left to admission.c.
 *
 * Inside ESP a copy of the packet's start is deciphered, without its integrity check. A forger
 * gains nothing by that: his packet would be dropped in silence either way. */
#include "worker.h"

#include "net/ip.h"
#include "net/udp.h"
#include "pcscf/precedence.h"

/* Enough of a request to reach its To header, in whole blocks of any cipher. */
enum { GLIMPSE_SIZE = 768, LONGEST_IV = 16 };

struct glimpse {
    unsigned position; /* in the burst */
    const struct sa_slot *slot;
    uint8_t copy[ESP_HEADER_SIZE + LONGEST_IV + GLIMPSE_SIZE + SIP_PADDING];
};

static uint64_t fragment_name(const struct worker *worker, const struct datagram *datagram)
{
    return fingerprint_address(&worker->stack.key,
                               (uint64_t)datagram->interface << 32 | datagram->fragment_id,
                               &datagram->source);
}

static void discard(struct burst *burst, unsigned position)
{
    rte_pktmbuf_free(burst->packets[position]);
    burst->packets[position] = NULL;
}

/* Its other fragments would only crowd the reassembly table. Mostly there is one, and it is next.
 */
static void shed(struct worker *worker, struct burst *burst, unsigned position)
{
    struct rte_mbuf *packet = burst->packets[position];
    struct rte_mbuf *next = position + 1 < burst->count ? burst->packets[position + 1] : NULL;
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->is_fragment && next && fragments_are_pair(packet, next)) {
        discard(burst, position + 1);
    } else if (datagram->is_fragment) {
        uint64_t name = fragment_name(worker, datagram);
        worker->shed_datagrams[name % SHED_DATAGRAMS] = name;
    }
    count_only(&worker->counters, CAUSE_OVERLOAD_DROPPED, &datagram->source);
    discard(burst, position);
}

static bool is_rest_of_shed(struct worker *worker, const struct datagram *datagram)
{
    if (datagram->stage != STAGE_IP || !datagram->fragment_offset)
        return false;
    uint64_t name = fragment_name(worker, datagram);
    uint64_t *slot = &worker->shed_datagrams[name % SHED_DATAGRAMS];
    if (*slot != name)
        return false;
    if (!datagram->more_fragments)
        *slot = 0;
    return true;
}

static bool mentions_sos(struct text text)
{
    for (text_split(&text, ';'); text.length >= strlen("sos"); text_split(&text, ';'))
        if (text_equal_nocase((struct text){text.data, strlen("sos")}, TEXT("sos")))
            return true;
    return false;
}

static bool is_sheddable_plain(struct worker *worker, struct rte_mbuf *packet)
{
    const struct datagram *datagram = datagram_of(packet);
    const struct admission *admission = &worker->proxy.admission;
    struct text start = text_skip(packet_text(packet), UDP_HEADER_SIZE);
    const struct flow *flow = flow_associated_with(
        &worker->flows, &(struct origin){.source = {datagram->source, read_16(packet_data(packet))},
                                         .interface = datagram->interface});
    if (flow)
        return admission_is_closed_to(admission, PRECEDENCE_ORDINARY) &&
               priority_is_surely_ordinary(&worker->proxy, flow, start);
    if (text_starts_with(start, TEXT("REGISTER ")))
        return !datagram->is_fragment && !mentions_sos(start);
    return !priority_may_be_emergency(&worker->proxy, start);
}

/* Returns false if the packet is not one of a set of ours. */
static bool prepare_glimpse(const struct worker *worker, struct rte_mbuf *packet, unsigned offset,
                            struct glimpse *glimpse, struct crypto_job *job)
{
    const uint8_t *sealed = packet_data(packet) + offset;
    const struct sa_slot *slot = glimpse->slot = sa_find(&worker->flows, read_32(sealed));
    if (!slot || !ip_equal(&slot->set.agreement.peer, &datagram_of(packet)->source))
        return false;
    const struct suite *suite = &suites[slot->set.agreement.suite];
    unsigned head = ESP_HEADER_SIZE + suite->iv_size;
    if (packet->data_len < offset + head + GLIMPSE_SIZE + suite->icv_size)
        return false;
    flow_prefetch(&worker->flows, slot->flow);
    memmove(glimpse->copy, sealed, head + GLIMPSE_SIZE + CRYPTO_TAG_SIZE);
    *job = (struct crypto_job){.suite = suite,
                               .keys = &slot->set.keys,
                               .packet = glimpse->copy,
                               .length = head + GLIMPSE_SIZE};
    return true;
}

/* ESP names its protocol last. Where UDP has its payload, TCP has no text. */
static struct text text_of_glimpse(const struct glimpse *glimpse, const struct crypto_job *job)
{
    struct text text = {(const char *)job->packet + crypto_job_text_offset(job), GLIMPSE_SIZE};
    unsigned tunnel = glimpse->slot->set.agreement.is_tunnel ? IPV4_HEADER_SIZE : 0;
    return text_skip(text, tunnel + UDP_HEADER_SIZE);
}

/* `offsets` has where each packet's ESP starts, or -1. */
static void triage_protected(struct worker *worker, struct burst *burst, const int *offsets)
{
    struct glimpse glimpses[BURST];
    struct crypto_job jobs[BURST];
    unsigned count = 0;
    for (unsigned i = 0; i < burst->count; i++) {
        glimpses[count].position = i;
        count += offsets[i] >= 0 && prepare_glimpse(worker, burst->packets[i], (unsigned)offsets[i],
                                                    &glimpses[count], &jobs[count]);
    }
    if (!count)
        return;
    for (unsigned i = 0; i < count; i++) {
        const struct flow *flow = flow_find(&worker->flows, glimpses[i].slot->flow);
        if (flow && flow->state.profile)
            rte_prefetch0(flow->state.profile);
    }
    worker->engine.backend->run(worker->engine.state, CRYPTO_GLIMPSE, jobs, count);
    for (unsigned i = 0; i < count; i++) {
        const struct flow *flow = flow_find(&worker->flows, glimpses[i].slot->flow);
        if (flow && !jobs[i].failed &&
            priority_is_surely_ordinary(&worker->proxy, flow,
                                        text_of_glimpse(&glimpses[i], &jobs[i])))
            shed(worker, burst, glimpses[i].position);
    }
}

/* Sheds a plain packet, or returns where the ESP of a protected one starts; otherwise -1. */
static int sort(struct worker *worker, struct burst *burst, unsigned position)
{
    struct rte_mbuf *packet = burst->packets[position];
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->stage != STAGE_IP || datagram->fragment_offset ||
        packet->data_len < UDP_HEADER_SIZE + ESP_HEADER_SIZE ||
        policy_side(worker->proxy.policy, datagram->interface, &datagram->source) != SIDE_ACCESS ||
        worker_of_address(worker, &datagram->source) != worker->number)
        return -1;
    uint16_t port = datagram->protocol == IPPROTO_UDP ? read_16(packet_data(packet) + 2) : 0;
    if (port == stack_interface(&worker->stack, datagram->interface)->sip_port) {
        if (is_sheddable_plain(worker, packet))
            shed(worker, burst, position);
        return -1;
    }
    if ((datagram->protocol != IPPROTO_ESP && port != ESP_NAT_PORT) ||
        packet->data_len < GLIMPSE_SIZE ||
        !admission_is_closed_to(&worker->proxy.admission, PRECEDENCE_ORDINARY))
        return -1;
    int offset = port ? UDP_HEADER_SIZE : 0;
    sa_prefetch(&worker->flows, read_32(packet_data(packet) + offset));
    return offset;
}

void triage(struct worker *worker, struct burst *burst)
{
    if (admission_is_closed_to(&worker->proxy.admission, PRECEDENCE_STRANGER)) {
        int offsets[BURST];
        for (unsigned i = 0; i < burst->count; i++)
            offsets[i] = burst->packets[i] ? sort(worker, burst, i) : -1;
        triage_protected(worker, burst, offsets);
    }
    unsigned kept = 0;
    for (unsigned i = 0; i < burst->count; i++) {
        struct rte_mbuf *packet = burst->packets[i];
        if (packet && is_rest_of_shed(worker, datagram_of(packet)))
            rte_pktmbuf_free(packet);
        else if (packet)
            burst->packets[kept++] = packet;
    }
    burst->count = kept;
}

/* Drops new work as it comes off the device, before it is reassembled, authenticated or parsed.
 * Only what is surely an ordinary new call or a stranger's non-emergency goes, and only where its
 * sender will try again. Anything in doubt is left to admission.c. */
#include "worker/glimpse.h"

#include "ibcf/precedence.h"
#include "net/udp.h"
#include "pcscf/precedence.h"

/* It changes each second, as the sender will use the datagram's number again. */
static uint64_t fragment_name(const struct worker *worker, unsigned port,
                              const struct ip_address *source, uint32_t fragment_id)
{
    uint64_t second = worker->proxy.now / 1024;
    return fingerprint_address(&worker->stack.key,
                               second << 40 | (uint64_t)port << 32 | fragment_id, source);
}

void triage_expect_rest(struct worker *worker, unsigned port, const struct ip_address *source,
                        uint32_t fragment_id)
{
    uint64_t name = fragment_name(worker, port, source, fragment_id);
    worker->shed_datagrams[name % SHED_DATAGRAMS] = name;
}

static unsigned port_of(const struct worker *worker, const struct datagram *datagram)
{
    return worker->stack.network->interfaces[datagram->interface].port;
}

static void discard(struct burst *burst, unsigned position)
{
    rte_pktmbuf_free(burst->packets[position]);
    burst->packets[position] = NULL;
}

/* Its other fragments would only crowd the reassembly table. Mostly there is one, and it is next.
 */
static void discard_datagram(struct worker *worker, struct burst *burst, unsigned position)
{
    struct rte_mbuf *packet = burst->packets[position];
    struct rte_mbuf *next = position + 1 < burst->count ? burst->packets[position + 1] : NULL;
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->is_fragment && next && fragments_are_pair(packet, next))
        discard(burst, position + 1);
    else if (datagram->is_fragment)
        triage_expect_rest(worker, port_of(worker, datagram), &datagram->source,
                           datagram->fragment_id);
    discard(burst, position);
}

static void shed(struct worker *worker, struct burst *burst, unsigned position)
{
    admission_drop(&worker->proxy, &datagram_of(burst->packets[position])->source, NULL);
    discard_datagram(worker, burst, position);
}

static bool is_rest_of_shed(struct worker *worker, const struct datagram *datagram)
{
    if (datagram->stage != STAGE_IP || !datagram->fragment_offset)
        return false;
    uint64_t name =
        fragment_name(worker, port_of(worker, datagram), &datagram->source, datagram->fragment_id);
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
        if (text_equal_nocase(
                (struct text){sip_skip_space(text.data, text_end(text)), strlen("sos")},
                TEXT("sos")))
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
               glimpse_shows_new_call(worker, flow, start);
    if (text_starts_with(start, TEXT("REGISTER ")))
        return !datagram->is_fragment && !mentions_sos(start) &&
               !admission_awaits_answer(&worker->proxy, &datagram->source);
    return !priority_may_be_emergency(&worker->proxy, start);
}

/* Only its parsing shows whose it is, and other workers may have time for it. So with several it
 * goes once it has been handed to its owner, or else as a last resort. */
static bool is_sheddable_from_network(struct worker *worker, struct burst *burst, unsigned position,
                                      enum side side)
{
    const struct proxy *proxy = &worker->proxy;
    struct rte_mbuf *packet = burst->packets[position];
    const struct datagram *datagram = datagram_of(packet);
    bool is_handed = datagram->stage == STAGE_PAYLOAD;
    if (datagram->protocol != IPPROTO_UDP || datagram->sa_set ||
        !admission_is_closed_to(&proxy->admission, PRECEDENCE_ORDINARY) ||
        !(is_handed || proxy->settings->workers == 1 || admission_is_swamped(&proxy->admission)))
        return false;
    const struct border_peer *from =
        side == SIDE_PEER ? peer_of(&proxy->policy->ibcf,
                                    peer_on(proxy->policy, datagram->interface, &datagram->source))
                          : NULL;
    /* Resource-Priority or Priority may be in the next fragment. */
    if ((priority_is_believed_of(from) || priority_callback_is_believed_of(from)) &&
        position + 1 < burst->count && burst->packets[position + 1] &&
        reassembly_join(&worker->stack, packet, burst->packets[position + 1]))
        burst->packets[position + 1] = NULL;
    return border_is_surely_ordinary(
        proxy, from, text_skip(packet_text(packet), is_handed ? 0 : UDP_HEADER_SIZE));
}

/* Sheds a plain packet, or adds a protected one to the suspects, unless those are NULL. */
static void sort_phones(struct worker *worker, struct burst *burst, unsigned position,
                        struct suspects *suspects)
{
    struct rte_mbuf *packet = burst->packets[position];
    const struct datagram *datagram = datagram_of(packet);
    uint16_t port = datagram->protocol == IPPROTO_UDP ? read_16(packet_data(packet) + 2) : 0;
    if (port == stack_interface(&worker->stack, datagram->interface)->sip_port) {
        if (is_sheddable_plain(worker, packet))
            shed(worker, burst, position);
        return;
    }
    if (suspects && (datagram->protocol == IPPROTO_ESP || port == ESP_NAT_PORT))
        glimpse_add(worker, suspects, position,
                    text_skip(packet_text(packet), port ? UDP_HEADER_SIZE : 0U));
}

static void sort(struct worker *worker, struct burst *burst, unsigned position,
                 struct suspects *suspects)
{
    struct rte_mbuf *packet = burst->packets[position];
    const struct datagram *datagram = datagram_of(packet);
    if (datagram->stage > STAGE_PAYLOAD || datagram->fragment_offset ||
        packet->data_len < UDP_HEADER_SIZE + ESP_HEADER_SIZE)
        return;
    enum side side = policy_side(worker->proxy.policy, datagram->interface, &datagram->source);
    if ((side == SIDE_CORE || side == SIDE_PEER) &&
        is_sheddable_from_network(worker, burst, position, side))
        shed(worker, burst, position);
    else if (side == SIDE_ACCESS && datagram->stage == STAGE_IP &&
             worker_of_address(worker, &datagram->source) == worker->number)
        sort_phones(worker, burst, position, suspects);
}

static void shed_new_work(struct worker *worker, struct burst *burst, bool looks_into_esp)
{
    struct suspects suspects;
    suspects.count = 0;
    for (unsigned i = 0; i < burst->count; i++)
        if (burst->packets[i])
            sort(worker, burst, i, looks_into_esp ? &suspects : NULL);
    if (!suspects.count)
        return;
    struct shedding shedding = glimpse_judge(worker, &suspects);
    for (uint64_t left = shedding.calls; left; left &= left - 1)
        shed(worker, burst, (unsigned)__builtin_ctzll(left));
    for (uint64_t left = shedding.rests; left; left &= left - 1)
        discard_datagram(worker, burst, (unsigned)__builtin_ctzll(left));
}

void triage(struct worker *worker, struct burst *burst, bool has_met_sieve)
{
    const struct admission *admission = &worker->proxy.admission;
    if (admission_is_closed_to(admission, PRECEDENCE_STRANGER))
        shed_new_work(worker, burst,
                      !has_met_sieve && admission_is_closed_to(admission, PRECEDENCE_ORDINARY));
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

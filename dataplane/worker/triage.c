/* Drops new work as it comes off the device, before it is reassembled, authenticated or parsed.
 * Only what is surely an ordinary new call or a stranger's non-emergency goes, and only over UDP,
 * whose sender will try again. Anything in doubt is left to admission.c.
 *
 * Inside ESP a copy of the packet's start is deciphered, without its integrity check. A forger
 * gains nothing by that: his packet would be dropped in silence either way. */
#include "worker/worker.h"

#include "esp/peek.h"
#include "ibcf/precedence.h"
#include "net/ip.h"
#include "net/udp.h"
#include "pcscf/precedence.h"
#include "proxy/overload/preclassifier.h"

/* Enough of a request for its first line, and to reach its To; in whole blocks of any cipher. */
enum { SHORT_GLIMPSE = PEEK_STEP, LONG_GLIMPSE = 6 * PEEK_STEP };
enum {
    AROUND_GLIMPSE = ESP_HEADROOM + SIP_PADDING,
    SHORTEST_SUSPECT = ESP_HEADROOM + LONG_GLIMPSE + CRYPTO_TAG_SIZE
};

/* A protected packet that may be a new call. */
struct suspect {
    unsigned position; /* in the burst */
    const uint8_t *sealed;
    const uint8_t *plain;
    const struct sa_slot *slot;
};

struct suspects {
    unsigned count;
    struct suspect list[BURST];
};

/* It changes each second, as the sender will use the datagram's number again. */
static uint64_t fragment_name(const struct worker *worker, const struct datagram *datagram)
{
    uint64_t second = worker->proxy.now / 1024;
    return fingerprint_address(&worker->stack.key,
                               second << 40 | (uint64_t)datagram->interface << 32 |
                                   datagram->fragment_id,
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
    admission_drop(&worker->proxy, &datagram->source, NULL);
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
        if (text_equal_nocase(
                (struct text){sip_skip_space(text.data, text_end(text)), strlen("sos")},
                TEXT("sos")))
            return true;
    return false;
}

static bool is_new_call(const struct worker *worker, const struct flow *flow, struct text start)
{
    return priority_is_surely_ordinary(&worker->proxy, flow, start) &&
           (!(flow->dialog_count || flow->is_inherited) || preclassifier_shows_no_to_tag(start));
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
               is_new_call(worker, flow, start);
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

/* Keeps those of a set of ours. Their flows are fetched while they are deciphered. */
static void identify(const struct worker *worker, struct suspects *suspects)
{
    unsigned kept = 0;
    for (struct suspect *one = suspects->list; one < suspects->list + suspects->count; one++) {
        if (!(one->slot = sa_find(&worker->flows, read_32(one->sealed))))
            continue;
        if (!one->slot->has_peek_key)
            sa_prefetch(&worker->flows, read_32(one->sealed));
        rte_prefetch0(&worker->flows.arrays.flows[one->slot->flow.index]);
        suspects->list[kept++] = *one;
    }
    suspects->count = kept;
}

/* The first `size` bytes of each one's payload go to `room`, or NULL to its `plain`. */
static void decipher(struct worker *worker, struct suspects *suspects, unsigned size, uint8_t *room)
{
    struct crypto_job jobs[BURST];
    struct suspect *owners[BURST];
    unsigned count = 0;
    for (struct suspect *one = suspects->list; one < suspects->list + suspects->count;
         one++, room += AROUND_GLIMPSE + size) {
        if (one->slot->has_peek_key) {
            peek_cbc(one->slot->peek_key, one->sealed + ESP_HEADER_SIZE, room, size);
            one->plain = room;
            continue;
        }
        const struct esp_set *set = &one->slot->set;
        const struct suite *suite = &suites[set->agreement.suite];
        uint32_t length = ESP_HEADER_SIZE + suite->iv_size + size;
        memmove(room, one->sealed, length + CRYPTO_TAG_SIZE);
        owners[count] = one;
        jobs[count++] = (struct crypto_job){
            .suite = suite, .keys = &set->keys, .packet = room, .length = length};
    }
    if (count)
        worker->engine.backend->run(worker->engine.state, CRYPTO_GLIMPSE, jobs, count);
    for (unsigned i = 0; i < count; i++)
        owners[i]->plain =
            jobs[i].failed ? NULL : jobs[i].packet + crypto_job_text_offset(&jobs[i]);
}

/* ESP names its protocol last. Where UDP has its payload, TCP has no text. */
static struct text text_of_glimpse(const struct suspect *suspect, unsigned size)
{
    if (!suspect->plain)
        return TEXT("");
    return text_skip((struct text){(const char *)suspect->plain, size},
                     (suspect->slot->is_tunnel ? IPV4_HEADER_SIZE : 0U) + UDP_HEADER_SIZE);
}

/* Sheds those whose first `size` bytes show a new call, and keeps the other INVITEs. */
static void glimpse(struct worker *worker, struct burst *burst, struct suspects *suspects,
                    unsigned size)
{
    uint8_t room[BURST * (AROUND_GLIMPSE + LONG_GLIMPSE)];
    unsigned count = suspects->count;
    decipher(worker, suspects, size, room);
    suspects->count = 0;
    for (const struct suspect *one = suspects->list; one < suspects->list + count; one++) {
        struct text start = text_of_glimpse(one, size);
        const struct flow *flow = flow_find(&worker->flows, one->slot->flow);
        if (!flow || !text_starts_with(start, TEXT("INVITE ")))
            continue;
        if (is_new_call(worker, flow, start))
            shed(worker, burst, one->position);
        else
            suspects->list[suspects->count++] = *one;
    }
}

/* Sheds a plain packet, or adds a protected one to the suspects. */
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
    unsigned offset = port ? UDP_HEADER_SIZE : 0;
    if ((datagram->protocol != IPPROTO_ESP && port != ESP_NAT_PORT) ||
        packet->data_len < offset + SHORTEST_SUSPECT ||
        !admission_is_closed_to(&worker->proxy.admission, PRECEDENCE_ORDINARY))
        return;
    const uint8_t *sealed = packet_data(packet) + offset;
    rte_prefetch0(sa_slot_at(&worker->flows, read_32(sealed)));
    suspects->list[suspects->count++] = (struct suspect){.position = position, .sealed = sealed};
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

void triage(struct worker *worker, struct burst *burst)
{
    if (admission_is_closed_to(&worker->proxy.admission, PRECEDENCE_STRANGER)) {
        struct suspects suspects;
        suspects.count = 0;
        for (unsigned i = 0; i < burst->count; i++)
            if (burst->packets[i])
                sort(worker, burst, i, &suspects);
        identify(worker, &suspects);
        glimpse(worker, burst, &suspects, SHORT_GLIMPSE);
        glimpse(worker, burst, &suspects, LONG_GLIMPSE);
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

#include "lab/load/frames.h"

#include <netinet/in.h>

#include <rte_ethdev.h>
#include <rte_ip.h>

#include "lab/loop/await.h"
#include "lab/phones/attempt.h"

/* On one device. */
struct tap {
    json_t *frames;
    const char *link;
    uint16_t port;
    uint16_t queue;
    const struct rte_eth_rxtx_callback *on_receive, *on_transmit;
};

static unsigned esp_bytes_of(const struct rte_ipv4_hdr *header)
{
    unsigned fragment = rte_be_to_cpu_16(header->fragment_offset);
    if (header->next_proto_id != IPPROTO_ESP || fragment & RTE_IPV4_HDR_MF_FLAG)
        return 0;
    unsigned offset = (fragment & RTE_IPV4_HDR_OFFSET_MASK) * RTE_IPV4_HDR_OFFSET_UNITS;
    return offset + rte_be_to_cpu_16(header->total_length) - rte_ipv4_hdr_len(header);
}

static void note(const struct tap *tap, struct rte_mbuf *const *frames, unsigned count,
                 bool to_proxy)
{
    for (unsigned i = 0; i < count; i++) {
        const struct rte_ether_hdr *ethernet = rte_pktmbuf_mtod(frames[i], struct rte_ether_hdr *);
        struct rte_ipv4_hdr header;
        if (frames[i]->data_len < sizeof *ethernet + sizeof header ||
            ethernet->ether_type != RTE_BE16(RTE_ETHER_TYPE_IPV4))
            continue;
        memcpy(&header, ethernet + 1, sizeof header);
        json_array_append_new(tap->frames, json_pack("{ss sb si si}", "link", tap->link, "to_proxy",
                                                     to_proxy, "bytes", (int)frames[i]->pkt_len,
                                                     "esp_bytes", (int)esp_bytes_of(&header)));
    }
}

static uint16_t note_received(uint16_t port, uint16_t queue, struct rte_mbuf **frames,
                              uint16_t count, uint16_t room, void *tap)
{
    (void)port;
    (void)queue;
    (void)room;
    note(tap, frames, count, false);
    return count;
}

static uint16_t note_sent(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count,
                          void *tap)
{
    (void)port;
    (void)queue;
    note(tap, frames, count, true);
    return count;
}

static json_t *frames_during_a_call(struct lab *lab)
{
    const struct network *network = &lab->network;
    struct tap taps[INTERFACE_LIMIT] = {0};
    json_t *frames = json_array();
    for (unsigned port = 0; port < network->port_count; port++) {
        struct tap *tap = &taps[port];
        *tap = (struct tap){.frames = frames,
                            .link = port == network->interfaces[LAB_CORE].port ? "core" : "access",
                            .port = network->ports[port].id,
                            .queue = (uint16_t)lab->wire.queues[port].device_queue};
        tap->on_receive = rte_eth_add_rx_callback(tap->port, tap->queue, note_received, tap);
        tap->on_transmit = rte_eth_add_tx_callback(tap->port, tap->queue, note_sent, tap);
        if (!tap->on_receive || !tap->on_transmit)
            lab_fault(lab, "this DPDK cannot show a device's frames", NULL);
    }
    attempt_start(lab->attempts, mix_sole_scenario(&lab->options->mix), &lab->phones->list[0], NULL,
                  lab->nanoseconds);
    await_attempts(lab);
    for (const struct tap *tap = taps; tap < taps + network->port_count; tap++) {
        rte_eth_remove_rx_callback(tap->port, tap->queue, tap->on_receive);
        rte_eth_remove_tx_callback(tap->port, tap->queue, tap->on_transmit);
    }
    return frames;
}

/* A late NOTIFY or a health check may pass during one of them. */
json_t *frames_of_a_call(struct lab *lab)
{
    enum { CALLS = 8 };
    json_t *fewest = frames_during_a_call(lab);
    for (unsigned call = 1; call < CALLS && !lab->interrupted; call++) {
        json_t *frames = frames_during_a_call(lab);
        if (json_array_size(frames) < json_array_size(fewest)) {
            json_decref(fewest);
            fewest = frames;
        } else {
            json_decref(frames);
        }
    }
    return fewest;
}

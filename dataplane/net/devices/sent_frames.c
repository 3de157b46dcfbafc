#include "net/devices/sent_frames.h"

#include <rte_ethdev.h>

#include "net/datagram.h"

static struct rte_mbuf **slot_at(struct sent_frames *sent, unsigned position)
{
    return &sent->frames[(sent->first + position) % SENT_FRAME_LIMIT];
}

static bool is_with_driver(const struct rte_mbuf *frame)
{
    return rte_mbuf_refcnt_read(frame) > 1;
}

/* A frame that the kernel never gives back must not hold up the rest. */
static void make_room(struct sent_frames *sent, unsigned room)
{
    while (sent->count &&
           (!is_with_driver(*slot_at(sent, 0)) || sent->count + room > SENT_FRAME_LIMIT)) {
        rte_pktmbuf_free(*slot_at(sent, 0));
        sent->first++;
        sent->count--;
    }
}

unsigned sent_frames_send(struct sent_frames *sent, uint16_t nic, uint16_t queue,
                          struct rte_mbuf **frames, unsigned count)
{
    make_room(sent, count);
    for (unsigned i = 0; i < count; i++) {
        rte_mbuf_refcnt_set(frames[i], 2);
        *slot_at(sent, sent->count + i) = frames[i];
    }
    unsigned taken = rte_eth_tx_burst(nic, queue, frames, (uint16_t)count);
    for (unsigned i = taken; i < count; i++)
        rte_mbuf_refcnt_set(frames[i], 1);
    sent->count += taken;
    return taken;
}

void sent_frames_blank(struct sent_frames *sent, const struct rte_ether_addr *mac)
{
    for (unsigned i = 0; i < sent->count; i++) {
        struct rte_mbuf *frame = *slot_at(sent, i);
        if (!is_with_driver(frame))
            continue;
        struct rte_ether_hdr *header = memset(packet_data(frame), 0, frame->data_len);
        header->dst_addr = header->src_addr = *mac;
    }
}

#include "lab/load/frames.h"

#include <netinet/in.h>

#include <rte_ip.h>

#include "lab/loop/await.h"
#include "lab/phones/attempt.h"

struct notes {
    json_t *frames;
    unsigned core_port;
};

static unsigned esp_bytes_of(const struct rte_ipv4_hdr *header)
{
    unsigned fragment = rte_be_to_cpu_16(header->fragment_offset);
    if (header->next_proto_id != IPPROTO_ESP || fragment & RTE_IPV4_HDR_MF_FLAG)
        return 0;
    unsigned offset = (fragment & RTE_IPV4_HDR_OFFSET_MASK) * RTE_IPV4_HDR_OFFSET_UNITS;
    return offset + rte_be_to_cpu_16(header->total_length) - rte_ipv4_hdr_len(header);
}

static void note(void *context, unsigned port, struct rte_mbuf *frame, bool to_proxy)
{
    const struct notes *notes = context;
    const struct rte_ether_hdr *ethernet = rte_pktmbuf_mtod(frame, struct rte_ether_hdr *);
    struct rte_ipv4_hdr header;
    if (frame->data_len < sizeof *ethernet + sizeof header ||
        ethernet->ether_type != RTE_BE16(RTE_ETHER_TYPE_IPV4))
        return;
    memcpy(&header, ethernet + 1, sizeof header);
    json_array_append_new(
        notes->frames,
        json_pack("{ss sb si si}", "link", port == notes->core_port ? "core" : "access", "to_proxy",
                  to_proxy, "bytes", (int)frame->pkt_len, "esp_bytes", (int)esp_bytes_of(&header)));
}

static json_t *frames_during_a_call(struct lab *lab)
{
    struct notes notes = {json_array(), lab->network.interfaces[LAB_CORE].port};
    lab->wire.tap = (struct wire_tap){note, &notes};
    attempt_start(lab->attempts, mix_sole_scenario(&lab->options->mix), &lab->phones->list[0], NULL,
                  lab->nanoseconds);
    await_attempts(lab);
    lab->wire.tap = (struct wire_tap){0};
    return notes.frames;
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

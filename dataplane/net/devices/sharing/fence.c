/* A table in nftables for each shared address. Packet sockets see a frame before netfilter does, so
 * the table drops what we have already got, and Linux neither answers nor reassembles it:
 *
 *   table inet imsedge_65280_lan_ipv4 {
 *       flags owner
 *       set datagrams { typeof ip saddr . ip id; flags dynamic, timeout; timeout 2s }
 *       chain fence {
 *           type filter hook ingress device eth0 priority 0
 *           meta nfproto != ipv4 accept
 *           ip daddr != 192.0.2.1 accept
 *           meta l4proto esp drop
 *           meta l4proto != tcp meta l4proto != udp accept
 *           ip frag-off & 0x1fff != 0 ip saddr . ip id @datagrams drop
 *           th dport 5060 goto ours
 *           tcp dport 65280-65535 goto ours
 *       }
 *       chain ours {
 *           ip frag-off & 0x2000 != 0 update @datagrams { ip saddr . ip id }
 *           drop
 *       }
 *   }
 *
 * Prerouting would not do: with br_netfilter, it comes before a bridge's packet sockets.
 *
 * The kernel deletes such a table when its owner's socket closes, and lets nobody else flush it.
 * The libraries that would write these messages are under the GPL. */
#include "net/devices/sharing/sharing.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <netinet/in.h>
#include <stdio.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#define FIRST_CHAIN "fence"
#define CHAIN_FOR_OURS "ours"
#define DATAGRAM_SET "datagrams"

enum { DATAGRAM_LIMIT = 65535, DATAGRAM_TIME = 2000, REGISTER = NFT_REG32_00 };

/* Where a family has what the rules read. IPv6's last two are within its fragment header. */
static const struct layout {
    const char *name;
    uint8_t family;
    uint32_t address_size, source, destination;
    uint32_t fragment, identification, identification_size;
    uint16_t offset_mask, more_mask;
    uint32_t key_type; /* for the nft command to show the set's entries by */
} layouts[FAMILY_COUNT] = {
    [FAMILY_IPV4] = {"ipv4", NFPROTO_IPV4, 4, 12, 16, 6, 4, 2, 0x1fff, 0x2000, 7 << 6 | 13},
    [FAMILY_IPV6] = {"ipv6", NFPROTO_IPV6, 16, 8, 24, 2, 4, 4, 0xfff8, 0x0001, 8 << 6 | 19},
};

/* One transaction. Its rules are few and fixed, and fill under half of the buffer. */
struct batch {
    const struct layout *layout;
    char table[sizeof "imsedge_65535__ipv4" + NAME_SIZE];
    struct nlmsghdr *message; /* the last */
    struct nlattr *rule, *expression, *arguments;
    _Alignas(struct nlmsghdr) char buffer[16384];
};

static void put_be32(struct batch *batch, uint16_t type, uint32_t number)
{
    mnl_attr_put_u32(batch->message, type, htobe32(number));
}

static void put_name(struct batch *batch, uint16_t type, const char *name)
{
    mnl_attr_put_strz(batch->message, type, name);
}

static void put_value(struct batch *batch, uint16_t type, const void *value, size_t size)
{
    struct nlattr *data = mnl_attr_nest_start(batch->message, type);
    mnl_attr_put(batch->message, NFTA_DATA_VALUE, size, value);
    mnl_attr_nest_end(batch->message, data);
}

static void start_message(struct batch *batch, uint16_t type, uint16_t flags)
{
    batch->message = mnl_nlmsg_put_header(
        batch->message ? mnl_nlmsg_get_payload_tail(batch->message) : batch->buffer);
    batch->message->nlmsg_type = type;
    batch->message->nlmsg_flags = NLM_F_REQUEST | flags;
    struct nfgenmsg *head = mnl_nlmsg_put_extra_header(batch->message, sizeof *head);
    head->nfgen_family = NFPROTO_INET;
    head->res_id = htobe16(NFNL_SUBSYS_NFTABLES);
}

/* Each kind of object has its table's name as the first attribute. */
static void start_object(struct batch *batch, enum nf_tables_msg_types kind, uint16_t flags)
{
    start_message(batch, (uint16_t)(NFNL_SUBSYS_NFTABLES << 8 | kind), NLM_F_CREATE | flags);
    put_name(batch, NFTA_TABLE_NAME, batch->table);
}

static void start_rule(struct batch *batch, const char *chain)
{
    start_object(batch, NFT_MSG_NEWRULE, NLM_F_APPEND);
    put_name(batch, NFTA_RULE_CHAIN, chain);
    batch->rule = mnl_attr_nest_start(batch->message, NFTA_RULE_EXPRESSIONS);
}

static void start_expression(struct batch *batch, const char *name)
{
    batch->expression = mnl_attr_nest_start(batch->message, NFTA_LIST_ELEM);
    put_name(batch, NFTA_EXPR_NAME, name);
    batch->arguments = mnl_attr_nest_start(batch->message, NFTA_EXPR_DATA);
}

/* The rule is whole after each. */
static void end_expression(struct batch *batch)
{
    mnl_attr_nest_end(batch->message, batch->arguments);
    mnl_attr_nest_end(batch->message, batch->expression);
    mnl_attr_nest_end(batch->message, batch->rule);
}

static void load_meta(struct batch *batch, enum nft_meta_keys key)
{
    start_expression(batch, "meta");
    put_be32(batch, NFTA_META_DREG, REGISTER);
    put_be32(batch, NFTA_META_KEY, key);
    end_expression(batch);
}

static void load_header(struct batch *batch, uint32_t into, enum nft_payload_bases header,
                        uint32_t offset, uint32_t size)
{
    start_expression(batch, "payload");
    put_be32(batch, NFTA_PAYLOAD_DREG, into);
    put_be32(batch, NFTA_PAYLOAD_BASE, header);
    put_be32(batch, NFTA_PAYLOAD_OFFSET, offset);
    put_be32(batch, NFTA_PAYLOAD_LEN, size);
    end_expression(batch);
}

static void load_fragment_field(struct batch *batch, uint32_t into, uint32_t offset, uint32_t size)
{
    if (batch->layout->family == NFPROTO_IPV4) {
        load_header(batch, into, NFT_PAYLOAD_NETWORK_HEADER, offset, size);
        return;
    }
    start_expression(batch, "exthdr");
    put_be32(batch, NFTA_EXTHDR_DREG, into);
    mnl_attr_put_u8(batch->message, NFTA_EXTHDR_TYPE, IPPROTO_FRAGMENT);
    put_be32(batch, NFTA_EXTHDR_OFFSET, offset);
    put_be32(batch, NFTA_EXTHDR_LEN, size);
    end_expression(batch);
}

static void require(struct batch *batch, enum nft_cmp_ops relation, const void *value, size_t size)
{
    start_expression(batch, "cmp");
    put_be32(batch, NFTA_CMP_SREG, REGISTER);
    put_be32(batch, NFTA_CMP_OP, relation);
    put_value(batch, NFTA_CMP_DATA, value, size);
    end_expression(batch);
}

static void require_protocol(struct batch *batch, enum nft_cmp_ops relation, uint8_t protocol)
{
    load_meta(batch, NFT_META_L4PROTO);
    require(batch, relation, &protocol, sizeof protocol);
}

static void require_port(struct batch *batch, enum nft_cmp_ops relation, unsigned port)
{
    load_header(batch, REGISTER, NFT_PAYLOAD_TRANSPORT_HEADER, 2, sizeof(uint16_t));
    require(batch, relation, &(uint16_t){htobe16((uint16_t)port)}, sizeof(uint16_t));
}

/* Goes on for a fragment that has any of these bits, with its datagram's key in the registers. */
static void require_fragment(struct batch *batch, uint16_t bits)
{
    const struct layout *layout = batch->layout;
    const uint16_t mask = htobe16(bits), zero = 0;
    load_fragment_field(batch, REGISTER, layout->fragment, sizeof mask);
    start_expression(batch, "bitwise");
    put_be32(batch, NFTA_BITWISE_SREG, REGISTER);
    put_be32(batch, NFTA_BITWISE_DREG, REGISTER);
    put_be32(batch, NFTA_BITWISE_LEN, sizeof mask);
    put_value(batch, NFTA_BITWISE_MASK, &mask, sizeof mask);
    put_value(batch, NFTA_BITWISE_XOR, &zero, sizeof zero);
    end_expression(batch);
    require(batch, NFT_CMP_NEQ, &zero, sizeof zero);
    load_header(batch, REGISTER, NFT_PAYLOAD_NETWORK_HEADER, layout->source, layout->address_size);
    load_fragment_field(batch, REGISTER + layout->address_size / NFT_REG32_SIZE,
                        layout->identification, layout->identification_size);
}

/* NFT_GOTO leads to the chain for what is ours. */
static void decide(struct batch *batch, int verdict)
{
    start_expression(batch, "immediate");
    put_be32(batch, NFTA_IMMEDIATE_DREG, NFT_REG_VERDICT);
    struct nlattr *data = mnl_attr_nest_start(batch->message, NFTA_IMMEDIATE_DATA);
    struct nlattr *inner = mnl_attr_nest_start(batch->message, NFTA_DATA_VERDICT);
    put_be32(batch, NFTA_VERDICT_CODE, (uint32_t)verdict);
    if (verdict == NFT_GOTO)
        put_name(batch, NFTA_VERDICT_CHAIN, CHAIN_FOR_OURS);
    mnl_attr_nest_end(batch->message, inner);
    mnl_attr_nest_end(batch->message, data);
    end_expression(batch);
}

static void write_table(struct batch *batch, const char *link)
{
    start_object(batch, NFT_MSG_NEWTABLE, NLM_F_EXCL);
    put_be32(batch, NFTA_TABLE_FLAGS, NFT_TABLE_F_OWNER);

    start_object(batch, NFT_MSG_NEWSET, 0);
    put_name(batch, NFTA_SET_NAME, DATAGRAM_SET);
    put_be32(batch, NFTA_SET_ID, 1);
    put_be32(batch, NFTA_SET_FLAGS, NFT_SET_TIMEOUT | NFT_SET_EVAL);
    put_be32(batch, NFTA_SET_KEY_TYPE, batch->layout->key_type);
    put_be32(batch, NFTA_SET_KEY_LEN, batch->layout->address_size + NFT_REG32_SIZE);
    mnl_attr_put_u64(batch->message, NFTA_SET_TIMEOUT, htobe64(DATAGRAM_TIME));
    struct nlattr *description = mnl_attr_nest_start(batch->message, NFTA_SET_DESC);
    put_be32(batch, NFTA_SET_DESC_SIZE, DATAGRAM_LIMIT);
    mnl_attr_nest_end(batch->message, description);

    start_object(batch, NFT_MSG_NEWCHAIN, 0);
    put_name(batch, NFTA_CHAIN_NAME, FIRST_CHAIN);
    put_name(batch, NFTA_CHAIN_TYPE, "filter");
    struct nlattr *hook = mnl_attr_nest_start(batch->message, NFTA_CHAIN_HOOK);
    put_be32(batch, NFTA_HOOK_HOOKNUM, NF_INET_INGRESS);
    put_be32(batch, NFTA_HOOK_PRIORITY, 0);
    put_name(batch, NFTA_HOOK_DEV, link);
    mnl_attr_nest_end(batch->message, hook);

    start_object(batch, NFT_MSG_NEWCHAIN, 0);
    put_name(batch, NFTA_CHAIN_NAME, CHAIN_FOR_OURS);
}

static void write_rules_for_address(struct batch *batch, const struct interface_settings *interface,
                                    const struct ip_address *address)
{
    const struct layout *layout = batch->layout;
    uint32_t size = layout->address_size;
    start_rule(batch, FIRST_CHAIN);
    load_meta(batch, NFT_META_NFPROTO);
    require(batch, NFT_CMP_NEQ, &layout->family, sizeof layout->family);
    decide(batch, NF_ACCEPT);

    start_rule(batch, FIRST_CHAIN);
    load_header(batch, REGISTER, NFT_PAYLOAD_NETWORK_HEADER, layout->destination, size);
    require(batch, NFT_CMP_NEQ, address->bytes + sizeof address->bytes - size, size);
    decide(batch, NF_ACCEPT);

    if (interface->sharing.takes_esp) {
        start_rule(batch, FIRST_CHAIN);
        require_protocol(batch, NFT_CMP_EQ, IPPROTO_ESP);
        decide(batch, NF_DROP);
    }
    start_rule(batch, FIRST_CHAIN);
    require_protocol(batch, NFT_CMP_NEQ, IPPROTO_TCP);
    require_protocol(batch, NFT_CMP_NEQ, IPPROTO_UDP);
    decide(batch, NF_ACCEPT);
}

/* Only the first fragment has a port, so it leaves word for the others. One that overtakes it waits
 * in Linux for its time to end, which draws no ICMP without the first. */
static void write_rules_for_fragments(struct batch *batch)
{
    start_rule(batch, FIRST_CHAIN);
    require_fragment(batch, batch->layout->offset_mask);
    start_expression(batch, "lookup");
    put_name(batch, NFTA_LOOKUP_SET, DATAGRAM_SET);
    put_be32(batch, NFTA_LOOKUP_SREG, REGISTER);
    end_expression(batch);
    decide(batch, NF_DROP);

    /* The rules for ports would take its payload for one. */
    start_rule(batch, FIRST_CHAIN);
    require_fragment(batch, batch->layout->offset_mask);
    decide(batch, NF_ACCEPT);

    start_rule(batch, CHAIN_FOR_OURS);
    require_fragment(batch, batch->layout->more_mask);
    start_expression(batch, "dynset");
    put_name(batch, NFTA_DYNSET_SET_NAME, DATAGRAM_SET);
    put_be32(batch, NFTA_DYNSET_OP, NFT_DYNSET_OP_UPDATE);
    put_be32(batch, NFTA_DYNSET_SREG_KEY, REGISTER);
    end_expression(batch);
}

static void write_rules_for_ports(struct batch *batch, const struct sharing_settings *settings,
                                  unsigned first_dialling_port)
{
    for (uint32_t i = 0; i < settings->port_count; i++) {
        start_rule(batch, FIRST_CHAIN);
        require_port(batch, NFT_CMP_EQ, settings->ports[i]);
        decide(batch, NFT_GOTO);
    }
    start_rule(batch, FIRST_CHAIN);
    require_protocol(batch, NFT_CMP_EQ, IPPROTO_TCP);
    require_port(batch, NFT_CMP_GTE, first_dialling_port);
    require_port(batch, NFT_CMP_LTE, first_dialling_port + SHARED_DIALLING_PORTS - 1);
    decide(batch, NFT_GOTO);

    start_rule(batch, CHAIN_FOR_OURS);
    decide(batch, NF_DROP);
}

/* The first answer is the first error, or else the receipt for the last message. A batch with no
 * end is checked and undone. */
static int submit(struct batch *batch, struct mnl_socket *kernel, bool is_trial)
{
    batch->message->nlmsg_flags |= NLM_F_ACK;
    if (!is_trial)
        start_message(batch, NFNL_MSG_BATCH_END, 0);
    size_t size = (size_t)((char *)mnl_nlmsg_get_payload_tail(batch->message) - batch->buffer);
    if (mnl_socket_sendto(kernel, batch->buffer, size) < 0)
        return errno;
    ssize_t answered = mnl_socket_recvfrom(kernel, batch->buffer, sizeof batch->buffer);
    if (answered < 0 || mnl_cb_run(batch->buffer, (size_t)answered, 0, 0, NULL, NULL) < 0)
        return errno;
    return 0;
}

int fence_raise(const struct sharing *sharing, const struct interface_settings *interface,
                enum family family)
{
    struct batch batch = {.layout = &layouts[family]};
    /* No other node in this network namespace has that port. */
    snprintf(batch.table, sizeof batch.table, "imsedge_%u_%s_%s", sharing->first_dialling_port,
             interface->name, batch.layout->name);
    start_message(&batch, NFNL_MSG_BATCH_BEGIN, 0);
    write_table(&batch, interface->device.target);
    write_rules_for_address(&batch, interface, &interface->addresses[family].address);
    write_rules_for_fragments(&batch);
    write_rules_for_ports(&batch, &interface->sharing, sharing->first_dialling_port);
    return submit(&batch, sharing->fence, !sharing->first_dialling_port); /* see checks.h */
}

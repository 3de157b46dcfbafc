/* A classic BPF program for the packet sockets of a shared link, so that the host's other traffic
 * never reaches a worker. What it cannot tell at a glance passes, and the stack decides: fragments,
 * IPv6's extension headers, and ICMP errors. */
#include "net/devices/sharing/sharing.h"

#include <assert.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <sys/socket.h>

/* Offsets in a frame. */
enum {
    ETHER_TYPE = 12,
    IPV4_FRAGMENT = ETH_HLEN + 6,
    IPV4_PROTOCOL = ETH_HLEN + 9,
    IPV4_DESTINATION = ETH_HLEN + 16,
    IPV6_PROTOCOL = ETH_HLEN + 6,
    IPV6_DESTINATION = ETH_HLEN + 24,
    IPV6_PAYLOAD = ETH_HLEN + 40,
};
enum { DESTINATION_PORT = 2, IS_FRAGMENT = 0x3fff };

/* A program is a row of blocks. A jump leads forward, to a label within its block or at its end. */
enum label { NEXT, FRAGMENT, TRANSPORT, ACCEPT, DROP, END, LABEL_COUNT };
enum { BLOCK_LIMIT = 64 };

struct program {
    unsigned short count;
    unsigned short block;               /* where the present one starts */
    unsigned short places[LABEL_COUNT]; /* of its labels */
    struct sock_filter code[(1 + INTERFACE_LIMIT * FAMILY_COUNT) * BLOCK_LIMIT];
};

/* Until the block ends, a jump holds its labels. */
static void emit(struct program *program, unsigned code, uint32_t value, enum label then,
                 enum label otherwise)
{
    assert(program->count - program->block < BLOCK_LIMIT);
    program->code[program->count++] =
        (struct sock_filter){(uint16_t)code, (uint8_t)then, (uint8_t)otherwise, value};
}

static void load(struct program *program, unsigned size, uint32_t offset)
{
    emit(program, BPF_LD | size | BPF_ABS, offset, NEXT, NEXT);
}

/* From beyond the IP header, whose size is in X. */
static void load_payload(struct program *program, unsigned size, uint32_t offset)
{
    emit(program, BPF_LD | size | BPF_IND, ETH_HLEN + offset, NEXT, NEXT);
}

static void jump_if(struct program *program, unsigned test, uint32_t value, enum label label)
{
    emit(program, BPF_JMP | test | BPF_K, value, label, NEXT);
}

static void jump_unless(struct program *program, unsigned test, uint32_t value, enum label label)
{
    emit(program, BPF_JMP | test | BPF_K, value, NEXT, label);
}

static void place(struct program *program, enum label label)
{
    program->places[label] = program->count;
}

static void drop(struct program *program)
{
    emit(program, BPF_RET | BPF_K, 0, NEXT, NEXT);
}

static uint8_t distance(const struct program *program, unsigned from, uint8_t label)
{
    return label == NEXT ? 0 : (uint8_t)(program->places[label] - from - 1);
}

static void end_block(struct program *program)
{
    place(program, DROP);
    drop(program);
    place(program, ACCEPT);
    emit(program, BPF_RET | BPF_K, UINT32_MAX, NEXT, NEXT);
    place(program, END);
    for (unsigned at = program->block; at < program->count; at++) {
        program->code[at].jt = distance(program, at, program->code[at].jt);
        program->code[at].jf = distance(program, at, program->code[at].jf);
    }
    program->block = program->count;
}

/* Linux answers ARP and solicitations. We only learn our neighbours from them. */
static void write_neighbours(struct program *program)
{
    load(program, BPF_W, (uint32_t)(SKF_AD_OFF + SKF_AD_PKTTYPE));
    jump_if(program, BPF_JGT, PACKET_MULTICAST, DROP); /* for another host, or on its way out */
    load(program, BPF_H, ETHER_TYPE);
    jump_if(program, BPF_JEQ, ETH_P_ARP, ACCEPT);
    jump_unless(program, BPF_JEQ, ETH_P_IPV6, END);
    load(program, BPF_B, IPV6_PROTOCOL);
    jump_unless(program, BPF_JEQ, IPPROTO_ICMPV6, END);
    load(program, BPF_B, IPV6_PAYLOAD);
    jump_if(program, BPF_JEQ, ND_NEIGHBOR_SOLICIT, ACCEPT);
    emit(program, BPF_JMP | BPF_JEQ | BPF_K, ND_NEIGHBOR_ADVERT, ACCEPT, END);
    end_block(program);
}

/* The protocol is in A. UDP and TCP go to `label`, and any other that is not ours goes on. */
static void write_protocols(struct program *program, const struct interface_settings *interface,
                            enum label label)
{
    jump_if(program, BPF_JEQ, IPPROTO_UDP, label);
    jump_if(program, BPF_JEQ, IPPROTO_TCP, label);
    if (interface->sharing.takes_esp)
        jump_if(program, BPF_JEQ, IPPROTO_ESP, ACCEPT);
}

/* For UDP or TCP, whose protocol is at `protocol`. */
static void write_ports(struct program *program, const struct sharing *sharing,
                        const struct interface_settings *interface, uint32_t protocol)
{
    uint32_t first = sharing->first_dialling_port;
    load_payload(program, BPF_H, DESTINATION_PORT);
    for (uint32_t i = 0; i < interface->sharing.port_count; i++)
        jump_if(program, BPF_JEQ, interface->sharing.ports[i], ACCEPT);
    jump_unless(program, BPF_JGE, first, DROP);
    jump_if(program, BPF_JGE, first + SHARED_DIALLING_PORTS, DROP);
    load(program, BPF_B, protocol);
    emit(program, BPF_JMP | BPF_JEQ | BPF_K, IPPROTO_TCP, ACCEPT, DROP);
}

/* Any other frame is for the next block. */
static void write_destination(struct program *program, uint32_t type, uint32_t offset,
                              const uint8_t *address, size_t size)
{
    load(program, BPF_H, ETHER_TYPE);
    jump_unless(program, BPF_JEQ, type, END);
    for (uint32_t at = 0; at < size; at += sizeof(uint32_t)) {
        uint32_t word;
        memcpy(&word, address + at, sizeof word);
        load(program, BPF_W, offset + at);
        jump_unless(program, BPF_JEQ, be32toh(word), END);
    }
}

static void write_ipv4(struct program *program, const struct sharing *sharing,
                       const struct interface_settings *interface)
{
    write_destination(program, ETH_P_IP, IPV4_DESTINATION,
                      interface->addresses[FAMILY_IPV4].address.bytes + 12, 4);
    emit(program, BPF_LDX | BPF_B | BPF_MSH, ETH_HLEN, NEXT, NEXT);
    load(program, BPF_B, IPV4_PROTOCOL);
    write_protocols(program, interface, TRANSPORT);
    jump_unless(program, BPF_JEQ, IPPROTO_ICMP, DROP);

    load(program, BPF_H, IPV4_FRAGMENT);
    jump_if(program, BPF_JSET, IS_FRAGMENT, DROP);
    load_payload(program, BPF_B, 0);
    jump_if(program, BPF_JEQ, ICMP_DEST_UNREACH, ACCEPT);
    emit(program, BPF_JMP | BPF_JEQ | BPF_K, ICMP_PARAMETERPROB, ACCEPT, DROP);

    place(program, TRANSPORT);
    load(program, BPF_H, IPV4_FRAGMENT);
    jump_if(program, BPF_JSET, IS_FRAGMENT, ACCEPT);
    write_ports(program, sharing, interface, IPV4_PROTOCOL);
    end_block(program);
}

static void write_ipv6(struct program *program, const struct sharing *sharing,
                       const struct interface_settings *interface)
{
    write_destination(program, ETH_P_IPV6, IPV6_DESTINATION,
                      interface->addresses[FAMILY_IPV6].address.bytes, 16);
    emit(program, BPF_LDX | BPF_IMM, IPV6_PAYLOAD - ETH_HLEN, NEXT, NEXT);
    load(program, BPF_B, IPV6_PROTOCOL);
    write_protocols(program, interface, TRANSPORT);
    jump_if(program, BPF_JEQ, IPPROTO_FRAGMENT, FRAGMENT);
    jump_if(program, BPF_JEQ, IPPROTO_HOPOPTS, ACCEPT);
    jump_if(program, BPF_JEQ, IPPROTO_DSTOPTS, ACCEPT);
    jump_if(program, BPF_JEQ, IPPROTO_ROUTING, ACCEPT);
    jump_unless(program, BPF_JEQ, IPPROTO_ICMPV6, DROP);

    load_payload(program, BPF_B, 0);
    jump_if(program, BPF_JEQ, ICMP6_DST_UNREACH, ACCEPT);
    jump_if(program, BPF_JEQ, ICMP6_PACKET_TOO_BIG, ACCEPT);
    emit(program, BPF_JMP | BPF_JEQ | BPF_K, ICMP6_PARAM_PROB, ACCEPT, DROP);

    place(program, FRAGMENT);
    load_payload(program, BPF_B, 0);
    write_protocols(program, interface, ACCEPT);
    drop(program);

    place(program, TRANSPORT);
    write_ports(program, sharing, interface, IPV6_PROTOCOL);
    end_block(program);
}

bool filter_attach(int socket, const struct sharing *sharing, const struct settings *settings,
                   const struct device_name *link)
{
    struct program program = {0};
    write_neighbours(&program);
    for (unsigned i = 0; i < settings->interface_count; i++) {
        const struct interface_settings *interface = &settings->interfaces[i];
        if (!device_name_equal(&interface->device, link))
            continue;
        if (interface_has(interface, FAMILY_IPV4))
            write_ipv4(&program, sharing, interface);
        if (interface_has(interface, FAMILY_IPV6))
            write_ipv6(&program, sharing, interface);
    }
    drop(&program);
    struct sock_fprog whole = {program.count, program.code};
    return setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &whole, sizeof whole) == 0;
}

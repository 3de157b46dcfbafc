#include "net/devices/fanout.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

enum { IPV4_SOURCE = 12, IPV6_SOURCE = 8, FOR_A_BIT = 5, FOR_A_BYTE = 2 + 8 * FOR_A_BIT };
enum { FOR_IPV4 = 4 * FOR_A_BYTE + 2, FOR_IPV6 = 16 * FOR_A_BYTE + 2 };

struct program {
    unsigned short length;
    struct sock_filter code[3 + FOR_IPV4 + FOR_IPV6];
};

static void put(struct program *program, uint16_t operation, int operand)
{
    program->code[program->length++] = (struct sock_filter)BPF_STMT(operation, (uint32_t)operand);
}

static void put_test(struct program *program, uint16_t test, unsigned operand, uint8_t skip_if_true,
                     uint8_t skip_if_false)
{
    program->code[program->length++] =
        (struct sock_filter)BPF_JUMP(BPF_JMP | test | BPF_K, operand, skip_if_true, skip_if_false);
}

/* The hash is linear, so each bit that is set adds its own shard to X. The kernel takes the result
 * modulo the number of sockets, as shard_owner does. */
static void put_shard(struct program *program, const struct shard_table *shards, int offset,
                      int size)
{
    for (int position = 0; position < size; position++) {
        put(program, BPF_LD | BPF_B | BPF_ABS, SKF_NET_OFF + offset + position);
        put(program, BPF_ST, 0);
        for (unsigned bit = 1; bit <= UINT8_MAX; bit <<= 1) {
            put(program, BPF_LD | BPF_MEM, 0);
            put_test(program, BPF_JSET, bit, 0, FOR_A_BIT - 2);
            put(program, BPF_MISC | BPF_TXA, 0);
            put(program, BPF_ALU | BPF_XOR | BPF_K, shards->of_byte[position][bit]);
            put(program, BPF_MISC | BPF_TAX, 0);
        }
    }
    put(program, BPF_MISC | BPF_TXA, 0);
    put(program, BPF_RET | BPF_A, 0);
}

/* What is neither family goes wherever its bytes happen to lead. */
bool fanout_by_shard(int socket, const struct shard_table *shards)
{
    struct program program = {0};
    put(&program, BPF_LDX | BPF_IMM, 0);
    put(&program, BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PROTOCOL);
    put_test(&program, BPF_JEQ, ETH_P_IPV6, FOR_IPV4, 0);
    put_shard(&program, shards, IPV4_SOURCE, 4);
    put_shard(&program, shards, IPV6_SOURCE, 16);
    struct sock_fprog filter = {program.length, program.code};
    return setsockopt(socket, SOL_PACKET, PACKET_FANOUT_DATA, &filter, sizeof filter) == 0;
}

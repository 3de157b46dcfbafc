/* RSS as DPDK's own Toeplitz function computes it, for the types that each driver offers. */
#include <rte_ethdev.h>
#include <rte_thash.h>

#include "net/devices/steering.h"
#include "unit.h"

#define BY_PORTS \
    (RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_UDP | \
     RTE_ETH_RSS_NONFRAG_IPV6_TCP)
#define ENA BY_PORTS
#define I40E \
    (BY_PORTS | RTE_ETH_RSS_FRAG_IPV4 | RTE_ETH_RSS_FRAG_IPV6 | RTE_ETH_RSS_NONFRAG_IPV4_OTHER | \
     RTE_ETH_RSS_NONFRAG_IPV6_OTHER)
#define ICE (I40E | RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6)
#define MLX5 (ICE | RTE_ETH_RSS_L3_SRC_ONLY | RTE_ETH_RSS_L3_DST_ONLY)

enum { ROUNDS = 40, PHONES = 20, TABLE_SIZE = 512 };

static uint32_t next_number(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(state >> 32);
}

static struct ip_address any_address(enum family family)
{
    uint32_t words[4] = {next_number(), next_number(), next_number(), next_number()};
    return family == FAMILY_IPV4 ? ip_from_ipv4((uint8_t *)words) : ip_from_ipv6((uint8_t *)words);
}

static unsigned put_words(uint32_t *words, const struct ip_address *address)
{
    unsigned count = ip_family(address) == FAMILY_IPV4 ? 1 : 4;
    memcpy(words, address->bytes + sizeof address->bytes - 4 * (size_t)count, 4 * (size_t)count);
    for (unsigned i = 0; i < count; i++)
        words[i] = be32toh(words[i]);
    return count;
}

static bool phones_reach_their_shards(const struct steering *steering,
                                      const struct ip_address *ours, bool hashes_ports)
{
    static struct shard_table shards;
    uint32_t key[SHARD_KEY_SIZE / 4];
    shard_table_init(&shards);
    memcpy(key, steering->key, sizeof key);
    for (unsigned i = 0; i < PHONES; i++) {
        struct ip_address phone = any_address(ip_family(ours));
        uint32_t words[9];
        unsigned count = put_words(words, &phone);
        if (!(steering->types & RTE_ETH_RSS_L3_SRC_ONLY))
            count += put_words(words + count, ours);
        if (hashes_ports)
            words[count++] = next_number();
        unsigned entry = rte_softrss(words, count, (uint8_t *)key) % TABLE_SIZE;
        if (steering_shard(steering, entry) != shard_of(&shards, &phone))
            return false;
    }
    return true;
}

static void phones_reach_their_shard_at_each_of_our_addresses(void)
{
    static const struct {
        uint64_t offered;
        unsigned ipv4, ipv6; /* addresses */
    } ports[] = {{MLX5, 8, 8}, {ICE, 1, 0}, {ICE, 2, 0},  {ICE, 0, 8}, {ICE, 1, 8},
                 {I40E, 2, 0}, {ENA, 1, 0}, {I40E, 0, 8}, {I40E, 1, 1}};
    for (size_t i = 0; i < ROUNDS * LENGTH_OF(ports); i++) {
        unsigned ipv4 = ports[i / ROUNDS].ipv4, ipv6 = ports[i / ROUNDS].ipv6;
        struct ip_address ours[2 * INTERFACE_LIMIT];
        struct steering steering;
        for (unsigned n = 0; n < ipv4 + ipv6; n++)
            ours[n] = any_address(n < ipv6 ? FAMILY_IPV6 : FAMILY_IPV4);
        steering_plan(&steering, ports[i / ROUNDS].offered, ours, ipv4 + ipv6);
        for (unsigned n = 0; n < ipv4 + ipv6; n++) {
            CU_ASSERT(phones_reach_their_shards(&steering, &ours[n], false));
            if (steering.types & BY_PORTS && (n < ipv6 || !ipv6))
                CU_ASSERT(phones_reach_their_shards(&steering, &ours[n], true));
        }
    }
}

static void first_address_is_steered_when_the_key_cannot_suit_all(void)
{
    for (unsigned round = 0; round < ROUNDS; round++) {
        struct ip_address ours[INTERFACE_LIMIT];
        struct steering steering;
        for (unsigned n = 0; n < INTERFACE_LIMIT; n++)
            ours[n] = any_address(FAMILY_IPV4);
        if (!round) /* too few of its bits are set for the key to choose its term */
            ours[0] = ip_from_ipv4((const uint8_t[]){128, 0, 0, 1});
        steering_plan(&steering, I40E, ours, INTERFACE_LIMIT);
        CU_ASSERT(phones_reach_their_shards(&steering, &ours[0], true));
    }
}

static void ports_are_hashed_only_where_nothing_else_spreads_udp_and_tcp(void)
{
    static const uint64_t offered_and_asked[][2] = {
        {ICE, ICE & ~BY_PORTS},
        {MLX5, (ICE & ~BY_PORTS) | RTE_ETH_RSS_L3_SRC_ONLY},
        {I40E, I40E},
        {ENA, ENA},
        {RTE_ETH_RSS_L3_SRC_ONLY | RTE_ETH_RSS_L2_PAYLOAD, 0}};
    struct ip_address ours = any_address(FAMILY_IPV4);
    for (size_t i = 0; i < LENGTH_OF(offered_and_asked); i++) {
        struct steering steering;
        steering_plan(&steering, offered_and_asked[i][0], &ours, 1);
        CU_ASSERT_EQUAL(steering.types, offered_and_asked[i][1]);
    }
}

SUITE(steering, TEST(phones_reach_their_shard_at_each_of_our_addresses),
      TEST(first_address_is_steered_when_the_key_cannot_suit_all),
      TEST(ports_are_hashed_only_where_nothing_else_spreads_udp_and_tcp));

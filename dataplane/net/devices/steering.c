#include "net/devices/steering.h"

#include <rte_ethdev.h>

/* Bit n of the input adds key bits n to n + 31 to the hash. The shard has the last seven. */
enum { WINDOW = 32, SHARD_BITS = 7, TERM_BITS = INTERFACE_LIMIT * SHARD_BITS };
_Static_assert(1 << SHARD_BITS == SHARD_COUNT && TERM_BITS <= 64, "all terms fit one word");

/* Our addresses of one family. */
struct destinations {
    struct ip_address list[INTERFACE_LIMIT];
    unsigned count;
};

/* A set of key bits, and what flipping them does to the destinations' terms. */
struct flip {
    uint8_t key[SHARD_KEY_SIZE];
    uint64_t terms;
};

static unsigned bit_at(const uint8_t *bytes, unsigned position)
{
    return bytes[position / 8] >> (7 - position % 8) & 1;
}

static unsigned width_of(const struct ip_address *address)
{
    return ip_family(address) == FAMILY_IPV4 ? 32 : 128;
}

/* The destination follows the source in the input. */
static uint8_t term_of(const uint8_t *key, const struct ip_address *destination)
{
    unsigned width = width_of(destination), term = 0;
    const uint8_t *bytes = destination->bytes + sizeof destination->bytes - width / 8;
    for (unsigned bit = 0; bit < width; bit++)
        for (unsigned place = 0; bit_at(bytes, bit) && place < SHARD_BITS; place++)
            term ^= bit_at(key, width + bit + WINDOW - 1 - place) << place;
    return (uint8_t)term;
}

/* Each destination's term, less `wanted`, side by side. */
static uint64_t terms_of(const uint8_t *key, const struct destinations *destinations,
                         uint8_t wanted)
{
    uint64_t terms = 0;
    for (unsigned i = 0; i < destinations->count; i++)
        terms = terms << SHARD_BITS | (uint8_t)(term_of(key, &destinations->list[i]) ^ wanted);
    return terms;
}

/* Gaussian elimination. `basis[n]` is empty, or the lowest bit that its terms have is n. */
static void reduce(struct flip *flip, const struct flip basis[TERM_BITS])
{
    while (flip->terms) {
        const struct flip *pivot = &basis[__builtin_ctzll(flip->terms)];
        if (!pivot->terms)
            return;
        flip->terms ^= pivot->terms;
        for (size_t i = 0; i < SHARD_KEY_SIZE; i++)
            flip->key[i] ^= pivot->key[i];
    }
}

/* Gives every destination the wanted term, by the bits that neither sources nor ports use. If that
 * cannot be done, the key stays as it is. */
static bool tune(uint8_t *key, const struct destinations *destinations, uint8_t wanted)
{
    unsigned width = width_of(&destinations->list[0]);
    struct flip basis[TERM_BITS] = {0};
    for (unsigned bit = width + WINDOW - 1; bit < 2 * width + WINDOW - SHARD_BITS; bit++) {
        struct flip flip = {0};
        flip.key[bit / 8] = (uint8_t)(0x80 >> bit % 8);
        flip.terms = terms_of(flip.key, destinations, 0);
        reduce(&flip, basis);
        if (flip.terms)
            basis[__builtin_ctzll(flip.terms)] = flip;
    }
    struct flip solution = {.terms = terms_of(key, destinations, wanted)};
    memcpy(solution.key, key, SHARD_KEY_SIZE);
    reduce(&solution, basis);
    if (solution.terms)
        return false;
    memcpy(key, solution.key, SHARD_KEY_SIZE);
    return true;
}

static void keep_part_for_sources(uint8_t *key, unsigned width)
{
    for (unsigned bit = width + WINDOW - 1; bit < 8 * SHARD_KEY_SIZE; bit++)
        key[bit / 8] &= (uint8_t) ~(0x80U >> bit % 8);
}

/* A NIC that has no type for a whole family sends to its first queue what was not asked for. */
static uint64_t types_to_ask(uint64_t offered)
{
    uint64_t wanted = RTE_ETH_RSS_IP;
    if (!(offered & RTE_ETH_RSS_IPV4))
        wanted |= RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV4_TCP;
    if (!(offered & RTE_ETH_RSS_IPV6))
        wanted |= RTE_ETH_RSS_NONFRAG_IPV6_UDP | RTE_ETH_RSS_NONFRAG_IPV6_TCP;
    return offered & wanted ? offered & (wanted | RTE_ETH_RSS_L3_SRC_ONLY) : 0;
}

void steering_plan(struct steering *steering, uint64_t offered, const struct ip_address *addresses,
                   unsigned count)
{
    *steering = (struct steering){.types = types_to_ask(offered)};
    memcpy(steering->key, shard_rss_key, SHARD_KEY_SIZE);
    if (steering->types & RTE_ETH_RSS_L3_SRC_ONLY || !count)
        return;

    struct destinations families[FAMILY_COUNT] = {0};
    for (const struct ip_address *address = addresses; address < addresses + count; address++) {
        struct destinations *family = &families[ip_family(address)];
        family->list[family->count++] = *address;
    }
    const struct ip_address *first =
        &families[families[FAMILY_IPV4].count ? FAMILY_IPV4 : FAMILY_IPV6].list[0];
    struct destinations *widest =
        &families[families[FAMILY_IPV6].count ? FAMILY_IPV6 : FAMILY_IPV4];

    uint8_t wanted = term_of(steering->key, first);
    keep_part_for_sources(steering->key, width_of(&widest->list[0]));
    while (widest->count && !tune(steering->key, widest, wanted))
        widest->count--;
    steering->destination_term = term_of(steering->key, first);
}

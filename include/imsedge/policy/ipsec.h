/* What a phone and the P-CSCF agree on for one set of four SAs (TS 33.203 7.1). */
#pragma once

#include <imsedge/base/address.h>

enum integrity { INTEGRITY_NULL, INTEGRITY_MD5, INTEGRITY_SHA1, INTEGRITY_GMAC };
enum cipher { CIPHER_NULL, CIPHER_AES_CBC, CIPHER_3DES, CIPHER_AES_GCM };

/* A pair of algorithms. Pairs that are not listed, such as null with null, do not exist. */
struct suite {
    const char *alg;
    const char *ealg;
    enum integrity integrity;
    enum cipher cipher;
    uint8_t iv_size;
    uint8_t block_size;
    uint8_t icv_size;
};

enum { SUITE_COUNT = 8, AKA_KEY_SIZE = 16 };

/* Strongest first, which is the default preference. */
extern const struct suite suites[SUITE_COUNT];

/* The index in `suites`, or -1. Names match whole, in any case. */
int suite_find(struct text alg, struct text ealg);

/* Each party has a client port and a server port, and receives on each under an SPI of its own. */
enum port_role { PORT_CLIENT, PORT_SERVER, PORT_ROLE_COUNT };

struct sa_party {
    uint32_t spi[PORT_ROLE_COUNT];
    uint16_t port[PORT_ROLE_COUNT];
};

struct aka_keys {
    uint8_t ck[AKA_KEY_SIZE];
    uint8_t ik[AKA_KEY_SIZE];
};

struct sa_agreement {
    struct sa_party local;
    struct sa_party remote;
    struct ip_address peer;
    uint8_t suite;
    bool is_tunnel; /* UDP-encapsulated tunnel mode, for a phone behind NAT */
};

/* Our SPIs hold their set's index, so that inbound look-up is an array access:
 * generation (7 bits, never 0), index (24 bits), port role (1 bit). */
enum { SPI_INDEX_LIMIT = 1 << 24, SPI_GENERATIONS = 127 };

static inline uint32_t spi_make(uint32_t generation, uint32_t index, enum port_role role)
{
    return (generation % SPI_GENERATIONS + 1) << 25 | index << 1 | role;
}

static inline uint32_t spi_generation(uint32_t spi)
{
    return (spi >> 25) + SPI_GENERATIONS - 1;
}

static inline uint32_t spi_index(uint32_t spi)
{
    return spi >> 1 & (SPI_INDEX_LIMIT - 1);
}

static inline enum port_role spi_role(uint32_t spi)
{
    return spi & 1 ? PORT_SERVER : PORT_CLIENT;
}

/* Both planes name a set by the SPI of our server port. 0 is no set. */
static inline uint32_t spi_set_name(uint32_t spi)
{
    return spi | PORT_SERVER;
}

/* What a set has learned from its phone's packets. */
struct sa_progress {
    uint32_t received[PORT_ROLE_COUNT]; /* the highest sequence numbers, by the role of our port */
    uint16_t nat_port;
};

/* That progress, in memory that outlives the process; see control/store/replay_file.h, whose format
 * this is. The set's worker writes `received` and `nat_port` before it acts on a packet. */
struct sa_mark {
    uint32_t received[PORT_ROLE_COUNT];
    uint16_t nat_port;
    uint16_t epoch; /* the low half, of the latest run that has installed the set */
    uint32_t stamp; /* tells apart the sets that have had this index; 0 for none */
};

/* A set sends within a block of sequence numbers that the state store knows of, so that a later run
 * can go on from the next. It asks for another once it has used half. */
enum { SEQUENCE_BLOCK_BITS = 20, SEQUENCE_BLOCK = 1 << SEQUENCE_BLOCK_BITS };
enum { SEQUENCE_BLOCKS = (1 << (32 - SEQUENCE_BLOCK_BITS)) - 1 };

/* Where a set begins in this run. Zeroed, it is a new one that may use every number. */
struct sa_start {
    uint32_t sent;
    uint32_t limit;
    struct sa_progress progress;
    struct sa_mark *mark; /* or NULL */
};

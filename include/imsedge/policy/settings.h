/* The part of the configuration that sizes and wires the process. It is fixed at start, and every
 * thread may read it. What can change in a running node is in policy.h. */
#pragma once

#include <imsedge/base/address.h>

enum { WORKER_LIMIT = 64, INTERFACE_LIMIT = 8, NAME_SIZE = 32, DEVICE_TARGET_SIZE = 108 };

enum { MTU_MINIMUM = 576, MTU_MAXIMUM = 9000 };

enum device_kind { DEVICE_PCI, DEVICE_AF_XDP, DEVICE_AF_PACKET, DEVICE_TAP, DEVICE_MEMIF };

struct device_name {
    enum device_kind kind;
    char target[DEVICE_TARGET_SIZE]; /* a PCI address, a link's name or a socket's path */
    bool is_shared;                  /* an af_packet link whose addresses Linux has too */
};

/* Reads KIND:TARGET. */
bool device_name_parse(struct text text, struct device_name *device);
bool device_name_equal(const struct device_name *a, const struct device_name *b);
const char *device_kind_name(enum device_kind kind);
uint32_t device_kind_mtu_limit(enum device_kind kind);

/* With CHECKSUM_AUTO a NIC sums what we send only if its driver is known to do that right. */
enum checksum_choice { CHECKSUM_AUTO, CHECKSUM_ALWAYS, CHECKSUM_NEVER };
enum { DEVICE_ARGUMENTS_SIZE = 256 };

/* The same in all the interfaces that share a device. */
struct device_options {
    struct device_name backup;             /* a second NIC port; its target is empty for none */
    char arguments[DEVICE_ARGUMENTS_SIZE]; /* for DPDK's driver; may be empty */
    uint32_t checksum_offload;             /* enum checksum_choice */
};

/* How a phone proves who it is (TS 24.229 4.2B). */
enum mechanism {
    MECHANISM_IMS_AKA,
    MECHANISM_GIBA,
    MECHANISM_DIGEST,
    MECHANISM_DIGEST_TLS,
    MECHANISM_NASS,
    MECHANISM_COUNT,
    MECHANISM_NONE = MECHANISM_COUNT /* such as an unregistered emergency caller has */

};
extern const char *const mechanism_names[MECHANISM_COUNT + 1];

enum client_certificates {
    CLIENT_CERTIFICATES_NONE,
    CLIENT_CERTIFICATES_OPTIONAL,
    CLIENT_CERTIFICATES_REQUIRED
};
enum { TLS_PATH_SIZE = 1024, DOMAIN_NAME_SIZE = 254 };

struct tls_settings {
    uint32_t port;                /* 0 where the interface has no TLS */
    uint32_t client_certificates; /* enum client_certificates */
    char certificate[TLS_PATH_SIZE];
    char key[TLS_PATH_SIZE];
    char ca[TLS_PATH_SIZE];             /* may be empty */
    char server_name[DOMAIN_NAME_SIZE]; /* of the servers that we connect to; may be empty */
};

/* With NAT_NONE the operator vouches that each phone has an address of its own. */
enum nat_choice { NAT_DETECT, NAT_ASSUME, NAT_NONE };

enum { ESP_NAT_PORT = 4500, LINK_ROUTE_LIMIT = 64, SHARED_PORT_LIMIT = 8 };

struct link_route {
    struct ip_prefix prefix;
    struct ip_address gateway; /* unset where the prefix is on link */
};

/* The first that fits is the one to take. */
struct link_routes {
    uint32_t count;
    struct link_route list[LINK_ROUTE_LIMIT];
};

/* Of an interface whose device is shared with Linux. */
struct sharing_settings {
    bool takes_esp;
    uint32_t port_count;
    uint16_t ports[SHARED_PORT_LIMIT]; /* ours, for both UDP and TCP */
    struct link_routes routes[FAMILY_COUNT];
};

enum { ADVERTISED_NAME_SIZE = 121, LOCAL_NETWORK_LIMIT = 16 };

/* How an interface is known beyond a one-to-one NAT. */
struct advertised {
    struct ip_address addresses[FAMILY_COUNT]; /* unset where the family is not translated */
    char name[ADVERTISED_NAME_SIZE];           /* in lower case; may be empty */
    uint32_t local_count;
    struct ip_prefix local[LOCAL_NETWORK_LIMIT]; /* the neighbours on our side of it */
};

struct interface_settings {
    char name[NAME_SIZE];
    struct device_name device;
    struct device_options device_options;
    struct ip_prefix addresses[FAMILY_COUNT]; /* unset where it lacks the family */
    struct ip_address gateways[FAMILY_COUNT];
    uint32_t vlan; /* 0 for untagged */
    uint32_t mtu;
    uint32_t queues; /* 0 for the device's default */
    uint32_t sip_port;
    uint32_t mechanisms;         /* a bit per enum mechanism */
    uint32_t nat;                /* enum nat_choice */
    char access_type[NAME_SIZE]; /* for a P-Access-Network-Info of ours */
    bool add_access_type;        /* in every message from a phone */
    struct tls_settings tls;

    /* For the lab: it joins a memif rather than serves it, and answers for its phones. */
    bool memif_client;
    struct ip_prefix hosted;

    struct advertised advertised;
    struct sharing_settings sharing;
};

enum crypto_choice { CRYPTO_AUTO, CRYPTO_IPSEC_MB, CRYPTO_OPENSSL };
enum parser_choice { PARSER_AUTO, PARSER_AVX512, PARSER_AVX2, PARSER_PORTABLE };

struct limits {
    uint32_t phones;
    uint32_t pending_registrations;
    uint32_t emergency_callers;
    uint32_t transactions;
    uint32_t dialogs;
    uint32_t dialogs_per_phone;
    uint32_t message_memory; /* MiB */
    uint32_t neighbours;
    uint32_t connections;
    uint32_t stream_memory; /* MiB */
};

struct settings {
    uint32_t workers;
    uint32_t core_count; /* 0, or one per worker */
    uint32_t cores[WORKER_LIMIT];
    bool hugepages;
    bool spin;
    bool advertises;  /* on any interface */
    uint32_t buffers; /* per worker and device */
    uint32_t crypto;  /* enum crypto_choice */
    uint32_t parser;  /* enum parser_choice */
    uint32_t interface_count;
    struct interface_settings interfaces[INTERFACE_LIMIT];
    struct limits limits;
};

static inline bool interface_has(const struct interface_settings *interface, enum family family)
{
    return ip_is_set(&interface->addresses[family].address);
}

/* Whether the address is on link, so that packets for it need no gateway. */
bool interface_reaches(const struct interface_settings *interface,
                       const struct ip_address *address);

/* The neighbour that takes a packet for this destination: itself, or a gateway. NULL if none does.
 */
const struct ip_address *interface_next_hop(const struct interface_settings *interface,
                                            const struct ip_address *destination);

/* Room for a host and a port of ours. */
enum { OWN_NAME_SIZE = ADVERTISED_NAME_SIZE + sizeof "65535" };

/* Whether this neighbour knows the interface by its own address, whatever that advertises. The
 * node's own roles do. */
bool settings_is_local(const struct settings *settings, unsigned interface,
                       const struct ip_address *neighbour);
/* The interface's address in the packets that this neighbour sends and receives. */
const struct ip_address *settings_address_seen_by(const struct settings *settings,
                                                  unsigned interface,
                                                  const struct ip_address *neighbour);
/* "HOST:PORT" for SIP: as the interface is advertised in that family, or for a local neighbour. */
void put_interface_name(struct builder *out, const struct interface_settings *interface,
                        enum family family, bool is_local, uint32_t port);
/* Whether the host of a URI or a Via is the name, or an address, that the interface advertises. */
bool interface_advertises(const struct interface_settings *interface, struct text host);

/* Whether far hosts know it by something other than its own address of this family. */
static inline bool interface_is_advertised(const struct interface_settings *interface,
                                           enum family family)
{
    return interface->advertised.name[0] || ip_is_set(&interface->advertised.addresses[family]);
}

static inline uint32_t limits_flows(const struct limits *limits)
{
    return limits->phones + limits->pending_registrations + limits->emergency_callers;
}

/* A P-CSCF takes on a subscription only while fewer of its dialogs are in use, so that calls always
 * have the rest. */
static inline uint32_t dialogs_for_subscriptions(uint32_t dialogs)
{
    return dialogs - dialogs / 4;
}

/* A flow has at most a temporary, a new and an old set. */
enum { SETS_PER_FLOW = 3 };

static inline uint32_t limits_sa_sets(const struct limits *limits)
{
    return SETS_PER_FLOW * (limits->phones + limits->pending_registrations);
}

/* The interface that has this address, or -1. */
static inline int settings_interface_with(const struct settings *settings,
                                          const struct ip_address *address)
{
    enum family family = ip_family(address);
    for (unsigned i = 0; i < settings->interface_count; i++)
        if (ip_equal(address, &settings->interfaces[i].addresses[family].address))
            return (int)i;
    return -1;
}

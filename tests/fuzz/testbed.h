/* A whole node on one thread, from frames to the control plane, with a clock that the caller turns;
 * and the parties around it, which check all that it sends. It has no socket. */
#pragma once

#include "config/config.h"
#include "device.h"
#include "diameter/message.h"
#include "fuzz.h"
#include "node/control_plane.h"
#include "node/keyring.h"
#include "worker/worker.h"

/* seeds.py has the same order. */
enum party_name {
    AGENT_PHONE,
    AGENT_CORE,
    AGENT_OTHER_PHONE,
    AGENT_IPV6_PHONE,
    AGENT_INSIDE,
    AGENT_CARRIER, /* a peer from which we hide all, and which we screen */
    AGENT_PARTNER, /* a trusted one */
    AGENT_COUNT
};

enum { RECALLED_MESSAGES = 8, PCRF_BACKLOG = 16 };

/* By the latest segment from the node. */
struct conversation {
    uint16_t node_port;
    uint16_t own_port;
    uint32_t node_next;
    uint32_t own_next;
};

struct party {
    enum party_name name;
    uint8_t interface;
    struct ip_address address;
    struct ip_address node;
    struct esp_set set; /* the latest that it has been offered */
    struct crypto_table table;
    struct conversation conversations[2];        /* that it has dialled; that the node has */
    unsigned message_count;                      /* that it has got */
    struct text messages[RECALLED_MESSAGES + 1]; /* the latest first */
    struct builder *stream; /* takes what comes by TCP, where that is not plain SIP; or NULL */
};

struct pcrf {
    unsigned count;
    struct pcrf_request {
        struct diameter_header header;
        char session_id[128];
    } requests[PCRF_BACKLOG], latest; /* unanswered ones, oldest first */
};

struct testbed {
    const struct config *config;
    uint64_t now;
    uint64_t busy;    /* nanoseconds that the node has run for */
    uint64_t outcome; /* a hash of the kinds of message that it has sent */
    bool is_running;
    unsigned allocations;        /* that it has asked the heap for, where seams.c is linked */
    unsigned failing_allocation; /* or 0 */

    struct party parties[AGENT_COUNT];
    struct pcrf pcrf;
    struct builder datagram; /* the latest from the node, or its fragments so far */
    uint32_t datagram_id;
    uint32_t next_id;
    uint8_t storage[2 * UINT16_MAX];

    struct device device;
    struct flow_arrays arrays;
    struct worker_context context;
    struct keyring keyring;
    struct control_plane control;
    struct worker worker;
};

enum { WITH_POLICIES = 1, WITH_PCRF = 2, WITH_TCP_FOR_LARGE = 4, WITH_OPENSSL = 8, VARIANTS = 16 };

/* Of one that is kept for the life of the process. */
const struct config *testbed_config(unsigned variant);
/* Into a zeroed one, with more lines for its "pcscf" section. */
void testbed_load(struct config *config, unsigned variant, const char *pcscf);
struct testbed *testbed_start(const struct config *config);
void testbed_stop(struct testbed *bed);
/* The parties forget what they have heard. */
void testbed_forget(struct testbed *bed);
/* Until the node has nothing more to do. */
void testbed_run(struct testbed *bed);
void testbed_wait(struct testbed *bed, uint64_t milliseconds);
/* Of both planes. */
uint64_t testbed_total(const struct testbed *bed, enum counter counter);
uint64_t testbed_caused(const struct testbed *bed, enum cause cause);

/* sending.c. Each has the node run. */
struct packet {
    uint8_t protocol;
    struct text payload;
    bool is_fragment;
    bool has_more;
    uint16_t offset;
};
enum { MENDS_LENGTHS = 1, MENDS_CHECKSUMS = 2, IS_VERIFIED = 4, HAS_OWN_ADDRESSES = 8 };

/* From its EtherType on, unless it has its own addresses. */
void send_frame(struct testbed *bed, struct text frame, unsigned choices);
void send_packet(struct testbed *bed, const struct party *party, struct packet packet);
/* In UDP, if the party's set is a tunnel. */
void send_esp(struct testbed *bed, const struct party *party, struct text packet);
/* From the party's port with this role, if it has SAs. */
void send_protected(struct testbed *bed, struct party *party, enum port_role role,
                    struct packet packet);
void send_udp(struct testbed *bed, struct party *party, bool is_protected, struct text payload);
/* Of UDP, TCP or ICMP. */
void mend_checksum(const struct party *party, uint8_t protocol, uint8_t *payload, size_t length);

/* hearing.c */
void hear_frame(struct testbed *bed, struct rte_mbuf *frame);

/* pcrf.c */
void pcrf_listen(struct testbed *bed);
void pcrf_hang_up(struct testbed *bed);
/* Connects if need be, and answers all with success. */
void pcrf_grant(struct testbed *bed);
void pcrf_send(struct testbed *bed, struct text input);

/* template.c. The result lasts until the next call. */
struct text template_fill(const struct party *party, struct text template);

/* script.c. Steps that `allowed` does not name are taken for ones that it does. */
void script_run(struct testbed *bed, struct text script, const char *allowed);
#define ALL_STEPS "uewmbrkifgxtdDzn"

/* seams.c, for which the linker wraps some functions. */
enum { POOL_LIMIT = 64 };

struct audit {
    struct testbed *bed;
    unsigned uses;
    unsigned pool_count;
    struct pool *pools[POOL_LIMIT]; /* of both planes */
};

/* An idle node of this variant. */
struct audit *audit_begin(unsigned variant);
/* Likewise for a configuration of the target's own, which is the same at each call. */
struct audit *audit_begin_with(const struct config *config);
/* Lets all its timers run out, after which no buffer and no object of any pool may be left. */
void audit_drain(const struct audit *audit);
/* Likewise for some days. False if something has outlasted that. */
bool audit_drain_briefly(const struct audit *audit);
void audit_discard(struct audit *audit);
/* Makes each empty pool as new, so that its `highest` will be its peak. */
void audit_renew_pools(const struct audit *audit);

/* handover.c */
void fuzz_handover(struct text input);

/* records.c */
void fuzz_records(struct text input);
/* What a node has saved after this script, as an input for that. */
void records_print_after(struct text script);

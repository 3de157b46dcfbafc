/* ESP (RFC 4303) over plain buffers, in bursts that may mix SAs and algorithms.
 * An engine and the SA sets given to it belong to one thread. */
#pragma once

#include <stdatomic.h>

#include <imsedge/base/cause.h>
#include <imsedge/base/random.h>
#include <imsedge/policy/settings.h>

#include "esp/crypto.h"
#include "esp/replay.h"

enum {
    ESP_HEADER_SIZE = 8,
    ESP_HEADROOM = ESP_HEADER_SIZE + 16,
    ESP_TAILROOM = 15 + 2 + 16, /* padding, trailer, ICV */
    ESP_BURST = CRYPTO_BURST,
};

/* The four SAs of one agreement, which share their keys (TS 33.203 7.1). What esp_set_progress
 * reads is written atomically. */
struct esp_set {
    struct sa_agreement agreement;
    uint32_t sent[PORT_ROLE_COUNT];                 /* by the role of our port */
    struct replay_window received[PORT_ROLE_COUNT]; /* likewise */
    uint32_t limit;                                 /* of `sent` */
    uint16_t nat_port;    /* of a tunnel: port_Uenc, from the latest packet; 0 before the first */
    uint64_t next_iv;     /* GCM and GMAC */
    struct sa_mark *mark; /* or NULL */
    struct crypto_keys keys;
};

struct esp_engine {
    const struct crypto_backend *backend;
    void *state;
    struct random_stream random;
    _Atomic uint32_t thirsty; /* the latest set to be near its limit; any thread may take it */
};

/* One packet of a burst. */
struct esp_job {
    struct esp_set *set;
    enum port_role role; /* of our port */
    uint8_t protocol;    /* of the payload */
    uint8_t *data;       /* the packet or the payload before, and the other one after */
    uint32_t length;
    enum cause cause; /* the result */
};

/* False if the chosen back end is missing or cannot start. Destroy it in either case. */
bool esp_engine_init(struct esp_engine *engine, enum crypto_choice choice);
void esp_engine_destroy(struct esp_engine *engine);

/* `table` is the set's own until it is wiped. */
void esp_set_init(struct esp_engine *engine, struct esp_set *set, struct crypto_table *table,
                  const struct sa_agreement *agreement, const struct aka_keys *keys);
/* Straight after that, for a set whose numbers a state store accounts for. */
void esp_set_resume(struct esp_set *set, const struct sa_start *start);
/* For any thread. Returns the highest sequence number that has been sent. */
uint32_t esp_set_progress(const struct esp_set *set, struct sa_progress *progress);
void esp_set_wipe(struct esp_set *set);

/* Protects payloads in place. Each has ESP_HEADROOM before it and ESP_TAILROOM after it. */
void esp_seal(struct esp_engine *engine, struct esp_job *jobs, unsigned count);
/* Authenticates and decrypts packets in place. The window moves for authentic packets alone. */
void esp_open(struct esp_engine *engine, struct esp_job *jobs, unsigned count);

/* A client port talks to the other party's server port, and the reverse. */
static inline uint16_t esp_remote_port(const struct esp_set *set, enum port_role local_role)
{
    return set->agreement.remote.port[!local_role];
}

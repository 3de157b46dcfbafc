#include "esp/esp.h"

#include <assert.h>
#include <endian.h>

#include <openssl/crypto.h>

enum { TRAILER_SIZE = 2 };

/* An IV is a set bit, the block of sequence numbers that this run began in, and a counter. */
enum { IV_COUNTER_BITS = 63 - (32 - SEQUENCE_BLOCK_BITS) };

static const struct crypto_backend *backend_for(enum crypto_choice choice)
{
#ifdef HAVE_IPSEC_MB
    return choice == CRYPTO_OPENSSL ? &crypto_openssl : &crypto_ipsec_mb;
#else
    return choice == CRYPTO_IPSEC_MB ? NULL : &crypto_openssl;
#endif
}

bool esp_engine_init(struct esp_engine *engine, enum crypto_choice choice)
{
    *engine = (struct esp_engine){.backend = backend_for(choice)};
    if (engine->backend)
        engine->state = engine->backend->create();
    return engine->state && random_init(&engine->random);
}

void esp_engine_destroy(struct esp_engine *engine)
{
    if (engine->state)
        engine->backend->destroy(engine->state);
    engine->state = NULL;
    random_destroy(&engine->random);
}

void esp_set_init(struct esp_engine *engine, struct esp_set *set, struct crypto_table *table,
                  const struct sa_agreement *agreement, const struct aka_keys *keys)
{
    memset(set, 0, offsetof(struct esp_set, keys.expanded));
    set->agreement = *agreement;
    /* All four SAs share one key and salt, so both of ours draw on one counter. Its random start
     * keeps it clear of the phone's IVs, and of ours in another set with the same key. */
    set->next_iv = random_number(&engine->random) >> (65 - IV_COUNTER_BITS) | UINT64_C(1) << 63;
    set->limit = UINT32_MAX;

    struct esp_secrets secrets;
    const struct suite *suite = &suites[agreement->suite];
    esp_secrets_derive(&secrets, suite, keys);
    memcpy(set->keys.salt, secrets.salt, SALT_SIZE);
    engine->backend->expand(engine->state, suite, &secrets, &set->keys, table);
    OPENSSL_cleanse(&secrets, sizeof secrets);
}

void esp_set_resume(struct esp_set *set, const struct sa_start *start)
{
    set->limit = start->limit ? start->limit : UINT32_MAX;
    set->nat_port = start->progress.nat_port;
    set->mark = start->mark;
    set->next_iv |= (uint64_t)(start->sent >> SEQUENCE_BLOCK_BITS) << IV_COUNTER_BITS;
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        set->sent[role] = start->sent;
        set->received[role] = (struct replay_window){UINT64_MAX, start->progress.received[role]};
    }
}

uint32_t esp_set_progress(const struct esp_set *set, struct sa_progress *progress)
{
    uint32_t highest = 0;
    progress->nat_port = __atomic_load_n(&set->nat_port, __ATOMIC_RELAXED);
    for (enum port_role role = 0; role < PORT_ROLE_COUNT; role++) {
        uint32_t sent = __atomic_load_n(&set->sent[role], __ATOMIC_RELAXED);
        highest = sent > highest ? sent : highest;
        progress->received[role] = __atomic_load_n(&set->received[role].highest, __ATOMIC_RELAXED);
    }
    return highest;
}

void esp_set_wipe(struct esp_set *set)
{
    if (set->keys.table)
        explicit_bzero(set->keys.table, sizeof *set->keys.table);
    explicit_bzero(set, sizeof *set);
}

static const struct suite *suite_of(const struct esp_job *job)
{
    return &suites[job->set->agreement.suite];
}

static struct crypto_job crypto_job_for(const struct esp_job *job)
{
    const struct suite *suite = suite_of(job);
    return (struct crypto_job){.suite = suite,
                               .keys = &job->set->keys,
                               .packet = job->data,
                               .length = job->length - suite->icv_size};
}

static enum cause frame(struct esp_engine *engine, struct esp_job *job)
{
    struct esp_set *set = job->set;
    const struct suite *suite = suite_of(job);
    uint32_t sent = set->sent[job->role];
    if (set->limit - sent <= SEQUENCE_BLOCK / 2) {
        atomic_store_explicit(&engine->thirsty, set->agreement.local.spi[PORT_SERVER],
                              memory_order_relaxed);
        if (sent == set->limit)
            return CAUSE_ESP_SEQUENCE_EXHAUSTED;
    }
    __atomic_store_n(&set->sent[job->role], sent + 1, __ATOMIC_RELAXED);

    uint8_t *end = job->data + job->length;
    uint8_t padding = (uint8_t)(-(job->length + TRAILER_SIZE) & (suite->block_size - 1U));
    memcpy(end, "\1\2\3\4\5\6\7\10\11\12\13\14\15\16\17", 16);
    end += padding;
    *end++ = padding;
    *end++ = job->protocol;

    uint8_t *iv = job->data - suite->iv_size;
    if (suite_is_counter_mode(suite)) {
        uint64_t counter = htobe64(set->next_iv++);
        memcpy(iv, &counter, sizeof counter);
    } else {
        random_fill(&engine->random, iv, suite->iv_size);
    }
    uint32_t header[2] = {htobe32(set->agreement.remote.spi[!job->role]), htobe32(sent + 1)};
    job->data = memcpy(iv - ESP_HEADER_SIZE, header, sizeof header);
    job->length = (uint32_t)(end - job->data) + suite->icv_size;
    return CAUSE_NONE;
}

static enum cause finish_sealing(struct esp_job *job, const struct crypto_job *done)
{
    memcpy(job->data + done->length, done->tag, done->suite->icv_size);
    return CAUSE_NONE;
}

static uint32_t sequence_of(const struct esp_job *job)
{
    uint32_t sequence;
    memcpy(&sequence, job->data + 4, sizeof sequence);
    return be32toh(sequence);
}

static enum cause screen(struct esp_engine *engine, struct esp_job *job)
{
    (void)engine;
    __builtin_prefetch(job->set->mark, 1);
    const struct suite *suite = suite_of(job);
    uint32_t overhead = (uint32_t)ESP_HEADER_SIZE + suite->iv_size + suite->icv_size;
    bool in_blocks = suite->cipher == CIPHER_AES_CBC || suite->cipher == CIPHER_3DES;
    if (job->length < overhead + TRAILER_SIZE ||
        (in_blocks && (job->length - overhead) & (suite->block_size - 1U)))
        return CAUSE_ESP_MALFORMED;
    return replay_is_fresh(&job->set->received[job->role], sequence_of(job)) ? CAUSE_NONE
                                                                             : CAUSE_ESP_REPLAYED;
}

static bool tag_is_right(const struct crypto_job *done)
{
    uint32_t difference = 0;
    for (size_t at = 0; at < done->suite->icv_size; at += sizeof difference) {
        uint32_t computed, received;
        memcpy(&computed, done->tag + at, sizeof computed);
        memcpy(&received, done->packet + done->length + at, sizeof received);
        difference |= computed ^ received;
    }
    return difference == 0;
}

static enum cause finish_opening(struct esp_job *job, const struct crypto_job *done)
{
    if (!tag_is_right(done))
        return CAUSE_ESP_AUTHENTICATION_FAILED;
    /* Again, because a copy may have come earlier in this burst. */
    struct replay_window *window = &job->set->received[job->role];
    if (!replay_is_fresh(window, sequence_of(job)))
        return CAUSE_ESP_REPLAYED;
    replay_record(window, sequence_of(job));
    if (job->set->mark)
        __atomic_store_n(&job->set->mark->received[job->role], window->highest, __ATOMIC_RELAXED);

    job->data += crypto_job_text_offset(done);
    job->length = done->length - crypto_job_text_offset(done) - TRAILER_SIZE;
    uint8_t padding = job->data[job->length];
    job->protocol = job->data[job->length + 1];
    if (padding > job->length)
        return CAUSE_ESP_MALFORMED;
    job->length -= padding;
    return CAUSE_NONE;
}

static inline void run_burst(struct esp_engine *engine, enum crypto_direction direction,
                             struct esp_job *jobs, unsigned count,
                             enum cause (*prepare)(struct esp_engine *, struct esp_job *),
                             enum cause (*finish)(struct esp_job *, const struct crypto_job *))
{
    struct crypto_job work[ESP_BURST];
    unsigned prepared = 0;
    assert(count <= ESP_BURST);
    for (unsigned i = 0; i < count; i++) {
        jobs[i].cause = prepare(engine, &jobs[i]);
        if (!jobs[i].cause)
            work[prepared++] = crypto_job_for(&jobs[i]);
    }
    if (!prepared)
        return;
    engine->backend->run(engine->state, direction, work, prepared);
    const struct crypto_job *done = work;
    for (unsigned i = 0; i < count; i++) {
        if (jobs[i].cause)
            continue;
        jobs[i].cause = done->failed ? CAUSE_ESP_CRYPTO_FAILED : finish(&jobs[i], done);
        done++;
    }
}

void esp_seal(struct esp_engine *engine, struct esp_job *jobs, unsigned count)
{
    run_burst(engine, CRYPTO_SEAL, jobs, count, frame, finish_sealing);
}

void esp_open(struct esp_engine *engine, struct esp_job *jobs, unsigned count)
{
    run_burst(engine, CRYPTO_OPEN, jobs, count, screen, finish_opening);
}

#include "esp/esp.h"
#include "esp/peek.h"
#include "unit.h"

static struct aka_keys example_keys(void)
{
    struct aka_keys keys;
    for (unsigned i = 0; i < AKA_KEY_SIZE; i++) {
        keys.ck[i] = (uint8_t)(0x20 + i);
        keys.ik[i] = (uint8_t)(0x10 + i);
    }
    return keys;
}

static void salts_are_those_of_other_implementations(void)
{
    struct aka_keys keys = example_keys();
    struct esp_secrets secrets;
    esp_secrets_derive(&secrets, &suites[suite_find(TEXT("aes-gmac"), TEXT("null"))], &keys);
    CU_ASSERT(memcmp(secrets.salt, "\x2f\x5a\x80\x8d", SALT_SIZE) == 0);
    esp_secrets_derive(&secrets, &suites[suite_find(TEXT("null"), TEXT("aes-gcm"))], &keys);
    CU_ASSERT(memcmp(secrets.salt, "\x1f\xbf\x69\xcd", SALT_SIZE) == 0);
}

struct end {
    struct esp_engine engine;
    struct esp_set sets[SUITE_COUNT];
    struct crypto_table tables[SUITE_COUNT];
};

static struct end sender, receiver;
static uint8_t buffers[ESP_BURST][ESP_HEADROOM + 2000 + ESP_TAILROOM];

static void open_end(struct end *end, enum crypto_choice choice)
{
    CU_ASSERT_FATAL(esp_engine_init(&end->engine, choice));
    for (unsigned suite = 0; suite < SUITE_COUNT; suite++) {
        struct aka_keys keys = example_keys();
        keys.ck[0] = keys.ik[0] = (uint8_t)suite;
        esp_set_init(&end->engine, &end->sets[suite], &end->tables[suite],
                     &(struct sa_agreement){.suite = (uint8_t)suite}, &keys);
    }
}

static struct esp_job payload(unsigned number, unsigned suite, uint32_t length)
{
    return (struct esp_job){.set = &sender.sets[suite],
                            .protocol = 17,
                            .data = memset(buffers[number] + ESP_HEADROOM, (int)number, length),
                            .length = length};
}

static void carry_burst(uint64_t *seed, unsigned count)
{
    struct esp_job jobs[ESP_BURST];
    uint32_t lengths[ESP_BURST];
    for (unsigned i = 0; i < count; i++)
        jobs[i] = payload(i, draw_below(seed, SUITE_COUNT),
                          lengths[i] = draw_below(seed, i % 2 ? 40 : 2000));
    esp_seal(&sender.engine, jobs, count);
    for (unsigned i = 0; i < count; i++) {
        CU_ASSERT(!jobs[i].cause && jobs[i].length % 4 == 0);
        jobs[i].set = &receiver.sets[jobs[i].set - sender.sets];
        if (i % 7 == 6)
            jobs[i].data[8 + draw_below(seed, jobs[i].length - 8)] ^= 0x40;
    }
    esp_open(&receiver.engine, jobs, count);
    for (unsigned i = 0; i < count; i++) {
        bool intact = !jobs[i].cause && jobs[i].length == lengths[i] && jobs[i].protocol == 17;
        for (uint32_t at = 0; intact && at < lengths[i]; at++)
            intact = jobs[i].data[at] == i;
        CU_ASSERT(i % 7 == 6 ? jobs[i].cause == CAUSE_ESP_AUTHENTICATION_FAILED : intact);
    }
}

static void back_ends_read_each_others_mixed_bursts(void)
{
    uint64_t seed = 8;
    for (unsigned direction = 0; direction < 2; direction++) {
        open_end(&sender, direction ? CRYPTO_AUTO : CRYPTO_OPENSSL);
        open_end(&receiver, direction ? CRYPTO_OPENSSL : CRYPTO_AUTO);
        for (unsigned count = 1; count <= ESP_BURST; count++)
            carry_burst(&seed, count);
        esp_engine_destroy(&sender.engine);
        esp_engine_destroy(&receiver.engine);
    }
}

/* Seven packets, as some processors take them four at a time. */
static void peek_reads_what_openssl_has_sealed(void)
{
    enum { PACKETS = 7, SIZE = 2 * PEEK_STEP };
    unsigned suite = (unsigned)suite_find(TEXT("hmac-sha-1-96"), TEXT("aes-cbc"));
    struct aka_keys keys[PACKETS];
    struct esp_set sets[PACKETS];
    struct peek peeks[PACKETS];
    uint8_t sent[PACKETS][SIZE], seen[PACKETS][SIZE];
    uint64_t seed = 4;
    if (!aes_ni_is_usable())
        return;
    open_end(&sender, CRYPTO_OPENSSL);
    for (unsigned i = 0; i < PACKETS; i++) {
        static struct crypto_table tables[PACKETS];
        struct esp_job job = payload(i, suite, 1000);
        keys[i] = example_keys();
        keys[i].ck[i] ^= 0xff;
        esp_set_init(&sender.engine, &sets[i], &tables[i], &job.set->agreement, &keys[i]);
        sets[i].limit = job.set->limit;
        job.set = &sets[i];
        for (size_t at = 0; at < SIZE; at++)
            job.data[at] = sent[i][at] = (uint8_t)draw_below(&seed, 256);
        esp_seal(&sender.engine, &job, 1);
        peeks[i] = (struct peek){keys[i].ck, job.data + ESP_HEADER_SIZE, seen[i]};
    }
    peek_cbc(peeks, PACKETS, SIZE);
    CU_ASSERT(memcmp(sent, seen, sizeof sent) == 0);
    esp_engine_destroy(&sender.engine);
}

static void copy_within_one_burst_is_a_replay(void)
{
    open_end(&sender, CRYPTO_AUTO);
    struct esp_job jobs[2] = {payload(0, 1, 100)};
    esp_seal(&sender.engine, jobs, 1);
    jobs[1] = jobs[0];
    jobs[1].data = memcpy(buffers[1], jobs[0].data, jobs[0].length);
    esp_open(&sender.engine, jobs, 2);
    CU_ASSERT(jobs[0].cause == CAUSE_NONE && jobs[1].cause == CAUSE_ESP_REPLAYED);
    esp_engine_destroy(&sender.engine);
}

static void sequence_number_never_wraps(void)
{
    open_end(&sender, CRYPTO_AUTO);
    sender.sets[0].sent[PORT_CLIENT] = UINT32_MAX - 1;
    struct esp_job jobs[2] = {payload(0, 0, 10), payload(1, 0, 10)};
    esp_seal(&sender.engine, jobs, 2);
    CU_ASSERT(jobs[0].cause == CAUSE_NONE && jobs[1].cause == CAUSE_ESP_SEQUENCE_EXHAUSTED);
    esp_engine_destroy(&sender.engine);
}

static void replay_window_agrees_with_a_model(void)
{
    static bool seen[20000];
    struct replay_window window = {0};
    uint64_t seed = 9;
    for (uint32_t highest = 0; highest < LENGTH_OF(seen) - 200;) {
        uint32_t sequence = highest + draw_below(&seed, draw_below(&seed, 20) ? 75 : 200);
        sequence = sequence < 70 ? 0 : sequence - 70;
        bool fresh = sequence && !seen[sequence] && sequence + 64 > highest;
        CU_ASSERT_EQUAL_FATAL(replay_is_fresh(&window, sequence), fresh);
        if (fresh) {
            replay_record(&window, sequence);
            seen[sequence] = true;
            highest = sequence > highest ? sequence : highest;
        }
    }
}

SUITE(esp, TEST(salts_are_those_of_other_implementations),
      TEST(back_ends_read_each_others_mixed_bursts), TEST(peek_reads_what_openssl_has_sealed),
      TEST(copy_within_one_burst_is_a_replay), TEST(sequence_number_never_wraps),
      TEST(replay_window_agrees_with_a_model));

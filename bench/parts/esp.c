/* Times ESP with AES-CBC and HMAC-SHA-1 beside bare intel-ipsec-mb. A burst has the sizes of a
 * call's messages, each under another key, and is sealed and then opened.
 *
 * Ours frames, draws IVs, and checks tags and replay windows. The library gets the same frames and
 * only ciphers and hashes them. It must first open what we have sealed. */
#include <stdlib.h>

#include "bare_esp.h"
#include "rounds.h"

enum { PACKETS = 32, REPEATS = 200, ROOM = 2560, TEXT_OFFSET = ESP_HEADROOM };

/* INVITE, 100, 180, 200, ACK, BYE and 200. */
static const uint32_t sizes[] = {2300, 330, 640, 1330, 760, 800, 340};

struct packet {
    _Alignas(64) uint8_t frame[ROOM];
    struct esp_set sender, receiver;
    struct crypto_table table;
    struct bare_keys keys;
};

struct trial {
    struct esp_engine engine;
    struct bare_esp library;
    struct packet packets[PACKETS];
    struct esp_job jobs[PACKETS];
    IMB_JOB bare[PACKETS];
};

static void make_keys(struct trial *trial, struct packet *packet)
{
    struct sa_agreement agreement = {
        .suite = (uint8_t)suite_find(TEXT("hmac-sha-1-96"), TEXT("aes-cbc"))};
    struct aka_keys keys;
    struct esp_secrets secrets;
    random_fill(&trial->engine.random, &keys, sizeof keys);
    esp_set_init(&trial->engine, &packet->sender, &packet->table, &agreement, &keys);
    esp_set_init(&trial->engine, &packet->receiver, &packet->table, &agreement, &keys);
    esp_secrets_derive(&secrets, &suites[agreement.suite], &keys);
    bare_keys_init(&trial->library, &packet->keys, &secrets);
}

static void seal(struct trial *trial)
{
    for (size_t i = 0; i < PACKETS; i++)
        trial->jobs[i] = (struct esp_job){.set = &trial->packets[i].sender,
                                          .data = trial->packets[i].frame + TEXT_OFFSET,
                                          .length = sizes[i % LENGTH_OF(sizes)]};
    esp_seal(&trial->engine, trial->jobs, PACKETS);
}

static bool run_ours(struct trial *trial)
{
    seal(trial);
    for (size_t i = 0; i < PACKETS; i++)
        trial->jobs[i].set = &trial->packets[i].receiver;
    esp_open(&trial->engine, trial->jobs, PACKETS);
    for (size_t i = 0; i < PACKETS; i++)
        if (trial->jobs[i].cause)
            return false;
    return true;
}

static bool run_bare(struct trial *trial)
{
    return bare_seal(&trial->library, trial->bare, PACKETS) &&
           bare_open(&trial->library, trial->bare, PACKETS);
}

/* Every payload starts as zeros, and must be so again after each round. */
static bool payloads_are_intact(const struct trial *trial)
{
    static const uint8_t zeros[ROOM];
    for (size_t i = 0; i < PACKETS; i++)
        if (memcmp(trial->packets[i].frame + TEXT_OFFSET, zeros, sizes[i % LENGTH_OF(sizes)]) != 0)
            return false;
    return true;
}

static bool prepare(struct trial *trial)
{
    if (!esp_engine_init(&trial->engine, CRYPTO_IPSEC_MB) || !bare_esp_init(&trial->library))
        return false;
    for (size_t i = 0; i < PACKETS; i++)
        make_keys(trial, &trial->packets[i]);
    seal(trial);
    for (size_t i = 0; i < PACKETS; i++)
        trial->bare[i] =
            bare_job(&trial->packets[i].keys, trial->packets[i].frame, trial->jobs[i].length);
    bool agrees = bare_open(&trial->library, trial->bare, PACKETS);
    for (size_t i = 0; i < PACKETS; i++) {
        const struct packet *packet = &trial->packets[i];
        const uint8_t *icv = packet->frame + trial->jobs[i].length - BARE_ICV_SIZE;
        agrees &= memcmp(packet->keys.tag, icv, BARE_ICV_SIZE) == 0;
    }
    bare_choose_hasher(&trial->library, trial->bare, PACKETS);
    return agrees && payloads_are_intact(trial);
}

int main(void)
{
    static struct trial trial;
    struct side_of_trial sides[] = {{.name = "imsedge_esp_ns_per_packet"},
                                    {.name = "bare_esp_ns_per_packet"}};
    bool good = prepare(&trial);
    for (size_t turn = 0; good && turn < 2 * (size_t)ROUNDS; turn++) {
        uint64_t start = clock_nanoseconds();
        for (unsigned i = 0; i < REPEATS; i++)
            good &= (turn % 2 ? run_bare : run_ours)(&trial);
        sides[turn % 2].nanoseconds[turn / 2] =
            (double)(clock_nanoseconds() - start) / (2.0 * PACKETS * REPEATS);
        good &= payloads_are_intact(&trial);
    }
    if (!good) {
        fputs("bench-esp: the library and our ESP do not agree\n", stderr);
        return EXIT_FAILURE;
    }
    print_rounds(sides);
    return EXIT_SUCCESS;
}

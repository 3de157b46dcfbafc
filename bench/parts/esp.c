/* Times ESP with AES-CBC and HMAC-SHA-1 beside bare intel-ipsec-mb. A burst has the sizes of a
 * call's messages, each under another key, and is sealed and then opened.
 *
 * Ours frames, draws IVs, and checks tags and replay windows. The library gets the same frames and
 * only ciphers and hashes them, by its fastest calls and manager, from jobs that were filled in
 * beforehand. It must first open what we have sealed. */
#include <stdlib.h>

#include <intel-ipsec-mb.h>

#include "esp/esp.h"
#include "rounds.h"

enum { PACKETS = 32, REPEATS = 200, ROOM = 2560, TEXT_OFFSET = ESP_HEADROOM, ICV_SIZE = 12 };

/* INVITE, 100, 180, 200, ACK, BYE and 200. */
static const uint32_t sizes[] = {2300, 330, 640, 1330, 760, 800, 340};

struct packet {
    _Alignas(64) uint8_t frame[ROOM];
    struct esp_set sender, receiver;
    struct crypto_table table;
    _Alignas(16) uint8_t encrypt[11 * 16], decrypt[11 * 16], inner[32], outer[32];
    uint8_t tag[CRYPTO_TAG_SIZE];
};

struct trial {
    struct esp_engine engine;
    IMB_MGR *manager; /* the widest */
    IMB_MGR *hasher;  /* that, or the one that has the SHA extensions */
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
    uint8_t block[64];
    random_fill(&trial->engine.random, &keys, sizeof keys);
    esp_set_init(&trial->engine, &packet->sender, &packet->table, &agreement, &keys);
    esp_set_init(&trial->engine, &packet->receiver, &packet->table, &agreement, &keys);
    esp_secrets_derive(&secrets, &suites[agreement.suite], &keys);
    IMB_AES_KEYEXP_128(trial->manager, secrets.cipher, packet->encrypt, packet->decrypt);
    crypto_hmac_pad(block, &secrets, 0x36);
    IMB_SHA1_ONE_BLOCK(trial->manager, block, packet->inner);
    crypto_hmac_pad(block, &secrets, 0x5c);
    IMB_SHA1_ONE_BLOCK(trial->manager, block, packet->outer);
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

static bool open_bare(struct trial *trial)
{
    return IMB_SUBMIT_HASH_BURST_NOCHECK(trial->hasher, trial->bare, PACKETS,
                                         IMB_AUTH_HMAC_SHA_1) == PACKETS &&
           IMB_SUBMIT_CIPHER_BURST_NOCHECK(trial->manager, trial->bare, PACKETS, IMB_CIPHER_CBC,
                                           IMB_DIR_DECRYPT, IMB_KEY_128_BYTES) == PACKETS;
}

static bool run_bare(struct trial *trial)
{
    return IMB_SUBMIT_CIPHER_BURST_NOCHECK(trial->manager, trial->bare, PACKETS, IMB_CIPHER_CBC,
                                           IMB_DIR_ENCRYPT, IMB_KEY_128_BYTES) == PACKETS &&
           IMB_SUBMIT_HASH_BURST_NOCHECK(trial->hasher, trial->bare, PACKETS,
                                         IMB_AUTH_HMAC_SHA_1) == PACKETS &&
           open_bare(trial);
}

static IMB_JOB bare_job(struct packet *packet, uint32_t length)
{
    return (IMB_JOB){.src = packet->frame,
                     .dst = packet->frame + TEXT_OFFSET,
                     .cipher_start_src_offset_in_bytes = TEXT_OFFSET,
                     .msg_len_to_cipher_in_bytes = length - TEXT_OFFSET,
                     .iv = packet->frame + ESP_HEADER_SIZE,
                     .iv_len_in_bytes = 16,
                     .enc_keys = packet->encrypt,
                     .dec_keys = packet->decrypt,
                     .key_len_in_bytes = 16,
                     .msg_len_to_hash_in_bytes = length,
                     .u.HMAC = {packet->inner, packet->outer},
                     .auth_tag_output = packet->tag,
                     .auth_tag_output_len_in_bytes = ICV_SIZE};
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

static uint64_t best_time_with(struct trial *trial, IMB_MGR *hasher)
{
    uint64_t best = UINT64_MAX;
    trial->hasher = hasher;
    for (unsigned i = 0; i < REPEATS; i++) {
        uint64_t start = clock_nanoseconds();
        run_bare(trial);
        uint64_t time = clock_nanoseconds() - start;
        best = time < best ? time : best;
    }
    return best;
}

static bool prepare(struct trial *trial)
{
    if (!esp_engine_init(&trial->engine, CRYPTO_IPSEC_MB) || !(trial->manager = alloc_mb_mgr(0)) ||
        !(trial->hasher = alloc_mb_mgr(0)))
        return false;
    init_mb_mgr_auto(trial->manager, NULL);
    init_mb_mgr_sse(trial->hasher);
    for (size_t i = 0; i < PACKETS; i++)
        make_keys(trial, &trial->packets[i]);
    seal(trial);
    for (size_t i = 0; i < PACKETS; i++)
        trial->bare[i] = bare_job(&trial->packets[i], trial->jobs[i].length - ICV_SIZE);
    bool agrees = open_bare(trial);
    for (size_t i = 0; i < PACKETS; i++)
        agrees &= memcmp(trial->packets[i].tag,
                         trial->packets[i].frame + trial->jobs[i].length - ICV_SIZE, ICV_SIZE) == 0;
    IMB_MGR *narrow = trial->hasher;
    trial->hasher = best_time_with(trial, narrow) < best_time_with(trial, trial->manager)
                        ? narrow
                        : trial->manager;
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

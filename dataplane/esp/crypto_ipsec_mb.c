/* intel-ipsec-mb: the CBC and HMAC work of a burst shares vector lanes across SAs. */
#include <stdlib.h>

#include <intel-ipsec-mb.h>

#include "esp/crypto.h"

struct chained_keys {
    uint8_t inner[24];
    uint8_t outer[24];
    _Alignas(16) uint8_t encrypt[11 * 16];
    uint8_t decrypt[11 * 16];
};

struct des_keys {
    const void *stages[3];
    uint64_t schedules[3][IMB_DES_KEY_SCHED_SIZE / 8];
};

_Static_assert(sizeof(struct chained_keys) <= sizeof((struct crypto_keys){0}.expanded), "fits");
_Static_assert(sizeof(struct des_keys) <= sizeof(struct crypto_table), "fits");
_Static_assert(sizeof(struct gcm_key_data) <= sizeof(struct crypto_table), "fits");

/* Lanes that stay empty still cost their time: a lone 2 KB packet takes 8 us in AVX2's eight, and
 * 2 us in the two of the SHA extensions, which only the SSE manager uses. That one wins at any
 * burst size against AVX2, and for short bursts against AVX-512. Expanded CBC and HMAC keys suit
 * both. */
struct managers {
    IMB_MGR *wide;
    IMB_MGR *narrow;
    unsigned narrow_up_to; /* packets in a burst */
    /* With AVX-512, version 2.0 writes one packet's 3DES output into another's buffer
     * (github.com/intel/intel-ipsec-mb/issues/169). Only 1.3 is known to be right. */
    bool is_des_narrow;
};

static IMB_MGR *manager_for(const struct managers *managers, unsigned count)
{
    return count <= managers->narrow_up_to ? managers->narrow : managers->wide;
}

static void destroy(void *state)
{
    struct managers *managers = state;
    if (managers->wide)
        free_mb_mgr(managers->wide);
    if (managers->narrow)
        free_mb_mgr(managers->narrow);
    free(managers);
}

static void *create(void)
{
    struct managers *managers = calloc(1, sizeof *managers);
    if (!managers)
        return NULL;
    IMB_ARCH architecture = IMB_ARCH_NONE;
    if ((managers->wide = alloc_mb_mgr(0)) && (managers->narrow = alloc_mb_mgr(0))) {
        init_mb_mgr_auto(managers->wide, &architecture);
        init_mb_mgr_sse(managers->narrow);
    }
    if (architecture == IMB_ARCH_NONE || imb_get_errno(managers->wide)) {
        destroy(managers);
        return NULL;
    }
    if (managers->narrow->features & IMB_FEATURE_SHANI)
        managers->narrow_up_to = architecture == IMB_ARCH_AVX512 ? 8 : CRYPTO_BURST;
    managers->is_des_narrow =
        architecture == IMB_ARCH_AVX512 && imb_get_version() >= IMB_VERSION(1, 4, 0);
    return managers;
}

static void expand_hmac(IMB_MGR *manager, const struct suite *suite,
                        const struct esp_secrets *secrets, uint8_t pad, uint8_t *digest)
{
    uint8_t block[64];
    crypto_hmac_pad(block, secrets, pad);
    if (suite->integrity == INTEGRITY_SHA1)
        IMB_SHA1_ONE_BLOCK(manager, block, digest);
    else
        IMB_MD5_ONE_BLOCK(manager, block, digest);
    explicit_bzero(block, sizeof block);
}

static void expand(void *state, const struct suite *suite, const struct esp_secrets *secrets,
                   struct crypto_keys *keys, struct crypto_table *table)
{
    IMB_MGR *manager = ((struct managers *)state)->wide;
    keys->table = suite_needs_table(suite) ? table : NULL;
    if (suite_is_counter_mode(suite)) {
        IMB_AES128_GCM_PRE(manager, secrets->cipher_size ? secrets->cipher : secrets->integrity,
                           (struct gcm_key_data *)table);
        return;
    }
    struct chained_keys *chained = (struct chained_keys *)keys->expanded;
    expand_hmac(manager, suite, secrets, 0x36, chained->inner);
    expand_hmac(manager, suite, secrets, 0x5c, chained->outer);
    if (suite->cipher == CIPHER_AES_CBC)
        IMB_AES_KEYEXP_128(manager, secrets->cipher, chained->encrypt, chained->decrypt);
    struct des_keys *des = (struct des_keys *)table;
    for (size_t i = 0; suite->cipher == CIPHER_3DES && i < 3; i++) {
        IMB_DES_KEYSCHED(manager, des->schedules[i], secrets->cipher + 8 * i);
        des->stages[i] = des->schedules[i];
    }
}

/* GCM is parallel within one packet, so it gains nothing from lanes. */
static void run_counter_mode(IMB_MGR *manager, enum crypto_direction direction,
                             struct crypto_job *job)
{
    const struct gcm_key_data *key = (const struct gcm_key_data *)job->keys->table;
    struct crypto_aead aead = crypto_job_aead(job);
    struct gcm_context_data context;
    (direction == CRYPTO_SEAL ? manager->gcm128_enc : manager->gcm128_dec)(
        key, &context, aead.text, aead.text, aead.text_length, aead.nonce, job->packet,
        aead.associated_length, job->tag, CRYPTO_TAG_SIZE);
}

static void describe(IMB_JOB *out, enum crypto_direction direction, struct crypto_job *job)
{
    const struct suite *suite = job->suite;
    const struct chained_keys *keys = (const struct chained_keys *)job->keys->expanded;
    uint32_t offset = crypto_job_text_offset(job);

    out->user_data = job;
    out->src = job->packet;
    out->chain_order = direction == CRYPTO_SEAL ? IMB_ORDER_CIPHER_HASH : IMB_ORDER_HASH_CIPHER;

    out->hash_alg = suite->integrity == INTEGRITY_SHA1 ? IMB_AUTH_HMAC_SHA_1 : IMB_AUTH_MD5;
    out->hash_start_src_offset_in_bytes = 0;
    out->msg_len_to_hash_in_bytes = job->length;
    out->u.HMAC._hashed_auth_key_xor_ipad = keys->inner;
    out->u.HMAC._hashed_auth_key_xor_opad = keys->outer;
    out->auth_tag_output = job->tag;
    out->auth_tag_output_len_in_bytes = suite->icv_size;

    out->cipher_direction = direction == CRYPTO_SEAL ? IMB_DIR_ENCRYPT : IMB_DIR_DECRYPT;
    out->dst = job->packet + offset;
    out->cipher_start_src_offset_in_bytes = offset;
    out->msg_len_to_cipher_in_bytes = job->length - offset;
    out->iv = crypto_job_iv(job);
    out->iv_len_in_bytes = suite->iv_size;
    if (suite->cipher == CIPHER_3DES) {
        out->cipher_mode = IMB_CIPHER_DES3;
        out->key_len_in_bytes = 24;
        out->enc_keys = out->dec_keys = ((const struct des_keys *)job->keys->table)->stages;
    } else {
        out->cipher_mode = suite->cipher == CIPHER_AES_CBC ? IMB_CIPHER_CBC : IMB_CIPHER_NULL;
        out->key_len_in_bytes = 16;
        out->enc_keys = keys->encrypt;
        out->dec_keys = keys->decrypt;
    }
}

static void collect(const IMB_JOB *finished)
{
    ((struct crypto_job *)finished->user_data)->failed = finished->status != IMB_STATUS_COMPLETED;
}

static void submit(IMB_MGR *manager, enum crypto_direction direction, struct crypto_job *job)
{
    describe(IMB_GET_NEXT_JOB(manager), direction, job);
    const IMB_JOB *finished = IMB_SUBMIT_JOB(manager);
    if (finished)
        collect(finished);
}

static void flush(IMB_MGR *manager)
{
    const IMB_JOB *finished;
    while ((finished = IMB_FLUSH_JOB(manager)))
        collect(finished);
}

/* The usual pair has calls that skip the manager's job queue, which saves a tenth. The cipher may
 * then have another manager than the hash: it fills wide lanes sooner, and needs none to decrypt.
 */
static void run_usual(const struct managers *managers, enum crypto_direction direction,
                      IMB_JOB *jobs, unsigned count)
{
    enum { CIPHER_LANES = 8 };
    IMB_MGR *manager = manager_for(managers, count);
    unsigned ciphered = count;
    if (direction == CRYPTO_SEAL)
        ciphered =
            IMB_SUBMIT_CIPHER_BURST((count < CIPHER_LANES ? manager : managers->wide), jobs, count,
                                    IMB_CIPHER_CBC, IMB_DIR_ENCRYPT, IMB_KEY_128_BYTES);
    unsigned hashed = direction == CRYPTO_GLIMPSE
                          ? count
                          : IMB_SUBMIT_HASH_BURST(manager, jobs, count, IMB_AUTH_HMAC_SHA_1);
    if (direction != CRYPTO_SEAL)
        ciphered = IMB_SUBMIT_CIPHER_BURST(managers->wide, jobs, count, IMB_CIPHER_CBC,
                                           IMB_DIR_DECRYPT, IMB_KEY_128_BYTES);
    for (unsigned i = 0; i < count; i++)
        ((struct crypto_job *)jobs[i].user_data)->failed = hashed != count || ciphered != count;
}

static void run(void *state, enum crypto_direction direction, struct crypto_job *jobs,
                unsigned count)
{
    const struct managers *managers = state;
    IMB_MGR *manager = manager_for(managers, count);
    IMB_JOB usual[CRYPTO_BURST];
    unsigned usual_count = 0;
    bool has_used_narrow = false;
    for (struct crypto_job *job = jobs; job < jobs + count; job++) {
        if (job->suite->cipher == CIPHER_AES_CBC && job->suite->integrity == INTEGRITY_SHA1) {
            describe(&usual[usual_count++], direction, job);
        } else if (suite_is_counter_mode(job->suite)) {
            run_counter_mode(managers->wide, direction, job);
        } else if (job->suite->cipher == CIPHER_3DES && managers->is_des_narrow) {
            submit(managers->narrow, direction, job);
            has_used_narrow = true;
        } else {
            submit(manager, direction, job);
        }
    }
    flush(manager);
    if (has_used_narrow)
        flush(managers->narrow);
    if (usual_count)
        run_usual(managers, direction, usual, usual_count);
}

const struct crypto_backend crypto_ipsec_mb = {"ipsec-mb", create, destroy, expand, run};

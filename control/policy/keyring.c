#include "policy/keyring.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <openssl/hmac.h>

#include <imsedge/base/user_file.h>

#include "store/state_dir.h"

/* The file is this line, and then a line of hexadecimal for each secret. */
#define KEY_FILE "hiding.keys"
#define KEY_FILE_HEADER "imsedge hiding keys, format 1"

enum { KEY_FILE_LIMIT = 1 << 16 };

static void derive(const uint8_t *secret, const char *label, struct hiding_material *material)
{
    if (!HMAC(EVP_sha512(), secret, HIDING_SECRET_SIZE, (const uint8_t *)label, strlen(label),
              (uint8_t *)material, NULL))
        abort(); /* going on would make tokens that anyone could */
}

static bool add_secret(struct hiding_secrets *secrets, struct text line, const char *path,
                       unsigned number, struct failure *failure)
{
    struct hiding_material material;
    if (secrets->count == HIDING_SECRET_LIMIT)
        return fail(failure, "%s:%u: there may be %d secrets at most", path, number,
                    HIDING_SECRET_LIMIT);
    uint8_t *secret = secrets->list[secrets->count];
    if (!text_to_bytes(line, secret, HIDING_SECRET_SIZE))
        return fail(
            failure,
            "%s:%u: a secret is 64 hexadecimal digits, as 'openssl rand -hex 32' makes them", path,
            number);
    derive(secret, "identifier", &material);
    if (memchr(secrets->ids, material.siv[0], secrets->count))
        return fail(failure,
                    "%s:%u: this secret has the identifier of an earlier one: make another", path,
                    number);
    secrets->ids[secrets->count++] = material.siv[0];
    return true;
}

static bool parse(struct hiding_secrets *secrets, struct text rest, const char *path,
                  struct failure *failure)
{
    if (!text_equal(text_trim(text_take_line(&rest)), TEXT(KEY_FILE_HEADER)))
        return fail(failure, "%s:1: the first line must be '" KEY_FILE_HEADER "'", path);
    for (unsigned number = 2; rest.length; number++) {
        struct text line = text_take_line(&rest);
        line = text_trim(text_split(&line, '#'));
        if (line.length && !add_secret(secrets, line, path, number, failure))
            return false;
    }
    return secrets->count || fail(failure, "%s: it has no secret", path);
}

bool hiding_secrets_read(struct hiding_secrets *secrets, const char *path, struct failure *failure)
{
    struct user_file file;
    struct hiding_secrets read = {0};
    if (!user_file_read_text(&file, path, KEY_FILE_LIMIT, failure))
        return false;
    bool good = parse(&read, file.content, path, failure);
    if (good)
        *secrets = read;
    user_file_close(&file);
    explicit_bzero(&read, sizeof read);
    return good;
}

bool keyring_read(struct keyring *keyring, const char *state_path, struct failure *failure)
{
    char own[PATH_MAX + sizeof KEY_FILE];
    const char *configured = keyring->settings->file;
    snprintf(own, sizeof own, "%s/" KEY_FILE, state_path);
    if (!hiding_secrets_read(&keyring->secrets, configured[0] ? configured : own, failure))
        return false;
    keyring->period = 0;
    return true;
}

bool keyring_load(struct keyring *keyring, int state_dir, const char *state_path,
                  struct failure *failure)
{
    if (!keyring->settings->file[0] && faccessat(state_dir, KEY_FILE, F_OK, 0) != 0 &&
        !state_dir_make_key(state_dir, KEY_FILE, KEY_FILE_HEADER "\n", HIDING_SECRET_SIZE))
        return fail(failure, "%s/" KEY_FILE ": %s", state_path, strerror(errno));
    return keyring_read(keyring, state_path, failure);
}

static void add_key(struct hiding_keys *keys, const uint8_t *secret, struct hiding_key_id id,
                    uint64_t period)
{
    char label[32] = "lasting";
    if (!id.is_lasting)
        snprintf(label, sizeof label, "period %llu", (unsigned long long)period);
    keys->list[keys->count].id = id;
    derive(secret, label, &keys->list[keys->count++].material);
}

/* The next period's key is for another IBCF whose clock is ahead. */
static void fill(const struct keyring *keyring, struct hiding_keys *keys)
{
    const struct hiding_secrets *secrets = &keyring->secrets;
    uint64_t kept = (keyring->settings->lifetime + keyring->settings->rotation - UINT64_C(1)) /
                    keyring->settings->rotation;
    keys->current = (struct hiding_key_id){secrets->ids[0], false, (uint16_t)keyring->period};
    for (unsigned i = 0; i < secrets->count; i++) {
        add_key(keys, secrets->list[i], (struct hiding_key_id){secrets->ids[i], true, 0}, 0);
        for (uint64_t age = 0; age <= kept + 1; age++) {
            uint64_t period = keyring->period + 1 - age;
            add_key(keys, secrets->list[i],
                    (struct hiding_key_id){secrets->ids[i], false, (uint16_t)period}, period);
        }
    }
}

static void wipe(void *keys)
{
    explicit_bzero(keys, sizeof(struct hiding_keys));
    free(keys);
}

void keyring_tick(struct keyring *keyring, uint64_t time)
{
    unsigned workers = keyring->courier->settings->workers;
    if (!keyring->secrets.count)
        return;
    if (time / keyring->settings->rotation != keyring->period) {
        keyring->period = time / keyring->settings->rotation;
        keyring->untold = UINT64_MAX >> (64 - workers);
    }
    for (unsigned worker = 0; keyring->untold && worker < workers; worker++) {
        struct outbox *outbox = &keyring->courier->outboxes[worker];
        struct hiding_keys *keys = keyring->untold >> worker & 1 && outbox_has_room(outbox)
                                       ? calloc(1, sizeof *keys)
                                       : NULL;
        if (!keys)
            continue;
        fill(keyring, keys);
        outbox_send(outbox, &(struct command){.kind = COMMAND_HIDING_KEYS, .keys = keys});
        outbox_retire(outbox, (struct retired){.memory = keys, .release = wipe});
        keyring->untold &= ~(UINT64_C(1) << worker);
    }
}

#include "node/keyring.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/state_dir.h"

#define KEY_FILE "hiding.keys"

static bool read_secrets(struct hiding_secrets *secrets, const struct keyring_settings *settings,
                         const char *state_path, struct failure *failure)
{
    char own[PATH_MAX + sizeof KEY_FILE];
    snprintf(own, sizeof own, "%s/" KEY_FILE, state_path);
    return hiding_secrets_read(secrets, settings->file[0] ? settings->file : own, failure);
}

bool keyring_fetch(struct hiding_secrets *secrets, const struct keyring_settings *settings,
                   int state_dir, const char *state_path, struct failure *failure)
{
    if (!settings->file[0] && faccessat(state_dir, KEY_FILE, F_OK, 0) != 0 &&
        !state_dir_make_key(state_dir, KEY_FILE, KEY_FILE_HEADER "\n", HIDING_SECRET_SIZE))
        return fail(failure, "%s/" KEY_FILE ": %s", state_path, strerror(errno));
    return read_secrets(secrets, settings, state_path, failure);
}

void keyring_take(struct keyring *keyring, struct hiding_secrets *secrets)
{
    keyring->secrets = *secrets;
    keyring->period = 0;
    explicit_bzero(secrets, sizeof *secrets);
}

bool keyring_read(struct keyring *keyring, const char *state_path, struct failure *failure)
{
    struct hiding_secrets secrets;
    if (!read_secrets(&secrets, keyring->settings, state_path, failure))
        return false;
    keyring_take(keyring, &secrets);
    return true;
}

bool keyring_load(struct keyring *keyring, int state_dir, const char *state_path,
                  struct failure *failure)
{
    struct hiding_secrets secrets;
    if (!keyring_fetch(&secrets, keyring->settings, state_dir, state_path, failure))
        return false;
    keyring_take(keyring, &secrets);
    return true;
}

static void add_key(struct hiding_keys *keys, const uint8_t *secret, struct hiding_key_id id,
                    uint64_t period)
{
    char label[32] = "lasting";
    if (!id.is_lasting)
        snprintf(label, sizeof label, "period %llu", (unsigned long long)period);
    keys->list[keys->count].id = id;
    hiding_secret_derive(secret, label, &keys->list[keys->count++].material);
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
    if (!keyring->secrets.count || !keyring->command_queue->settings) /* as in a standby */
        return;
    unsigned workers = keyring->command_queue->settings->workers;
    if (time / keyring->settings->rotation != keyring->period) {
        keyring->period = time / keyring->settings->rotation;
        keyring->untold = UINT64_MAX >> (64 - workers);
    }
    for (unsigned worker = 0; keyring->untold && worker < workers; worker++) {
        struct outbox *outbox = &keyring->command_queue->outboxes[worker];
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

/* The files of passwords and of the key that "store.redis" names. */
#pragma once

#include <imsedge/base/failure.h>

#include "config/settings/store.h"

enum { PASSWORD_SIZE = 512, REDIS_KEY_SIZE = 32 };

struct redis_secrets {
    char password[PASSWORD_SIZE]; /* these two may be empty */
    char sentinel_password[PASSWORD_SIZE];
    uint8_t key[REDIS_KEY_SIZE];
};

/* Refuses a file that every user may read. The caller wipes `secrets`, after a failure too. */
bool redis_secrets_read(struct redis_secrets *secrets, const struct redis_settings *settings,
                        struct failure *failure);

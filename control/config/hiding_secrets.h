/* "ibcf.keys", and the file of secrets that it names. */
#pragma once

#include <limits.h>

#include <imsedge/base/failure.h>
#include <imsedge/policy/hiding_keys.h>

/* The file is this line, and then a line of hexadecimal for each secret. */
#define KEY_FILE_HEADER "imsedge hiding keys, format 1"

enum { HIDING_SECRET_SIZE = 32 };

/* Times are milliseconds. */
struct keyring_settings {
    char file[PATH_MAX]; /* empty for one of our own making, in the state directory */
    uint32_t rotation;
    uint32_t lifetime;
};

struct hiding_secrets {
    unsigned count;
    uint8_t ids[HIDING_SECRET_LIMIT];
    uint8_t list[HIDING_SECRET_LIMIT][HIDING_SECRET_SIZE]; /* the first makes the new tokens */
};

/* Reads and checks the file. After a failure `secrets` is as it was. */
bool hiding_secrets_read(struct hiding_secrets *secrets, const char *path, struct failure *failure);
/* Fills `material` from a secret of HIDING_SECRET_SIZE bytes, differently for each label. */
void hiding_secret_derive(const uint8_t *secret, const char *label,
                          struct hiding_material *material);

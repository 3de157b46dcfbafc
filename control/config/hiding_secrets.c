#include "config/hiding_secrets.h"

#include <stdlib.h>

#include <openssl/hmac.h>

#include <imsedge/base/user_file.h>

enum { KEY_FILE_LIMIT = 1 << 16 };

void hiding_secret_derive(const uint8_t *secret, const char *label,
                          struct hiding_material *material)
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
    hiding_secret_derive(secret, "identifier", &material);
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

#include "config/redis_secrets.h"

#include <sys/stat.h>

#include <imsedge/base/user_file.h>

enum { SECRET_FILE_LIMIT = 4096 };

static bool take_secret(const struct user_file *file, const char *path, char secret[PASSWORD_SIZE],
                        struct failure *problem)
{
    struct text rest = text_trim(file->content), line = text_take_line(&rest);
    if (file->mode & S_IRWXO)
        return fail(problem, "%s is open to every user: chmod o= it", path);
    if (!line.length || line.length >= PASSWORD_SIZE || rest.length)
        return fail(problem, "%s must be one line, of under %d bytes", path, PASSWORD_SIZE);
    *(char *)mempcpy(secret, line.data, line.length) = 0;
    return true;
}

static bool read_secret(const char *key, const char *path, char secret[PASSWORD_SIZE],
                        struct failure *failure)
{
    struct user_file file;
    struct failure problem;
    bool good = user_file_read_text(&file, path, SECRET_FILE_LIMIT, &problem);
    if (good) {
        good = take_secret(&file, path, secret, &problem);
        user_file_close(&file);
    }
    return good || fail(failure, "store.redis.%s: %.900s", key, problem.message);
}

bool redis_secrets_read(struct redis_secrets *secrets, const struct redis_settings *settings,
                        struct failure *failure)
{
    char key[PASSWORD_SIZE] = "";
    *secrets = (struct redis_secrets){0};
    if (settings->password_file[0] &&
        !read_secret("password_file", settings->password_file, secrets->password, failure))
        return false;
    if (settings->sentinel_password_file[0] &&
        !read_secret("sentinel_password_file", settings->sentinel_password_file,
                     secrets->sentinel_password, failure))
        return false;

    bool good = read_secret("key_file", settings->key_file, key, failure);
    if (good && !text_to_bytes(text_of(key), secrets->key, sizeof secrets->key))
        good = fail(failure,
                    "store.redis.key_file: %.800s must hold 64 hexadecimal digits, as 'openssl "
                    "rand -hex 32' makes them",
                    settings->key_file);
    explicit_bzero(key, sizeof key);
    return good;
}

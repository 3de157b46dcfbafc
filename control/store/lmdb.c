/* The state store in one file of the state directory. A key is the kind (1 byte) and the index (4,
 * big-endian). The directory's lock stands in for LMDB's own. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <lmdb.h>

#include "store/state_store.h"

#define FILE_NAME "store.mdb"
#define NEW_FILE_NAME FILE_NAME ".new"

enum { KEY_SIZE = 5, FIRST_MAP_SIZE = 64 << 20, CHECK_SECONDS = 600 };

/* Beside the records' keys: it tells a store with no records from a file that has lost them. */
static const char mark[] = "\xffimsedge";

struct lmdb_store {
    struct state_store store;
    MDB_env *environment;
    MDB_dbi database;
};

static struct lmdb_store *lmdb_of(struct state_store *store)
{
    return CONTAINER_OF(store, struct lmdb_store, store);
}

static MDB_val key_in(uint8_t bytes[KEY_SIZE], struct record_key key)
{
    bytes[0] = (uint8_t)key.kind;
    memcpy(bytes + 1, &(uint32_t){htobe32(key.index)}, sizeof key.index);
    return (MDB_val){KEY_SIZE, bytes};
}

/* The caller closes the environment after a failure too. */
static int open_file(struct lmdb_store *own, const char *path, unsigned flags)
{
    MDB_txn *transaction;
    int error = mdb_env_create(&own->environment);
    if (error || (error = mdb_env_set_mapsize(own->environment, FIRST_MAP_SIZE)) ||
        (error = mdb_env_open(own->environment, path, flags | MDB_NOSUBDIR | MDB_NOLOCK, 0600)) ||
        (error = mdb_txn_begin(own->environment, NULL, MDB_RDONLY, &transaction)))
        return error;
    error = mdb_dbi_open(transaction, NULL, 0, &own->database);
    mdb_txn_abort(transaction);
    return error;
}

/* LMDB reports a short write as EIO. */
static enum store_result failed(const struct lmdb_store *own, int error, struct failure *failure)
{
    fail(failure, "%.800s: %s%s", own->store.name, mdb_strerror(error),
         error == ENOSPC || error == EDQUOT || error == EIO
             ? ". Its disk is full or faulty: free some space"
             : "");
    return STORE_FAILED;
}

static enum store_result load(struct state_store *store, enum record_kind kind,
                              record_visitor *visit, void *context, struct failure *failure)
{
    struct lmdb_store *own = lmdb_of(store);
    uint8_t first[KEY_SIZE];
    MDB_txn *transaction = NULL;
    MDB_cursor *cursor = NULL;
    MDB_val key = key_in(first, (struct record_key){kind, 0}), value;
    bool goes_on = true;
    int error = mdb_txn_begin(own->environment, NULL, MDB_RDONLY, &transaction);
    if (!error)
        error = mdb_cursor_open(transaction, own->database, &cursor);
    for (MDB_cursor_op step = MDB_SET_RANGE;
         goes_on && !error && !(error = mdb_cursor_get(cursor, &key, &value, step)) &&
         key.mv_size == KEY_SIZE && *(uint8_t *)key.mv_data == kind;
         step = MDB_NEXT) {
        uint32_t index;
        memcpy(&index, (char *)key.mv_data + 1, sizeof index);
        goes_on = visit(context, (struct record_key){kind, be32toh(index)},
                        (struct text){value.mv_data, value.mv_size}, failure);
    }
    mdb_cursor_close(cursor);
    mdb_txn_abort(transaction);
    if (error && error != MDB_NOTFOUND)
        return failed(own, error, failure);
    return goes_on ? STORE_DONE : STORE_UNUSABLE;
}

static int write_batch(struct lmdb_store *own, struct text batch)
{
    MDB_txn *transaction;
    struct record_key record;
    int error = mdb_txn_begin(own->environment, NULL, 0, &transaction);
    if (error)
        return error;
    for (struct text text; !error && batch_next(&batch, &record, &text);) {
        uint8_t bytes[KEY_SIZE];
        MDB_val key = key_in(bytes, record), value = {text.length, (void *)text.data};
        error = text.length ? mdb_put(transaction, own->database, &key, &value, 0)
                            : mdb_del(transaction, own->database, &key, NULL);
        error = error == MDB_NOTFOUND ? 0 : error;
    }
    if (!error)
        return mdb_txn_commit(transaction);
    mdb_txn_abort(transaction);
    return error;
}

static enum store_result commit(struct state_store *store, struct text batch,
                                struct failure *failure)
{
    struct lmdb_store *own = lmdb_of(store);
    MDB_envinfo information;
    int error = own->environment ? 0 : open_file(own, store->name, 0);
    while (!error && (error = write_batch(own, batch)) == MDB_MAP_FULL) {
        mdb_env_info(own->environment, &information);
        error = mdb_env_set_mapsize(own->environment, 2 * information.me_mapsize);
    }
    if (!error)
        return STORE_DONE;
    /* After some failures LMDB refuses all further work. */
    mdb_env_close(own->environment);
    own->environment = NULL;
    return failed(own, error, failure);
}

static void close_store(struct state_store *store)
{
    mdb_env_close(lmdb_of(store)->environment);
    free(lmdb_of(store));
}

/* Through a rename, so that a file of that name always has the mark. */
static int create(int state_dir, const char *directory)
{
    char path[PATH_MAX + sizeof NEW_FILE_NAME];
    struct lmdb_store own = {0};
    MDB_txn *transaction;
    MDB_val key = {sizeof mark - 1, (void *)mark}, value = {1, &(uint8_t){STORE_FORMAT}};
    snprintf(path, sizeof path, "%s/" NEW_FILE_NAME, directory);
    unlinkat(state_dir, NEW_FILE_NAME, 0);
    int error = open_file(&own, path, 0);
    if (!error && !(error = mdb_txn_begin(own.environment, NULL, 0, &transaction))) {
        mdb_put(transaction, own.database, &key, &value, 0); /* a failure fails the commit */
        error = mdb_txn_commit(transaction);
    }
    mdb_env_close(own.environment);
    if (!error && (renameat(state_dir, NEW_FILE_NAME, state_dir, FILE_NAME) || fsync(state_dir)))
        error = errno;
    return error;
}

/* Touches every page of a tree. */
static bool walk(MDB_txn *transaction, MDB_dbi database)
{
    MDB_cursor *cursor;
    MDB_val key, value;
    MDB_stat statistics;
    size_t entries = 0;
    int error = mdb_cursor_open(transaction, database, &cursor);
    for (; !error && !(error = mdb_cursor_get(cursor, &key, &value, MDB_NEXT)); entries++)
        if (value.mv_size)
            (void)((volatile const char *)value.mv_data)[value.mv_size - 1];
    return error == MDB_NOTFOUND && !mdb_stat(transaction, database, &statistics) &&
           statistics.ms_entries == entries;
}

enum check { CHECK_SOUND, CHECK_DAMAGED, CHECK_LATER_FORMAT };

static enum check check_here(const char *path)
{
    enum { FREE_PAGES = 0 };
    struct lmdb_store own = {0};
    MDB_txn *transaction;
    MDB_val key = {sizeof mark - 1, (void *)mark}, value;
    if (open_file(&own, path, MDB_RDONLY) ||
        mdb_txn_begin(own.environment, NULL, MDB_RDONLY, &transaction) ||
        mdb_get(transaction, own.database, &key, &value) || value.mv_size != 1)
        return CHECK_DAMAGED;
    if (*(uint8_t *)value.mv_data > STORE_FORMAT)
        return CHECK_LATER_FORMAT;
    return walk(transaction, own.database) && walk(transaction, FREE_PAGES) ? CHECK_SOUND
                                                                            : CHECK_DAMAGED;
}

/* LMDB trusts its file, and a damaged one can kill whoever reads it. So a child reads it first. */
static bool check(const char *path, struct failure *failure)
{
    int status;
    pid_t child = fork();
    if (!child) {
        static const int faults[] = {SIGBUS, SIGSEGV, SIGABRT, SIGFPE};
        for (size_t i = 0; i < LENGTH_OF(faults); i++)
            signal(faults[i], SIG_DFL);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        close(STDERR_FILENO);
        alarm(CHECK_SECONDS);
        _exit((int)check_here(path));
    }
    if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
        return fail(failure, "%.800s: no process to check it: %s", path, strerror(errno));
    if (WIFEXITED(status) && WEXITSTATUS(status) == CHECK_LATER_FORMAT)
        return fail(failure, "%.800s is from a later version of imsedge", path);
    return !status || fail(failure,
                           "%.800s is damaged. Move it away to start with no registrations, which "
                           "has every phone register again",
                           path);
}

static bool prepare(struct lmdb_store *own, int state_dir, const char *directory,
                    struct failure *failure)
{
    int error = faccessat(state_dir, FILE_NAME, R_OK | W_OK, AT_EACCESS) ? errno : 0;
    if (error == ENOENT)
        error = create(state_dir, directory);
    else if (!error && !check(own->store.name, failure))
        return false;
    if (!error && fchmodat(state_dir, FILE_NAME, 0600, 0))
        error = errno;
    if (error || (error = open_file(own, own->store.name, 0)))
        failed(own, error, failure);
    return !error;
}

struct state_store *lmdb_store_open(int state_dir, const char *path, struct failure *failure)
{
    static const struct store_operations operations = {
        .load = load, .commit = commit, .close = close_store};
    struct lmdb_store *own = calloc(1, sizeof *own);
    if (!own) {
        fail(failure, "out of memory");
        return NULL;
    }
    own->store.operations = &operations;
    snprintf(own->store.name, sizeof own->store.name, "%s/" FILE_NAME, path);
    if (prepare(own, state_dir, path, failure))
        return &own->store;
    close_store(&own->store);
    return NULL;
}

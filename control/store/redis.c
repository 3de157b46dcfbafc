/* The state store in Redis, under "imsedge:{NODE}:".
 *
 *   state    a hash of:
 *     format
 *     owner     the run that holds the store
 *     fence     rises with each run that has held it
 *     serial    that of the owner's latest batch
 *     lost      the batch that last found a loss
 *     changes   how many changes of registrations have been listed
 *     repeated  that number when a batch last came twice
 *     lister    the owner, if it lists them all
 *   lease    the owner, for as long as it renews this
 *   0 to 7   a hash for each kind of record, of envelopes by index
 *   changes  a sorted set of registrations' indexes, by the number of their latest change
 *
 * Every write is a script that checks the owner first, so a run that has been replaced writes
 * nothing. Fence, lost and repeated name a history, within which a change keeps its number. */
#include <inttypes.h>
#include <stdlib.h>

#include <openssl/rand.h>

#include <imsedge/base/clock.h>

#include "store/redis_link.h"

enum { KEY_COUNT = 3 + RECORD_KINDS, KEY_SIZE = NAME_SIZE + 32, NUMBER_SIZE = 24 };

/* EVAL, the script, the keys with their count; and the owner, format, lease, fence, serial and a
 * word for that script. */
enum { HEAD_WORDS = 3 + KEY_COUNT + 6, WORDS_PER_RECORD = 3 };

enum { LEASES_TO_RETURN = 5, POSITION_SIZE = 128 };

_Static_assert(RECORD_REGISTRATION == 2 && KEY_COUNT == 11, "the scripts have these numbers");

/* What the scripts return, where that is not a fence. */
enum { REPLY_TAKEN = -1, REPLY_LATER_FORMAT = -2, REPLY_BEHIND = -3 };

#define SCRIPT_START \
    "local owner, format, lease = ARGV[1], tonumber(ARGV[2]), ARGV[3] " \
    "local fence, serial = tonumber(ARGV[4]), tonumber(ARGV[5]) " \
    "local state = redis.call('HMGET', KEYS[1], 'owner', 'format', 'fence', 'serial', 'lost', " \
    "                         'changes', 'lister', 'repeated') " \
    "local history = (state[3] or '') .. ' ' .. (state[5] or '') .. ' ' .. (state[8] or '') " \
    "local changes, position = tonumber(state[6]) or 0, history .. ' ' .. (state[6] or '') " \
    "local holder, fenced = redis.call('GET', KEYS[2]), tonumber(state[3]) or 0 " \
    "if (tonumber(state[2]) or 0) > format then return -2 end " \
    "local is_others = holder and holder ~= owner "
#define SCRIPT_HOLD \
    "redis.call('HSET', KEYS[1], 'owner', owner, 'format', format, 'fence', ARGV[4], " \
    "           'serial', ARGV[5]) " \
    "if state[1] ~= owner then redis.call('HSET', KEYS[1], 'lister', owner) end " \
    "redis.call('SET', KEYS[2], owner, 'PX', lease) "

static const char look_script[] = SCRIPT_START "return is_others and -1 or {fenced, position}";
static const char claim_script[] = SCRIPT_START
    "if is_others or position ~= ARGV[6] then return -1 end " SCRIPT_HOLD "return fence";
/* A store that has gone back in time may name an earlier owner, or none, and a run that we have
 * replaced may have got to it first. A batch may come twice. */
static const char commit_script[] = SCRIPT_START
    "if state[1] ~= owner and fenced >= fence then return -1 end "
    "if is_others then redis.call('UNLINK', unpack(KEYS, 3)) end "
    "local latest = state[1] == owner and tonumber(state[4]) or -1 "
    "if latest > serial then return fence end "
    "if latest == serial and #ARGV > 6 then redis.call('HSET', KEYS[1], 'repeated', changes) end "
    "local is_behind = latest < serial - 1 or state[5] == owner .. ARGV[5] "
    "if is_behind then redis.call('HSET', KEYS[1], 'lost', owner .. ARGV[5]) end " SCRIPT_HOLD
    "for i = 7, #ARGV, 3 do "
    "  local key = KEYS[3 + ARGV[i]] "
    "  if ARGV[i + 2] == '' then redis.call('HDEL', key, ARGV[i + 1]) "
    "  else redis.call('HSET', key, ARGV[i + 1], ARGV[i + 2]) end "
    "  if ARGV[i] == '2' then "
    "    changes = changes + 1 "
    "    if type(redis.pcall('ZADD', KEYS[11], changes, ARGV[i + 1])) ~= 'number' then "
    "      redis.call('HDEL', KEYS[1], 'lister') "
    "    end "
    "  end "
    "end "
    "redis.call('HSET', KEYS[1], 'changes', changes) "
    "return is_behind and -3 or fence";
/* The history, the latest change, the last that is in this page, and the page. */
static const char follow_script[] = SCRIPT_START
    "if not state[7] or state[7] ~= state[1] then return -3 end "
    "local page, reached = {}, changes "
    "local found = redis.call('ZRANGEBYSCORE', KEYS[11], '(' .. ARGV[6], changes, 'WITHSCORES', "
    "                         'LIMIT', 0, 500) "
    "for i = 1, #found, 2 do "
    "  page[i], page[i + 1] = found[i], redis.call('HGET', KEYS[5], found[i]) or '' "
    "end "
    "if #found == 1000 then reached = tonumber(found[1000]) end "
    "return {history, changes, reached, page}";
static const char leave_script[] =
    SCRIPT_START "return is_others and -1 or redis.call('DEL', KEYS[2])";

struct redis_store {
    struct state_store store;
    struct redis_link link;
    struct envelopes envelopes;
    char keys[KEY_COUNT][KEY_SIZE];
    char owner[33];
    uint64_t fence;     /* ours, or the one that a claim would get */
    uint64_t serial;    /* of the next batch */
    uint64_t vacant_at; /* when an empty store is; 0 until it has been seen held */
    bool is_held;
    char position[POSITION_SIZE]; /* the history and its latest change, at the latest look */
    char followed_history[POSITION_SIZE];
    uint64_t followed_change;
};

/* The words of one command, and the bytes that they are in. */
struct words {
    size_t count;
    const char **list;
    size_t *lengths;
    struct builder bytes;
};

static struct redis_store *redis_of(struct state_store *store)
{
    return CONTAINER_OF(store, struct redis_store, store);
}

static void add_word(struct words *words, struct text word)
{
    words->list[words->count] = word.data;
    words->lengths[words->count++] = word.length;
}

static void add_number(struct words *words, uint64_t number)
{
    size_t start = words->bytes.length;
    put_number(&words->bytes, number);
    add_word(words, text_skip(builder_text(&words->bytes), start));
}

/* The caller frees `list`. */
static bool write_command(struct redis_store *own, const char *script, struct text word,
                          struct text batch, struct words *words)
{
    struct record_key key;
    struct text value;
    size_t records = 0;
    for (struct text rest = batch; batch_next(&rest, &key, &value);)
        records++;
    size_t count = HEAD_WORDS + records * WORDS_PER_RECORD,
           size = count * NUMBER_SIZE + records * ENVELOPE_OVERHEAD + batch.length;
    if (!(words->list = malloc(count * (sizeof *words->list + sizeof *words->lengths) + size)))
        return false;
    words->lengths = (void *)(words->list + count);
    words->bytes = (struct builder){.data = (char *)(words->lengths + count), .capacity = size};
    add_word(words, TEXT("EVAL"));
    add_word(words, text_of(script));
    add_number(words, KEY_COUNT);
    for (size_t i = 0; i < KEY_COUNT; i++)
        add_word(words, text_of(own->keys[i]));
    add_word(words, text_of(own->owner));
    const uint64_t numbers[] = {STORE_FORMAT, own->store.lease, own->fence, own->serial};
    for (size_t i = 0; i < LENGTH_OF(numbers); i++)
        add_number(words, numbers[i]);
    add_word(words, word);
    while (batch_next(&batch, &key, &value)) {
        size_t length = value.length ? value.length + ENVELOPE_OVERHEAD : 0;
        char *envelope = builder_claim(&words->bytes, length);
        if (length && (!envelope || !envelope_seal(&own->envelopes, key, value, envelope)))
            return false;
        add_number(words, key.kind);
        add_number(words, key.index);
        add_word(words, (struct text){envelope, length});
    }
    return true;
}

static enum store_result unanswered(const struct redis_store *own)
{
    return own->link.is_refused && !own->is_held ? STORE_UNUSABLE : STORE_FAILED;
}

static enum store_result misunderstood(const struct redis_store *own, struct failure *failure)
{
    fail(failure, "%.100s: the server does not answer as Redis does", own->store.name);
    return STORE_UNUSABLE;
}

/* The caller frees `*reply`, which is NULL if none came. */
static enum store_result run(struct redis_store *own, const char *script, struct text word,
                             struct text batch, redisReply **reply, struct failure *failure)
{
    struct words words = {0};
    *reply = NULL;
    if (write_command(own, script, word, batch, &words))
        *reply = redis_link_ask(&own->link, words.count, words.list, words.lengths, failure);
    else
        fail(failure, "out of memory");
    free((void *)words.list);
    if (!*reply)
        return unanswered(own);
    long long answer =
        (*reply)->type == REDIS_REPLY_INTEGER ? (*reply)->integer : REPLY_LATER_FORMAT;
    if (answer >= 0 || (*reply)->type == REDIS_REPLY_ARRAY)
        return STORE_DONE;
    const char *problem = "is from a later version of imsedge";
    if (answer == REPLY_TAKEN)
        problem = "is held by another node";
    else if (answer == REPLY_BEHIND)
        problem = "has lost records";
    fail(failure, "%.100s %s", own->store.name, problem);
    if (answer == REPLY_BEHIND)
        return STORE_BEHIND;
    return answer == REPLY_TAKEN || own->is_held ? STORE_TAKEN : STORE_UNUSABLE;
}

/* The lease counts from before the request, so it ends here no later than it does in Redis. */
static enum store_result hold(struct redis_store *own, const char *script, struct text batch,
                              struct failure *failure)
{
    uint64_t asked = clock_milliseconds();
    redisReply *reply;
    enum store_result result = run(own, script, text_of(own->position), batch, &reply, failure);
    freeReplyObject(reply);
    if (result <= STORE_BEHIND) {
        own->serial++;
        atomic_store(&own->store.lease_until, asked + own->store.lease);
    }
    if (result != STORE_FAILED)
        own->is_held = result <= STORE_BEHIND;
    return result;
}

static enum store_result look(struct state_store *store, struct failure *failure)
{
    struct redis_store *own = redis_of(store);
    uint64_t fence = 0;
    redisReply *reply;
    enum store_result result = run(own, look_script, TEXT(""), TEXT(""), &reply, failure);
    if (!result && (reply->elements != 2 || !reply->element[1]->str))
        result = misunderstood(own, failure);
    if (!result) {
        fence = (uint64_t)reply->element[0]->integer;
        snprintf(own->position, sizeof own->position, "%s", reply->element[1]->str);
    }
    freeReplyObject(reply);
    /* By the calendar, a later run has the higher fence even if Redis has lost the earlier's. */
    own->fence = fence < clock_calendar() ? clock_calendar() : fence + 1;
    if (result == STORE_TAKEN)
        own->vacant_at = UINT64_MAX;
    if (result || fence || !own->vacant_at)
        return result;
    /* Redis has lost everything, so the node that we saw has the only copy. */
    if (own->vacant_at == UINT64_MAX)
        own->vacant_at = clock_milliseconds() + (uint64_t)LEASES_TO_RETURN * store->lease;
    fail(failure, "%.100s is empty: waiting for its node to write it again", store->name);
    return clock_milliseconds() < own->vacant_at ? STORE_FAILED : STORE_DONE;
}

static enum store_result claim(struct state_store *store, struct failure *failure)
{
    return hold(redis_of(store), claim_script, TEXT(""), failure);
}

static enum store_result commit(struct state_store *store, struct text batch,
                                struct failure *failure)
{
    return hold(redis_of(store), commit_script, batch, failure);
}

static bool visit_page(struct redis_store *own, enum record_kind kind, const redisReply *page,
                       record_visitor *visit, void *context, struct failure *failure)
{
    for (size_t i = 0; i + 1 < page->elements; i += 2) {
        const redisReply *field = page->element[i], *envelope = page->element[i + 1];
        struct record_key key = {kind, 0};
        if (!field->str || !envelope->str ||
            !text_to_number((struct text){field->str, field->len}, UINT32_MAX, &key.index))
            continue;
        struct text value = envelope->len
                                ? envelope_open(&own->envelopes, key, envelope->str, envelope->len)
                                : (struct text){0};
        if (!value.length && kind == RECORD_NODE)
            return fail(failure,
                        "%.100s was written with another key than that of store.redis.key_file, or "
                        "is damaged",
                        own->store.name);
        bool goes_on = visit(context, key, value, failure);
        explicit_bzero(envelope->str, envelope->len);
        if (!goes_on)
            return false;
    }
    return true;
}

/* Redis prepares the next page while this one is restored. */
static enum store_result load(struct state_store *store, enum record_kind kind,
                              record_visitor *visit, void *context, struct failure *failure)
{
    struct redis_store *own = redis_of(store);
    const char *scan[] = {"HSCAN", own->keys[2 + kind], "0", "COUNT", "1000"};
    redisReply *page = redis_link_ask(&own->link, LENGTH_OF(scan), scan, NULL, failure);
    for (; page; page = redis_link_collect(&own->link, failure)) {
        enum store_result result = STORE_DONE;
        if (page->elements != 2 || !(scan[2] = page->element[0]->str)) {
            result = misunderstood(own, failure);
        } else if (own->is_held) {
            result = store_keep_lease(store, failure);
        }
        bool has_more = !result && strcmp(scan[2], "0") != 0;
        if (has_more)
            redis_link_post(&own->link, LENGTH_OF(scan), scan);
        if (!result && !visit_page(own, kind, page->element[1], visit, context, failure)) {
            redis_link_close(&own->link);
            result = STORE_UNUSABLE;
        }
        freeReplyObject(page);
        if (result || !has_more)
            return result;
    }
    return unanswered(own);
}

static enum store_result take_changes(struct redis_store *own, const redisReply *reply,
                                      record_visitor *visit, void *context, struct failure *failure)
{
    if (reply->elements != 4 || !reply->element[0]->str)
        return misunderstood(own, failure);
    uint64_t latest = (uint64_t)reply->element[1]->integer;
    if (!visit) {
        snprintf(own->followed_history, POSITION_SIZE, "%s", reply->element[0]->str);
        own->followed_change = latest;
        return STORE_DONE;
    }
    if (strcmp(own->followed_history, reply->element[0]->str) != 0 ||
        latest < own->followed_change) {
        fail(failure, "%.100s has been written anew, or has gone back in time", own->store.name);
        return STORE_BEHIND;
    }
    if (!visit_page(own, RECORD_REGISTRATION, reply->element[3], visit, context, failure))
        return STORE_UNUSABLE;
    own->followed_change = (uint64_t)reply->element[2]->integer;
    return STORE_DONE;
}

static enum store_result follow(struct state_store *store, record_visitor *visit, void *context,
                                struct failure *failure)
{
    struct redis_store *own = redis_of(store);
    enum store_result result = STORE_DONE;
    for (bool has_more = true; has_more;) {
        char after[NUMBER_SIZE];
        redisReply *reply;
        snprintf(after, sizeof after, "%" PRIu64, visit ? own->followed_change : UINT64_MAX);
        if (!(result = run(own, follow_script, text_of(after), TEXT(""), &reply, failure)))
            result = take_changes(own, reply, visit, context, failure);
        has_more = !result && own->followed_change < (uint64_t)reply->element[1]->integer;
        freeReplyObject(reply);
    }
    return result;
}

static void close_store(struct state_store *store)
{
    struct redis_store *own = redis_of(store);
    redisReply *reply = NULL;
    if (own->is_held && own->link.context)
        run(own, leave_script, TEXT(""), TEXT(""), &reply, &(struct failure){0});
    freeReplyObject(reply);
    redis_link_close(&own->link);
    envelopes_destroy(&own->envelopes);
    explicit_bzero(own, sizeof *own);
    free(own);
}

static bool prepare(struct redis_store *own, struct failure *failure)
{
    const char *node = own->envelopes.node = own->link.settings.node;
    uint8_t owner[16];
    snprintf(own->store.name, sizeof own->store.name, "the state of %s in Redis", node);
    snprintf(own->keys[0], KEY_SIZE, "imsedge:{%s}:state", node);
    snprintf(own->keys[1], KEY_SIZE, "imsedge:{%s}:lease", node);
    for (int kind = 0; kind < RECORD_KINDS; kind++)
        snprintf(own->keys[2 + kind], KEY_SIZE, "imsedge:{%s}:%d", node, kind);
    snprintf(own->keys[KEY_COUNT - 1], KEY_SIZE, "imsedge:{%s}:changes", node);
    if (!redis_secrets_read(&own->link.secrets, &own->link.settings, failure))
        return false;
    memcpy(own->envelopes.key, own->link.secrets.key, sizeof own->envelopes.key);
    if (RAND_bytes(owner, sizeof owner) != 1 || !envelopes_init(&own->envelopes))
        return fail(failure, "OpenSSL did not start");
    put_hex(&BUILDER_OVER(own->owner), owner, sizeof owner);
    return true;
}

struct state_store *redis_store_open(const struct redis_settings *settings, struct failure *failure)
{
    static const struct store_operations operations = {look, claim,  follow,
                                                       load, commit, close_store};
    struct redis_store *own = calloc(1, sizeof *own);
    if (!own) {
        fail(failure, "out of memory");
        return NULL;
    }
    own->store.operations = &operations;
    own->store.lease = settings->lease;
    own->link.settings = *settings;
    if (prepare(own, failure))
        return &own->store;
    close_store(&own->store);
    return NULL;
}

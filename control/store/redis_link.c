#include "store/redis_link.h"

#include <errno.h>

#include <openssl/err.h>

#include "runtime/tls.h"

enum { REDIRECTION_LIMIT = 4 };

void redis_link_close(struct redis_link *link)
{
    SSL_free(link->tls);
    redisFree(link->context);
    link->tls = NULL;
    link->context = NULL;
}

/* After a call of OpenSSL's that has not succeeded: whether only a signal has cut it short.
 * Otherwise the failure goes into the context, where hiredis would have put its own. */
static bool was_interrupted(struct redis_link *link, int result)
{
    _Static_assert(sizeof link->context->errstr >= TLS_PROBLEM_SIZE, "it has room");
    int error = errno, kind = SSL_get_error(link->tls, result);
    bool has_waited = kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE;
    if (has_waited && error == EINTR)
        return true;
    link->context->err = REDIS_ERR_OTHER;
    if (has_waited)
        snprintf(link->context->errstr, TLS_PROBLEM_SIZE, "no answer");
    else
        tls_describe_failure(link->tls, link->context->errstr);
    return false;
}

/* A failure stays in the context, for the reply to report. */
static void send_command(struct redis_link *link, size_t count, const char **words,
                         const size_t *lengths)
{
    redisContext *context = link->context;
    if (!link->tls) {
        redisAppendCommandArgv(context, (int)count, words, lengths);
        for (int is_sent = 0; !is_sent && redisBufferWrite(context, &is_sent) == REDIS_OK;)
            continue;
        return;
    }
    char *command = NULL;
    int length = (int)redisFormatCommandArgv(&command, (int)count, words, lengths), result;
    if (length < 0) {
        context->err = REDIS_ERR_OOM;
        snprintf(context->errstr, sizeof context->errstr, "out of memory");
        return;
    }
    ERR_clear_error();
    while ((result = SSL_write(link->tls, command, length)) <= 0 && was_interrupted(link, result))
        continue;
    redisFreeCommand(command);
}

/* NULL after a failure, which is in the context. */
static redisReply *receive_reply(struct redis_link *link)
{
    redisContext *context = link->context;
    void *reply = NULL;
    if (!link->tls && !context->err)
        redisGetReply(context, &reply);
    while (link->tls && !context->err && redisGetReplyFromReader(context, &reply) == REDIS_OK &&
           !reply) {
        char record[SSL3_RT_MAX_PLAIN_LENGTH];
        ERR_clear_error();
        int length = SSL_read(link->tls, record, sizeof record);
        if (length > 0)
            redisReaderFeed(context->reader, record, (size_t)length);
        else
            was_interrupted(link, length);
    }
    return reply;
}

/* "MOVED SLOT HOST:PORT". An IPv6 address has no brackets, and no host stands for the same one. */
static void read_redirection(struct redis_link *link, struct text error)
{
    if (!text_equal(text_split(&error, ' '), TEXT("MOVED")))
        return;
    text_split(&error, ' ');
    const char *colon = memrchr(error.data, ':', error.length);
    uint32_t port = 0;
    if (!colon || !text_to_number(text_between(colon + 1, text_end(error)), UINT16_MAX, &port))
        return;
    struct text host = text_between(error.data, colon);
    link->moved_to = (struct server_address){.port = (uint16_t)port};
    put_printable(&(struct builder){.data = link->moved_to.host, .capacity = DOMAIN_NAME_SIZE - 1},
                  host.length ? host : text_of(link->host));
}

/* With no words, it takes the reply to what has been posted. */
static redisReply *ask(struct redis_link *link, size_t count, const char **words,
                       const size_t *lengths, struct failure *failure)
{
    if (count)
        send_command(link, count, words, lengths);
    redisReply *reply = receive_reply(link);
    if (reply && reply->type != REDIS_REPLY_ERROR)
        return reply;
    char storage[300];
    struct builder problem = BUILDER_OVER(storage);
    bool is_late = !reply && link->context->err == REDIS_ERR_IO && errno == EAGAIN;
    struct text text = TEXT("no answer");
    if (!is_late)
        text = text_of(reply ? reply->str : link->context->errstr);
    link->is_refused =
        text_starts_with(text, TEXT("NOAUTH")) || text_starts_with(text, TEXT("WRONGPASS"));
    read_redirection(link, text);
    const char *advice = "";
    if (link->is_refused)
        advice = ". Check the password files and the user of store.redis";
    else if (link->moved_to.port && !link->settings.cluster.count)
        advice = ". It is in a cluster, so name it in store.redis.cluster";
    /* An error may quote its command. */
    put_printable(&problem,
                  reply && count && strcmp(words[0], "AUTH") == 0 ? text_split(&text, ' ') : text);
    fail(failure, "Redis at %s:%d: %.*s%s", link->host, link->context->tcp.port,
         TEXT_ARGUMENTS(builder_text(&problem)), advice);
    freeReplyObject(reply);
    redis_link_close(link);
    return NULL;
}

/* The files are read for each connection, so a renewed certificate needs no restart. */
static bool start_tls(struct redis_link *link, const char *host, int port, struct failure *failure)
{
    const struct tls_settings *files = &link->settings.tls.files;
    SSL_CTX *context = tls_load_for_client(files, failure);
    if (!context)
        return false;
    link->tls = tls_client(context, files, host, false);
    SSL_CTX_free(context);
    if (!link->tls || !SSL_set_fd(link->tls, link->context->fd))
        return fail(failure, "out of memory");
    int result;
    ERR_clear_error();
    while ((result = SSL_do_handshake(link->tls)) <= 0 && was_interrupted(link, result))
        continue;
    return result > 0 || fail(failure, "Redis at %s:%d: %s", host, port, link->context->errstr);
}

static bool connect_to(struct redis_link *link, const char *host, int port, const char *user,
                       const char *password, struct failure *failure)
{
    uint32_t lease = link->settings.lease;
    struct timeval patience = {lease / 1000, lease % 1000 * 1000L};
    link->is_refused = false;
    snprintf(link->host, sizeof link->host, "%s", host);
    struct ip_address address;
    const char *problem = redis_hosts_find(&link->hosts, host, lease / 4, &address);
    if (problem)
        return fail(failure, "Redis at %s:%d: %s", host, port, problem);
    link->context = redisConnectWithTimeout(ip_string(&address).string, port, patience);
    if (!link->context || link->context->err || redisSetTimeout(link->context, patience)) {
        fail(failure, "Redis at %s:%d: %s", host, port,
             link->context ? link->context->errstr : "out of memory");
        redis_link_close(link);
        return false;
    }
    if (link->settings.tls.is_stated && !start_tls(link, host, port, failure)) {
        redis_link_close(link);
        return false;
    }
    if (password[0])
        freeReplyObject(ask(link, user[0] ? 3 : 2,
                            (const char *[]){"AUTH", user[0] ? user : password, password}, NULL,
                            failure));
    return link->context;
}

static bool connect_through(struct redis_link *link, const struct server_address *sentinel,
                            struct failure *failure)
{
    const struct redis_settings *settings = &link->settings;
    redisReply *reply =
        connect_to(link, sentinel->host, sentinel->port, "", link->secrets.sentinel_password,
                   failure)
            ? ask(link, 3,
                  (const char *[]){"SENTINEL", "get-master-addr-by-name", settings->master}, NULL,
                  failure)
            : NULL;
    redis_link_close(link);
    if (!reply)
        return false;
    char host[DOMAIN_NAME_SIZE] = "";
    uint32_t port = 0;
    if (reply->elements == 2 && reply->element[0]->str && reply->element[1]->str) {
        put_printable(&(struct builder){.data = host, .capacity = sizeof host - 1},
                      text_of(reply->element[0]->str));
        text_to_number(text_of(reply->element[1]->str), UINT16_MAX, &port);
    }
    freeReplyObject(reply);
    return port ? connect_to(link, host, (int)port, settings->user, link->secrets.password, failure)
                : fail(failure, "Sentinel at %s knows no master '%s'", sentinel->authority,
                       settings->master);
}

static bool connect_to_server(struct redis_link *link, const struct server_address *server,
                              struct failure *failure)
{
    return connect_to(link, server->host, server->port, link->settings.user, link->secrets.password,
                      failure);
}

/* Any member of a cluster will do, as it names the master in its first reply. */
static bool connect_to_master(struct redis_link *link, struct failure *failure)
{
    const struct redis_settings *settings = &link->settings;
    bool is_cluster = settings->cluster.count;
    const struct server_list *guides = is_cluster ? &settings->cluster : &settings->sentinels;
    if (!guides->count)
        return connect_to_server(link, &settings->server, failure);
    for (uint32_t tried = 0; tried < guides->count; tried++, link->sentinel++) {
        const struct server_address *guide = &guides->list[link->sentinel % guides->count];
        if ((is_cluster ? connect_to_server : connect_through)(link, guide, failure))
            return true;
    }
    return false;
}

/* A node's keys share one hash tag, so one member of a cluster has them all. While their slot is
 * being moved, the replies are ASK and TRYAGAIN, which count as a failure for now. */
redisReply *redis_link_ask(struct redis_link *link, size_t count, const char **words,
                           const size_t *lengths, struct failure *failure)
{
    if (!link->context && !connect_to_master(link, failure))
        return NULL;
    redisReply *reply = NULL;
    for (unsigned redirections = 0; redirections <= REDIRECTION_LIMIT; redirections++) {
        link->moved_to.port = 0;
        if ((reply = ask(link, count, words, lengths, failure)))
            return reply;
        struct server_address master = link->moved_to;
        if (!link->settings.cluster.count || !master.port ||
            !connect_to_server(link, &master, failure))
            break;
    }
    link->sentinel++; /* this one may be naming a master that has been replaced */
    return reply;
}

void redis_link_post(struct redis_link *link, size_t count, const char **words)
{
    send_command(link, count, words, NULL);
}

redisReply *redis_link_collect(struct redis_link *link, struct failure *failure)
{
    return ask(link, 0, NULL, NULL, failure);
}

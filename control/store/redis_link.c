#include "store/redis_link.h"

#include <errno.h>

void redis_link_close(struct redis_link *link)
{
    redisFree(link->context);
    link->context = NULL;
}

/* With no words, it takes the reply to what has been posted. */
static redisReply *ask(struct redis_link *link, size_t count, const char **words,
                       const size_t *lengths, struct failure *failure)
{
    redisReply *reply = NULL;
    if (count)
        reply = redisCommandArgv(link->context, (int)count, words, lengths);
    else
        redisGetReply(link->context, (void **)&reply);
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
    /* An error may quote its command. */
    put_printable(&problem,
                  reply && count && strcmp(words[0], "AUTH") == 0 ? text_split(&text, ' ') : text);
    fail(failure, "Redis at %s:%d: %.*s%s", link->context->tcp.host, link->context->tcp.port,
         TEXT_ARGUMENTS(builder_text(&problem)),
         link->is_refused ? ". Check the password files and the user of store.redis" : "");
    freeReplyObject(reply);
    redis_link_close(link);
    return NULL;
}

static bool connect_to(struct redis_link *link, const char *host, int port, const char *user,
                       const char *password, struct failure *failure)
{
    uint32_t lease = link->settings.lease;
    struct timeval patience = {lease / 1000, lease % 1000 * 1000L};
    link->is_refused = false;
    link->context = redisConnectWithTimeout(host, port, patience);
    if (!link->context || link->context->err || redisSetTimeout(link->context, patience)) {
        fail(failure, "Redis at %s:%d: %s", host, port,
             link->context ? link->context->errstr : "out of memory");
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

static bool connect_to_master(struct redis_link *link, struct failure *failure)
{
    const struct redis_settings *settings = &link->settings;
    if (!settings->sentinels.count)
        return connect_to(link, settings->server.host, settings->server.port, settings->user,
                          link->secrets.password, failure);
    for (uint32_t tried = 0; tried < settings->sentinels.count; tried++, link->sentinel++)
        if (connect_through(link,
                            &settings->sentinels.list[link->sentinel % settings->sentinels.count],
                            failure))
            return true;
    return false;
}

redisReply *redis_link_ask(struct redis_link *link, size_t count, const char **words,
                           const size_t *lengths, struct failure *failure)
{
    if (!link->context && !connect_to_master(link, failure))
        return NULL;
    redisReply *reply = ask(link, count, words, lengths, failure);
    link->sentinel += !reply; /* this one may be naming a master that has been replaced */
    return reply;
}

/* A failure stays in the context, for the reply to report. */
void redis_link_post(struct redis_link *link, size_t count, const char **words)
{
    redisAppendCommandArgv(link->context, (int)count, words, NULL);
    for (int is_sent = 0; !is_sent && redisBufferWrite(link->context, &is_sent) == REDIS_OK;)
        continue;
}

redisReply *redis_link_collect(struct redis_link *link, struct failure *failure)
{
    return ask(link, 0, NULL, NULL, failure);
}

/* One name's look-up, by c-ares with no socket. A byte says what the URI leaves open. Each "@@"
 * then starts the answer to the oldest question: its code, the number of its records, and those. */
#include <arpa/nameser.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/uio.h>

#include "dns/resolver.h"
#include "testbed.h"

enum { QUESTION_LIMIT = 1024, ANSWER_SIZE = 1232, SOCKET = 1000 };

struct name_server {
    struct sockaddr_in address;
    unsigned asked;
    unsigned answered;
    struct text questions[QUESTION_LIMIT];
    bool has_repeat; /* a question has come twice, and may have had two answers */
    struct text answer;
};

static ares_socket_t open_socket(int family, int type, int protocol, void *server)
{
    (void)family, (void)protocol, (void)server;
    REQUIRE(type == SOCK_DGRAM);
    return SOCKET;
}

static int close_socket(ares_socket_t socket, void *server)
{
    (void)socket, (void)server;
    return 0;
}

static int connect_socket(ares_socket_t socket, const struct sockaddr *to, ares_socklen_t size,
                          void *server)
{
    (void)socket, (void)size;
    memcpy(&((struct name_server *)server)->address, to, sizeof(struct sockaddr_in));
    return 0;
}

static ares_ssize_t give_answer(ares_socket_t socket, void *to, size_t size, int flags,
                                struct sockaddr *from, ares_socklen_t *from_size, void *argument)
{
    struct name_server *server = argument;
    struct text answer = take_text(&server->answer, size);
    (void)socket, (void)flags;
    if (!answer.length) {
        errno = EAGAIN;
        return -1;
    }
    memcpy(from, &server->address, *from_size = sizeof server->address);
    memcpy(to, answer.data, answer.length);
    return (ares_ssize_t)answer.length;
}

static ares_ssize_t take_question(ares_socket_t socket, const struct iovec *parts, int count,
                                  void *argument)
{
    struct name_server *server = argument;
    struct text question = {parts->iov_base, parts->iov_len};
    (void)socket;
    REQUIRE(count == 1 && server->asked < QUESTION_LIMIT);
    for (unsigned i = 0; i < server->asked; i++)
        server->has_repeat |= text_equal(text_skip(server->questions[i], NS_HFIXEDSZ),
                                         text_skip(question, NS_HFIXEDSZ));
    server->questions[server->asked++] = copy_of(question, 0);
    return (ares_ssize_t)question.length;
}

/* Once the script is over, the server fails. */
static void answer_all(struct name_server *server, ares_channel ares, struct text script)
{
    while (server->answered < server->asked) {
        char storage[ANSWER_SIZE];
        struct builder out = BUILDER_OVER(storage);
        struct text step = script.length ? take_step(&script) : TEXT("\2");
        struct text question = server->questions[server->answered++];
        char code = (char)(take_byte(&step) % 8), count = (char)take_byte(&step);
        put_text(&out, take_text(&question, 2));
        put_text(&out, (struct text){(char[]){'\x81', code, 0, 1, 0, count, 0, 0, 0, 0}, 10});
        take_text(&question, NS_HFIXEDSZ - 2);
        put_text(&out, take_text(&question, strlen(question.data) + 1 + NS_QFIXEDSZ));
        put_text(&out, take_text(&step, out.capacity - out.length));
        server->answer = builder_text(&out);
        ares_process_fd(ares, SOCKET, ARES_SOCKET_BAD);
        server->answer = TEXT("");
    }
    while (server->asked)
        copy_free(server->questions[--server->asked]);
    server->answered = 0;
}

static void never_due(evutil_socket_t socket, short what, void *argument)
{
    (void)socket, (void)what, (void)argument;
}

static void open_channel(struct dns_channel *channel, struct name_server *server)
{
    static const struct ares_socket_functions functions = {
        open_socket, close_socket, connect_socket, give_answer, take_question};
    static char dns_alone[] = "b";
    struct ares_options options = {.flags = ARES_FLAG_EDNS | ARES_FLAG_NOSEARCH |
                                            ARES_FLAG_NOALIASES | ARES_FLAG_IGNTC,
                                   .timeout = 1000000,
                                   .tries = 1,
                                   .ednspsz = ANSWER_SIZE,
                                   .lookups = dns_alone};
    REQUIRE((channel->timer = evtimer_new(idle_loop(), never_due, NULL)));
    REQUIRE(ares_init_options(&channel->ares, &options,
                              ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                                  ARES_OPT_EDNSPSZ | ARES_OPT_DOMAINS | ARES_OPT_LOOKUPS) == 0);
    ares_set_socket_functions(channel->ares, &functions, server);
    REQUIRE(ares_set_servers_csv(channel->ares, "198.18.2.53") == 0);
}

/* The core has both families here, and can check a server's certificate. */
static const struct config *dual_stack_config(void)
{
    static struct config config;
    struct interface_settings *interfaces = config.settings.interfaces;
    if (!config.settings.workers) {
        testbed_load(&config, 0, "");
        interfaces[1].addresses[FAMILY_IPV6] = interfaces[0].addresses[FAMILY_IPV6];
        interfaces[1].tls.ca[0] = 'a';
    }
    return &config;
}

static void check_targets(const struct dns_entry *entry, const struct interface_settings *core)
{
    const struct resolution *found = &entry->resolution;
    const struct hop_name *name = &entry->name;
    uint64_t now = entry->dns_cache->now;
    REQUIRE(!entry->is_looking && found->count <= TARGET_LIMIT);
    REQUIRE(now < found->refresh_at && found->refresh_at <= found->expires &&
            found->expires <= now + 3600000);
    for (uint32_t i = 0; i < found->count; i++) {
        const struct destination *target = &found->targets[i];
        REQUIRE(interface_reaches(core, &target->endpoint.address) && found->shares[i].weight);
        REQUIRE(target->endpoint.port && (!name->port || target->endpoint.port == name->port));
        REQUIRE(target->transport == name->transport ||
                (name->transport_is_open && name->transport != TRANSPORT_TLS));
    }
}

static bool has_target(const struct resolution *found, const struct destination *target)
{
    for (uint32_t i = 0; i < found->count; i++)
        if (destination_equal(&found->targets[i], target))
            return true;
    return false;
}

void fuzz_dns(struct text input)
{
    enum { HAS_PORT = 1, TRANSPORT_IS_OPEN = 2, FIRST_TRANSPORT = 4 };
    static struct name_server server;
    static struct counters counters;
    static const struct fingerprint_key key = {0};
    struct resolver resolver = {.config = dual_stack_config()};
    const struct interface_settings *core = &resolver.config->settings.interfaces[1];
    struct dns_cache cache = {.counters = &counters, .key = &key, .now = 1000};
    uint8_t choices = take_byte(&input);
    struct dns_entry entry = {.dns_cache = &cache,
                              .is_looking = true,
                              .name = {.port = choices & HAS_PORT ? 5070 : 0,
                                       .transport = choices / FIRST_TRANSPORT % TRANSPORT_COUNT,
                                       .transport_is_open = choices & TRANSPORT_IS_OPEN,
                                       .length = sizeof "ims.test" - 1,
                                       .host = "ims.test"}};
    server.has_repeat = false;
    open_channel(&resolver.channel, &server);
    resolver_look_up(&resolver, &entry);
    answer_all(&server, resolver.channel.ares, input);
    check_targets(&entry, core);
    REQUIRE((entry.outcome == LOOKUP_FOUND) == (entry.resolution.count > 0));

    /* Now every question fails, and the last good answers serve. */
    struct resolution before = entry.resolution;
    bool is_remembered =
        !server.has_repeat && input.length < DNS_MEMORY_SIZE / 4 && before.count < TARGET_LIMIT;
    cache.now = before.expires;
    entry.is_looking = true;
    resolver_look_up(&resolver, &entry);
    answer_all(&server, resolver.channel.ares, TEXT(""));
    check_targets(&entry, core);
    REQUIRE(!before.count || entry.resolution.count);
    for (uint32_t i = 0; is_remembered && i < before.count; i++)
        REQUIRE(entry.outcome == LOOKUP_STALE && has_target(&entry.resolution, &before.targets[i]));
    dns_channel_close(&resolver.channel);
    free(entry.memory);
}

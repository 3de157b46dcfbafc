#include "dns/channel.h"

#include <stdlib.h>

enum { TRIES = 2, EDNS_SIZE = 1232 };

/* From 1.31 on c-ares keeps answers, unless it is given a limit of 0 s. Ours is the only cache:
 * a name is asked for again before its TTL ends, and that must reach the server. */
#ifdef ARES_OPT_QUERY_CACHE
enum { NO_CACHE = ARES_OPT_QUERY_CACHE };
#else
enum { NO_CACHE = 0 };
#endif

void dns_channel_watch(struct dns_channel *channel)
{
    struct timeval wait;
    if (ares_timeout(channel->ares, NULL, &wait))
        event_add(channel->timer, &wait);
}

static void on_activity(evutil_socket_t socket, short what, void *argument)
{
    struct dns_channel *channel = argument;
    ares_process_fd(channel->ares, what & EV_READ ? socket : ARES_SOCKET_BAD,
                    what & EV_WRITE ? socket : ARES_SOCKET_BAD);
    dns_channel_watch(channel);
}

/* A socket that finds no place is not read, and its queries time out. */
static void on_socket_change(void *argument, ares_socket_t socket, int readable, int writable)
{
    struct dns_channel *channel = argument;
    struct event **place = NULL;
    for (struct event **one = channel->sockets;
         one < channel->sockets + LENGTH_OF(channel->sockets); one++) {
        if (*one && event_get_fd(*one) == socket) {
            event_free(*one);
            *one = NULL;
        }
        if (!*one)
            place = one;
    }
    short wanted = (short)((readable ? EV_READ : 0) | (writable ? EV_WRITE : 0));
    if (wanted && place &&
        (*place =
             event_new(channel->loop, socket, (short)(wanted | EV_PERSIST), on_activity, channel)))
        event_add(*place, NULL);
}

bool dns_channel_open(struct dns_channel *channel, struct event_base *loop,
                      const struct dns_settings *settings, struct failure *failure)
{
    char dns_alone[] = "b";
    /* Each round of tries takes twice the time of the one before. Names are never completed by
     * the search list. */
    struct ares_options options = {.flags =
                                       ARES_FLAG_EDNS | ARES_FLAG_NOSEARCH | ARES_FLAG_NOALIASES,
                                   .timeout = (int)settings->timeout,
                                   .tries = TRIES,
                                   .ednspsz = EDNS_SIZE,
                                   .lookups = dns_alone,
                                   .sock_state_cb = on_socket_change,
                                   .sock_state_cb_data = channel};
    channel->loop = loop;
    channel->hosts = hosts_file_read();
    channel->timer = evtimer_new(loop, on_activity, channel);
    int given = ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_EDNSPSZ |
                ARES_OPT_DOMAINS | ARES_OPT_LOOKUPS | ARES_OPT_SOCK_STATE_CB | NO_CACHE;
    int status = channel->timer ? ares_init_options(&channel->ares, &options, given) : ARES_ENOMEM;
    if (status == ARES_SUCCESS && settings->server_count) {
        char list[DNS_SERVER_LIMIT * sizeof(struct address_string)] = {0};
        struct builder out = BUILDER_OVER(list);
        for (uint32_t i = 0; i < settings->server_count; i++) {
            put_string(&out, i ? "," : "");
            put_endpoint(&out, &settings->servers[i]);
        }
        status = ares_set_servers_ports_csv(channel->ares, list);
    }
    return status == ARES_SUCCESS ||
           fail(failure, "the DNS resolver did not start: %s", ares_strerror(status));
}

void dns_channel_close(struct dns_channel *channel)
{
    if (channel->ares)
        ares_destroy(channel->ares);
    if (channel->timer)
        event_free(channel->timer);
    free(channel->hosts);
}

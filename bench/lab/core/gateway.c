#include "lab/core/gateway.h"

#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lab/base/volte.h"

#define NG_PORT "2223"

enum { SDP_SIZE = 4096, DATAGRAM_SIZE = 2 * SDP_SIZE, RECEIVE_BUFFER = 1 << 20 };

/* -1 with errno set on failure. */
static int open_socket(const struct ip_address *address)
{
    const struct addrinfo wanted = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_DGRAM};
    struct addrinfo *own;
    if (getaddrinfo(ip_string(address).string, NG_PORT, &wanted, &own) != 0) {
        errno = EINVAL;
        return -1;
    }
    int opened = socket(own->ai_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (opened >= 0 && bind(opened, own->ai_addr, own->ai_addrlen) != 0) {
        close(opened);
        opened = -1;
    }
    freeaddrinfo(own);
    return opened;
}

struct lab_gateway *lab_gateway_create(struct lab *lab, struct failure *failure)
{
    int socket = open_socket(&lab->options->gateway);
    if (socket < 0) {
        fail(failure, "--gateway: cannot listen on port " NG_PORT " of %s: %s",
             ip_string(&lab->options->gateway).string, strerror(errno));
        return NULL;
    }
    struct lab_gateway *gateway = calloc(1, sizeof *gateway);
    if (!gateway) {
        close(socket);
        fail(failure, "out of memory");
        return NULL;
    }
    setsockopt(socket, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
    *gateway = (struct lab_gateway){.lab = lab, .socket = socket};
    return gateway;
}

void lab_gateway_destroy(struct lab_gateway *gateway)
{
    if (gateway)
        close(gateway->socket);
    free(gateway);
}

static void put_relayed_sdp(struct builder *out, struct text sdp, bool is_offer)
{
    while (sdp.length) {
        struct text line = text_split(&sdp, '\n');
        if (text_starts_with(line, TEXT("c="))) {
            PUT(out, VOLTE_ANCHORED_CONNECTION);
            continue;
        }
        if (text_starts_with(line, TEXT("m="))) {
            put_text(out, text_split(&line, ' '));
            text_split(&line, ' ');
            put_string(out, is_offer ? " 30000 " : " 30002 ");
        }
        put_text(out, line);
        PUT(out, "\n");
    }
}

/* A new reference. */
static json_t *reply_to(struct lab_gateway *gateway, json_t *request)
{
    const char *command = "", *sdp = "";
    json_unpack(request, "{ss s?s}", "command", &command, "sdp", &sdp);
    if (strcmp(command, "ping") == 0) {
        gateway->pings++;
        return json_pack("{ss}", "result", "pong");
    }
    bool is_offer = strcmp(command, "offer") == 0, is_delete = strcmp(command, "delete") == 0;
    gateway->deletes += is_delete;
    if (is_delete || strcmp(command, "query") == 0)
        return json_pack("{ss}", "result", "ok");

    char storage[SDP_SIZE];
    struct builder relayed = BUILDER_OVER(storage);
    put_relayed_sdp(&relayed, text_of(sdp), is_offer);
    if ((is_offer || strcmp(command, "answer") == 0) && relayed.length && !relayed.overflowed)
        return json_pack("{ss ss%}", "result", "ok", "sdp", relayed.data, (size_t)relayed.length);
    lab_fault(gateway->lab, "the gateway has had a command that it cannot carry out", NULL);
    return json_pack("{ss ss}", "result", "error", "error-reason", "the lab cannot do that");
}

/* The reply takes the command's place after the cookie. Returns the new length, or 0. */
static size_t answer_in_place(struct lab_gateway *gateway, char datagram[DATAGRAM_SIZE],
                              size_t length)
{
    struct text command = {datagram, length};
    size_t start = text_split(&command, ' ').length + 1;
    if (!command.length)
        return 0;
    json_t *request = json_loadb(command.data, command.length, 0, NULL);
    json_t *reply = reply_to(gateway, request);
    size_t written = json_dumpb(reply, datagram + start, DATAGRAM_SIZE - start, JSON_COMPACT);
    json_decref(request);
    json_decref(reply);
    return written && start + written <= DATAGRAM_SIZE ? start + written : 0;
}

unsigned lab_gateway_turn(struct lab_gateway *gateway)
{
    unsigned taken = 0;
    for (; taken < BURST; taken++) {
        char datagram[DATAGRAM_SIZE];
        struct sockaddr_storage storage;
        struct sockaddr *sender = (struct sockaddr *)&storage;
        socklen_t size = sizeof storage;
        ssize_t received = recvfrom(gateway->socket, datagram, sizeof datagram, 0, sender, &size);
        if (received < 0)
            break;
        size_t length = answer_in_place(gateway, datagram, (size_t)received);
        if (length)
            sendto(gateway->socket, datagram, length, 0, sender, size);
    }
    return taken;
}

/* A PCRF at the other end of the node's buffers. */
#include <sanitizer/asan_interface.h>
#include <stdio.h>

#include "testbed.h"

static struct server *server_of(struct testbed *bed)
{
    struct backend *backend = &bed->control.qos.backends[QOS_RX];
    return backend->server_count ? &backend->servers[0] : NULL;
}

/* All that the node writes is well formed. */
void pcrf_listen(struct testbed *bed)
{
    struct server *server = server_of(bed);
    struct pcrf *pcrf = &bed->pcrf;
    if (!server)
        return;
    for (struct text rest = builder_text(&server->link.output); rest.length;) {
        struct pcrf_request request;
        bool is_malformed = false;
        REQUIRE(diameter_read_header(rest.data, &request.header) &&
                request.header.length % 4 == 0 && request.header.length <= rest.length);
        struct avps avps = {
            text_skip(take_text(&rest, request.header.length), DIAMETER_HEADER_SIZE),
            &is_malformed};
        struct text id = avp_find(avps, AVP_SESSION_ID);
        avp_find(avps, AVP_UNKNOWN);
        REQUIRE(!is_malformed);
        snprintf(request.session_id, sizeof request.session_id, "%.*s", TEXT_ARGUMENTS(id));
        if (request.header.flags & FLAG_REQUEST && pcrf->count < PCRF_BACKLOG)
            pcrf->latest = pcrf->requests[pcrf->count++] = request;
    }
    server->link.output.length = 0;
}

static void deliver(struct testbed *bed, struct server *server)
{
    enum { GUARD_SIZE = 256 };
    struct builder *input = &server->link.input;
    char *end = input->data + input->length;
    size_t guard = RTE_MIN((size_t)GUARD_SIZE, input->capacity - input->length);
    ASAN_POISON_MEMORY_REGION(end, guard);
    bed->is_running = true;
    server->link.handler->received(&server->link);
    ASAN_UNPOISON_MEMORY_REGION(end, guard);
    testbed_run(bed);
}

static struct server *connected(struct testbed *bed)
{
    struct server *server = server_of(bed);
    if (server && server->phase == PHASE_IDLE) {
        bed->pcrf.count = 0;
        server->phase = PHASE_GREETING;
        server->due = UINT64_MAX;
        server->link.handler->connected(&server->link);
        pcrf_listen(bed);
    }
    return server;
}

void pcrf_hang_up(struct testbed *bed)
{
    struct server *server = server_of(bed);
    if (server && server->phase != PHASE_IDLE)
        server->link.handler->failed(&server->link, "the PCRF has hung up");
    bed->pcrf.count = 0;
}

static struct pcrf_request take_request(struct pcrf *pcrf)
{
    if (!pcrf->count)
        return pcrf->latest;
    struct pcrf_request oldest = pcrf->requests[0];
    memmove(pcrf->requests, pcrf->requests + 1, --pcrf->count * sizeof oldest);
    return oldest;
}

void pcrf_grant(struct testbed *bed)
{
    struct server *server = connected(bed);
    while (server && bed->pcrf.count && server->phase != PHASE_IDLE) {
        struct pcrf_request request = take_request(&bed->pcrf);
        struct builder *out = &server->link.input;
        request.header.flags = 0;
        size_t start = diameter_start(out, request.header);
        avp_put(out, AVP_SESSION_ID, text_of(request.session_id));
        avp_put_number(out, AVP_RESULT_CODE, DIAMETER_SUCCESS);
        avp_put_number(out, AVP_AUTH_APPLICATION_ID, APPLICATION_RX);
        avp_put(out, AVP_ORIGIN_HOST, TEXT("pcrf"));
        avp_put(out, AVP_ORIGIN_REALM, TEXT("realm"));
        diameter_end(out, start);
        deliver(bed, server);
    }
}

/* A byte of choices. Then the bytes as they are; or flags, a command and the AVPs. An answer is to
 * the oldest request, and a request is about the session of the latest. */
void pcrf_send(struct testbed *bed, struct text input)
{
    enum { IS_RAW = 1, LACKS_SESSION = 2, IS_OF_OTHER_APPLICATION = 4 };
    struct server *server = connected(bed);
    uint8_t choices = take_byte(&input);
    if (!server)
        return;
    struct builder *out = &server->link.input;
    if (choices & IS_RAW) {
        put_text(out, input);
    } else {
        uint8_t flags = take_byte(&input);
        uint32_t command = take_number(&input, 2);
        struct pcrf_request about =
            flags & FLAG_REQUEST ? bed->pcrf.latest : take_request(&bed->pcrf);
        about.header.flags = flags;
        about.header.command = command ? command : about.header.command;
        about.header.application += !!(choices & IS_OF_OTHER_APPLICATION);
        size_t start = diameter_start(out, about.header);
        if (!(choices & LACKS_SESSION))
            avp_put(out, AVP_SESSION_ID, text_of(about.session_id));
        put_text(out, input);
        diameter_end(out, start);
    }
    deliver(bed, server);
}

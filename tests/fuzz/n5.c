/* A PCF, for a whole node. Beside "r", "i", "w" and "m" of script.c, its scripts have these steps:
 * "p" answers the oldest request, "P" grants all, "x" sends bare bytes, and "c" is a callback. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "qos/n5/n5.h"
#include "testbed.h"
#include "wrap.h"

#define COLLECTION "/npcf-policyauthorization/v1/app-sessions"

/* Its links have no socket. */
static struct pcf {
    struct testbed *bed;
    struct server *server;
    struct link link, callback_link;
    struct http2 connection;
    unsigned sessions;
    char notify_path[HTTP_FIELD_SIZE]; /* of the latest session */
    uint32_t callback_status;
    struct sockaddr_un listener;
    socklen_t listener_size;
} pcf;

/* The node listens on a local socket, whose name the kernel chooses. */
WRAP(int, link_listen, (const struct endpoint *address))
{
    int made = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    struct sockaddr *name = (struct sockaddr *)&pcf.listener;
    (void)address;
    pcf.listener.sun_family = AF_UNIX;
    pcf.listener_size = sizeof pcf.listener;
    REQUIRE(made >= 0 && bind(made, name, sizeof(sa_family_t)) == 0 && listen(made, 1) == 0 &&
            getsockname(made, name, &pcf.listener_size) == 0);
    return made;
}

/* Whatever the node has been told, it asks only for what TS 29.514 has. */
static void take_request(struct http2 *connection, struct http_stream *stream, uint32_t error)
{
    struct text path = http_field(stream, FIELD_PATH), method = http_field(stream, FIELD_METHOD);
    json_t *body = http_json(stream);
    (void)connection, (void)error;
    if (getenv("FUZZ_SHOW"))
        printf("==== to the PCF\n%.*s %.*s\n", TEXT_ARGUMENTS(method), TEXT_ARGUMENTS(path));
    stream->creates = text_equal(path, TEXT(COLLECTION));
    /* One that is too long for us reads as empty. */
    REQUIRE(stream->creates || !path.length || text_starts_with(path, TEXT(COLLECTION "/")));
    REQUIRE(text_equal(method, body && !stream->creates ? TEXT("PATCH") : TEXT("POST")));
    REQUIRE(body || (!stream->creates && !stream->received.length));
    if (stream->creates) {
        struct text uri = n5_text(json_object_get(body, "ascReqData"), "notifUri");
        REQUIRE(text_starts_with(uri, TEXT("http://198.18.9.1:7777/")));
        snprintf(pcf.notify_path, sizeof pcf.notify_path, "%s", strstr(uri.data, "/app-"));
    }
    json_decref(body);
}

static void hang_up(void)
{
    if (pcf.server->phase != PHASE_IDLE)
        pcf.server->link.handler->failed(&pcf.server->link, "the PCF has hung up");
    http2_close(&pcf.connection);
}

static void deliver(struct text bytes)
{
    put_text(&pcf.server->link.input, bytes);
    pcf.bed->is_running = true;
    pcf.server->link.handler->received(&pcf.server->link);
    testbed_run(pcf.bed);
}

/* Until neither has more to say. All that the node writes is HTTP/2. */
static void converse(void)
{
    struct builder *from_node = &pcf.server->link.output;
    while (pcf.server->phase != PHASE_IDLE) {
        put_text(&pcf.link.input, builder_text(from_node));
        from_node->length = pcf.link.output.length = 0;
        REQUIRE(!http2_take(&pcf.connection));
        if (http2_flush(&pcf.connection))
            hang_up();
        else if (pcf.link.output.length)
            deliver(builder_text(&pcf.link.output));
        else
            return;
    }
}

/* False if the node has hung up. */
static bool reach_node(void)
{
    if (pcf.server->phase == PHASE_IDLE) {
        http2_close(&pcf.connection);
        pcf.connection = (struct http2){.link = &pcf.link, .deliver = take_request};
        REQUIRE(http2_open(&pcf.connection));
        pcf.server->phase = PHASE_GREETING;
        pcf.server->due = UINT64_MAX;
        pcf.server->link.handler->connected(&pcf.server->link);
    }
    converse();
    return pcf.server->phase != PHASE_IDLE;
}

/* The oldest that has had no answer, which it then counts as having; or NULL. */
static struct http_stream *next_request(void)
{
    struct http_stream *oldest = NULL, *stream;
    if (pcf.server->phase == PHASE_IDLE)
        return NULL;
    LIST_FOREACH (stream, &pcf.connection.streams, in_connection)
        if (stream->is_whole && !stream->ticket)
            oldest = stream;
    if (oldest)
        oldest->ticket = 1;
    return oldest;
}

/* A line for each of these headers, and then the body. */
static void answer(struct http_stream *stream, struct text input)
{
    struct http_header headers[] = {{":status", NULL},
                                    {"location", NULL},
                                    {"3gpp-sbi-target-apiroot", NULL},
                                    {"retry-after", NULL}};
    char values[LENGTH_OF(headers)][2 * HTTP_FIELD_SIZE];
    for (size_t i = 0; i < LENGTH_OF(headers); i++) {
        struct text line = text_split(&input, '\n');
        snprintf(values[i], sizeof values[i], "%.*s", TEXT_ARGUMENTS(line));
        headers[i].value = values[i][0] || !i ? values[i] : NULL;
    }
    stream->unsent = copy_of(input, 1);
    stream->outgoing = (char *)stream->unsent.data;
    http2_respond_with(&pcf.connection, stream, headers, LENGTH_OF(headers));
    converse();
}

static void grant(void)
{
    enum { ENDLESS = 4096 };
    struct http_stream *stream;
    reach_node();
    for (unsigned answers = 0; (stream = next_request()); answers++) {
        char created[128];
        REQUIRE(answers < ENDLESS);
        snprintf(created, sizeof created, "201\nhttp://pcf" COLLECTION "/s%u\n\n\n",
                 ++pcf.sessions);
        answer(stream, stream->creates ? text_of(created) : TEXT("204\n\n\n\n"));
    }
}

static void take_callback_answer(struct http2 *connection, struct http_stream *stream,
                                 uint32_t error)
{
    (void)connection;
    REQUIRE(!error && text_to_number(http_field(stream, FIELD_STATUS), 599, &pcf.callback_status));
}

/* Returns the status. The node has a loop only meanwhile, as it would dial its server with one. */
static uint32_t call_back(const char *method, const char *path, struct text body)
{
    struct qos *qos = &pcf.bed->control.qos;
    struct link *link = &pcf.callback_link;
    struct http2 caller = {.link = link, .deliver = take_callback_answer, .is_client = true};
    const struct http_header headers[] = {
        {":method", method}, {":scheme", "http"}, {":authority", "af"}, {":path", path}};
    char *terminated = strndup(body.data, body.length);
    qos->loop = idle_loop();
    struct callbacks *callbacks = n5_callbacks_open(qos, &(struct failure){0});
    int own = socket(AF_UNIX, SOCK_STREAM, 0);
    REQUIRE(callbacks && terminated && own >= 0 &&
            connect(own, (struct sockaddr *)&pcf.listener, pcf.listener_size) == 0);
    link->output.length = pcf.callback_status = 0;
    REQUIRE(http2_open(&caller) &&
            http2_request_text(&caller, headers, LENGTH_OF(headers), terminated) &&
            !http2_flush(&caller));
    REQUIRE(send(own, link->output.data, link->output.length, 0) == (ssize_t)link->output.length);
    event_base_loop(qos->loop, EVLOOP_NONBLOCK);
    ssize_t length = recv(own, link->input.data, link->input.capacity, MSG_DONTWAIT);
    REQUIRE(length > 0);
    link->input.length = (size_t)length;
    REQUIRE(!http2_take(&caller));
    http2_close(&caller);
    n5_callbacks_close(callbacks);
    event_base_loop(qos->loop, EVLOOP_NONBLOCK); /* which closes the node's socket */
    qos->loop = NULL;
    close(own);
    free(terminated);
    return pcf.callback_status;
}

static uint64_t refusals(void)
{
    return testbed_caused(pcf.bed, CAUSE_QOS_STRAY_MESSAGE) +
           testbed_caused(pcf.bed, CAUSE_QOS_BAD_MESSAGE);
}

/* A byte of choices, and the body. It is about the latest session. */
static void notify(struct text input)
{
    enum { TERMINATES = 1, IS_FORGED = 2, IS_NO_POST = 4, HAS_OTHER_PATH = 8 };
    uint8_t choices = take_byte(&input);
    char path[2 * HTTP_FIELD_SIZE], *serial = path + strlen("/app-sessions/");
    snprintf(path, sizeof path, "%s/%s%s", pcf.notify_path, choices & HAS_OTHER_PATH ? "x" : "",
             choices & TERMINATES ? "terminate" : "notify");
    if (choices & IS_FORGED)
        *serial = *serial == '0' ? '1' : '0';
    uint64_t before = refusals();
    uint32_t status = call_back(choices & IS_NO_POST ? "PUT" : "POST", path, input);
    REQUIRE(status == 204 || status == 400 || status == 404 || status == 405);
    REQUIRE(status == 404 || !(choices & (IS_FORGED | HAS_OTHER_PATH)));
    REQUIRE(status != 204 || !(choices & IS_NO_POST));
    REQUIRE(refusals() == before + (status != 204));
    testbed_run(pcf.bed);
}

static void take_own_step(struct text whole)
{
    struct text rest = whole, input = take_step(&rest);
    struct http_stream *stream;
    uint8_t letter = take_byte(&input);
    take_byte(&input);
    if (letter == 'p' && reach_node() && (stream = next_request())) {
        answer(stream, input);
    } else if (letter == 'P') {
        grant();
    } else if (letter == 'x' && reach_node()) {
        deliver(input);
        hang_up(); /* the two no longer agree on the connection's state */
    } else if (letter == 'c') {
        notify(input);
    } else if (letter != 'p' && letter != 'x') {
        script_run(pcf.bed, whole, "riwm");
    }
    converse();
}

void fuzz_n5(struct text input)
{
    enum { DAY = 86400000, DAYS = 12 };
    static struct config config;
    if (!config.settings.workers) {
        testbed_load(&config, 0,
                     "  qos: {n5: {servers: ['http://pcf'], listen: '198.18.9.1:7777'},\n"
                     "    watchdog: 1h}\n");
        REQUIRE(link_init(&pcf.link, NULL) && link_init(&pcf.callback_link, NULL));
    }
    const struct audit *audit = audit_begin_with(&config);
    struct testbed *bed = pcf.bed = audit->bed;
    pcf.server = &bed->control.qos.backends[QOS_N5].servers[0];
    pcf.sessions = 0;
    snprintf(pcf.notify_path, sizeof pcf.notify_path, "/app-sessions/0-0-0");
    while (input.length) {
        const char *start = input.data;
        take_step(&input);
        take_own_step(text_between(start, input.data));
    }

    /* A PCF that works again has every session ended in time. */
    bed->failing_allocation = 0;
    hang_up();
    for (unsigned day = 0; !day || pool_used(&bed->control.qos.sessions); day++) {
        REQUIRE(day < DAYS);
        testbed_wait(bed, DAY);
        grant();
    }
    hang_up();
    audit_drain(audit);
}

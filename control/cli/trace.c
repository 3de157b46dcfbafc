/* "imsedge ctl trace": the node's records as a ladder, as JSON lines, or for other tools. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include <imsedge/base/clock.h>

#include "cli/capture.h"
#include "cli/ctl.h"
#include "diameter/message.h"
#include "runtime/link.h"

enum { LANE_WIDTH = 31 };

struct tracing {
    const struct asking *asking;
    struct capture capture;
    int hep; /* a socket, or -1 */
    bool has_warned;
    char message[TRACED_SIZE_LIMIT];
    char shown[3 * TRACED_SIZE_LIMIT];
};

static uint8_t position_of(const char *name, const char *const *names, uint8_t count)
{
    while (--count && strcmp(name, names[count]) != 0)
        continue;
    return count;
}

static struct endpoint endpoint_in(const json_t *line, const char *address, const char *port)
{
    struct endpoint endpoint = {.port = (uint16_t)number_in(line, port)};
    ip_parse(text_of(string_in(line, address)), &endpoint.address);
    return endpoint;
}

static struct trace_record record_of(const json_t *line)
{
    return (struct trace_record){
        .time = (uint64_t)number_in(line, "microseconds"),
        .kind =
            position_of(string_in(line, "kind"), traced_kind_names, LENGTH_OF(traced_kind_names)),
        .side =
            position_of(string_in(line, "side"), traced_side_names, LENGTH_OF(traced_side_names)),
        .transport = position_of(string_in(line, "transport"), transport_names, TRANSPORT_COUNT),
        .is_outgoing = json_is_true(json_object_get(line, "outgoing")),
        .is_in_esp = json_is_true(json_object_get(line, "esp")),
        .local = endpoint_in(line, "local_address", "local_port"),
        .remote = endpoint_in(line, "remote_address", "remote_port")};
}

/* Without the R or the A. Only the four commands of Rx are traced. */
static const char *command_name(uint32_t command)
{
    switch (command) {
    case DIAMETER_AA:
        return "AA";
    case DIAMETER_SESSION_TERMINATION:
        return "ST";
    case DIAMETER_RE_AUTH:
        return "RA";
    default:
        return "AS";
    }
}

static void put_diameter_label(struct builder *label, struct text message)
{
    struct diameter_header header = {0};
    diameter_read_header(message.data, &header);
    struct avps avps = {text_skip(message, DIAMETER_HEADER_SIZE), &(bool){false}};
    struct avp experimental = {.data = avp_find(avps, AVP_EXPERIMENTAL_RESULT)};
    struct text code = experimental.data.length
                           ? avp_find(avp_group(&avps, &experimental), AVP_EXPERIMENTAL_RESULT_CODE)
                           : avp_find(avps, AVP_RESULT_CODE);
    put_string(label, command_name(header.command));
    put_string(label, header.flags & FLAG_REQUEST ? "R" : "A ");
    if (!(header.flags & FLAG_REQUEST))
        put_number(label, avp_number(&avps, &(struct avp){.data = code}));
}

/* A request's method, and in HTTP what it asks for; a response's status and phrase. */
static void put_text_label(struct builder *label, struct text message, bool is_http)
{
    struct text line = text_split(&message, '\r'), first = text_split(&line, ' '), target = line;
    bool is_response = first.length && memchr(first.data, '/', first.length);
    put_printable(label, is_response ? text_trim(line) : first);
    target = text_split(&target, ' ');
    const char *slash = is_http && !is_response ? memrchr(target.data, '/', target.length) : NULL;
    if (slash) {
        PUT(label, " ..");
        put_printable(label, text_between(slash, text_end(target)));
    }
}

static void print_arrow(const struct trace_record *record, struct text message)
{
    char lanes[2][LANE_WIDTH], words[LANE_WIDTH - 7];
    struct builder label = BUILDER_OVER(words);
    bool is_right = record->side == TRACED_CORE || record->side == TRACED_POLICY,
         points_right = record->is_outgoing == is_right;
    char *lane = lanes[is_right];
    if (record->kind == TRACED_DIAMETER)
        put_diameter_label(&label, message);
    else
        put_text_label(&label, message, record->kind == TRACED_HTTP);
    memset(lanes, ' ', sizeof lanes);
    char stroke = record->side == TRACED_POLICY ? '.' : '-';
    memset(lane, record->is_in_esp ? '=' : stroke, LANE_WIDTH);
    lane[points_right ? LANE_WIDTH - 1 : 0] = points_right ? '>' : '<';
    lane[3] = lane[4 + label.length] = ' ';
    memcpy(lane + 4, words, label.length);
    printf("|%.*s|%.*s| %s %s\n", LANE_WIDTH, lanes[0], LANE_WIDTH, lanes[1],
           endpoint_string(&record->remote).string, transport_names[record->transport]);
}

/* Its lines stay lines. */
static struct text shown(struct tracing *tracing, struct text message)
{
    struct builder out = BUILDER_OVER(tracing->shown);
    put_printable_lines(&out, message);
    return builder_text(&out);
}

static void print_record(struct tracing *tracing, json_t *line, const struct trace_record *record,
                         struct text message)
{
    struct time_string time = calendar_string(record->time / 1000);
    struct text text = record->kind == TRACED_DIAMETER ? TEXT("") : shown(tracing, message);
    if (tracing->asking->as_json) {
        json_object_set_new(line, "time", json_string(time.string));
        if (text.length)
            json_object_set_new(line, "message", json_stringn(text.data, text.length));
        print_json(line);
        return;
    }
    printf("%.12s ", time.string + strlen("2000-01-01T"));
    if (record->kind == TRACED_CAUSE) {
        printf("|%*s! %.*s\n", LANE_WIDTH, "", TEXT_ARGUMENTS(text));
        return;
    }
    print_arrow(record, message);
    if (tracing->asking->invocation->options[OPTION_FULL] && text.length)
        printf("\n%.*s\n", TEXT_ARGUMENTS(text));
}

/* False if the trace cannot go on. */
static bool take(struct tracing *tracing, json_t *line)
{
    struct text digits = text_of(string_in(line, "hex")),
                message = {tracing->message, digits.length / 2};
    struct trace_record record = record_of(line);
    if (number_in(line, "lost"))
        fprintf(stderr, "imsedge: %lld messages came too fast to be traced\n",
                number_in(line, "lost"));
    if (message.length > sizeof tracing->message ||
        !text_to_bytes(digits, tracing->message, message.length))
        return true;
    if (tracing->capture.file != stdout)
        print_record(tracing, line, &record, message);
    if (tracing->hep >= 0 && !hep_send(tracing->hep, &record, message) && !tracing->has_warned) {
        perror("imsedge: the HEP server takes nothing");
        tracing->has_warned = true;
    }
    if (tracing->capture.file && !capture_write(&tracing->capture, &record, message)) {
        perror("imsedge: --pcapng");
        return false;
    }
    return fflush(stdout) == 0;
}

/* The file has the user's messages in clear, so it is its owner's alone. */
static bool open_outputs(struct tracing *tracing, const char *path, const struct endpoint *hep)
{
    if (hep->port && (tracing->hep = link_datagrams_to(hep)) < 0) {
        perror("imsedge: --hep");
        return false;
    }
    if (!path)
        return true;
    if (strcmp(path, "-") == 0) {
        tracing->capture.file = stdout;
    } else {
        int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
        tracing->capture.file = file >= 0 ? fdopen(file, "w") : NULL;
    }
    if (tracing->capture.file && capture_start(&tracing->capture))
        return true;
    fprintf(stderr, "imsedge: %s: %s\n", path, strerror(errno));
    return false;
}

/* These signals are held off while a record is written, so everything has been flushed. */
static void end_at_once(int number)
{
    (void)number;
    _exit(EXIT_SUCCESS);
}

static void follow(struct tracing *tracing, FILE *stream, uint32_t seconds)
{
    sigset_t endings;
    sigemptyset(&endings);
    for (const int *number = (const int[]){SIGINT, SIGTERM, SIGALRM, 0}; *number; number++) {
        signal(*number, end_at_once);
        sigaddset(&endings, *number);
    }
    alarm(seconds);
    fputs(
        "Tracing, until Ctrl-C. Lines of = are inside ESP, and lines of . go to a policy server.\n",
        stderr);
    if (!tracing->asking->as_json && tracing->capture.file != stdout)
        printf("%-13s%-*s%-*s%s\n", "UTC", LANE_WIDTH - 2, "phone or peer", LANE_WIDTH + 1,
               "imsedge", "core");
    bool goes_on = fflush(stdout) == 0;
    for (json_t *line; goes_on && (line = node_read_line(stream)); json_decref(line)) {
        sigprocmask(SIG_BLOCK, &endings, NULL);
        goes_on = take(tracing, line);
        sigprocmask(SIG_UNBLOCK, &endings, NULL);
    }
}

/* It ends well only by a signal. */
int ctl_trace(struct asking *asking)
{
    const char *const *options = asking->invocation->options;
    struct endpoint hep = {0};
    uint32_t seconds = 0;
    if (!cli_number(asking->invocation, OPTION_SECONDS, &seconds))
        return EXIT_USAGE;
    if (options[OPTION_HEP] && !endpoint_parse(text_of(options[OPTION_HEP]), 9060, &hep))
        return cli_misuse("--hep needs an address and a port, like 192.0.2.1:9060", "");
    struct tracing tracing = {asking, .hep = -1};
    FILE *stream = node_find_aliases(asking) ? node_request(asking, "trace", 0) : NULL;
    json_t *consent = stream ? node_read_line(stream) : NULL;
    if (consent && open_outputs(&tracing, options[OPTION_PCAPNG], &hep))
        follow(&tracing, stream, seconds);
    json_decref(consent);
    if (stream)
        fclose(stream);
    return EXIT_FAILURE;
}

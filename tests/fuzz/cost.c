/* What an INVITE and its final response cost the node, with the usual number of each thing, ten
 * times that, and a hundred times. It prints the table of docs/limits.md. */
#include <stdio.h>
#include <stdlib.h>

#include "testbed.h"

enum place {
    IN_URI,
    IN_VIA,
    IN_VIAS,
    IN_ROUTE,
    IN_CONTACT,
    IN_LIST,
    IN_HEAD,
    IN_FORMATS,
    IN_SDP,
    IN_BODY
};

/* In an item, each "?" becomes its number. */
static const struct dimension {
    const char *name;
    unsigned usual;
    enum place place;
    const char *item;
    const char *list; /* how its header starts */
} dimensions[] = {
    {"Headers", 20, IN_HEAD, .item = "X-?: a short value\r\n"},
    {"Headers that are removed", 2, IN_HEAD, .item = "P-Charging-Function-Addresses: ccf=?\r\n"},
    {"Via entries", 3, IN_VIAS, .item = ", SIP/2.0/UDP 10.9.0.1:?;branch=z9hG4bK?"},
    {"Route entries", 2, IN_ROUTE, .item = ", <sip:a?@198.18.2.2;lr>"},
    {"Record-Route entries", 2, IN_HEAD, .item = "Record-Route: <sip:a?@10.9.0.1;lr>\r\n"},
    {"History-Info entries", 2, IN_HEAD, .item = "History-Info: <sip:a@10.9.0.1>;index=1.?\r\n"},
    {"Request-URI parameters", 3, IN_URI, .item = ";name?=value"},
    {"Via parameters", 3, IN_VIA, .item = ";name?=value"},
    {"Contact parameters", 6, IN_CONTACT, .item = ";+g.3gpp.feature?"},
    {"Supported options", 8, IN_LIST, ", option?", "Supported: timer"},
    {"Preferred identities", 2, IN_LIST, ", <tel:+?>", "P-Preferred-Identity: <tel:+0>"},
    {"Priority values", 2, IN_LIST, ", wps.?", "Resource-Priority: ets.0"},
    {"SDP formats", 6, IN_FORMATS, .item = " 8"},
    {"SDP lines", 30, IN_SDP, .item = "a=fmtp:8 x=?\r\n"},
    {"SDP media", 2, IN_SDP, .item = "m=audio 4 RTP/AVP 8\r\n"},
    {"Body parts", 2, IN_BODY, .item = "--b\r\nContent-Type: text/plain\r\n\r\npart ?\r\n"},
};

static const struct way {
    const char *name;
    enum party_name from, to;
    const char *uri;
    const char *route;
} ways[] = {
    {"From a phone", AGENT_PHONE, AGENT_CORE, "sip:b@ims.example.org", "<sip:orig@198.18.2.2;lr>"},
    {"To a phone", AGENT_CORE, AGENT_PHONE, "sip:198.18.1.20", "{Path}"},
    {"To a partner", AGENT_INSIDE, AGENT_PARTNER, "sip:b@partner.example", "<sip:198.18.3.3;lr>"},
    {"To a screened carrier", AGENT_INSIDE, AGENT_CARRIER, "sip:b@far.example",
     "<sip:198.18.3.2;lr>"},
};

struct trial {
    const struct way *way;
    const struct dimension *dimension;
    unsigned count;
};

static void put_items(struct builder *out, const struct trial *trial, enum place place)
{
    for (unsigned number = 1; place == trial->dimension->place && number <= trial->count; number++)
        for (const char *at = trial->dimension->item; *at; at++)
            if (*at == '?')
                put_number(out, number);
            else
                put_text(out, (struct text){at, 1});
}

static void put_part(struct builder *out, const char *text, const struct trial *trial,
                     enum place place)
{
    put_string(out, text);
    put_items(out, trial, place);
}

static struct text invite_for(const struct trial *trial)
{
    static char storage[PAYLOAD_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    PUT(&out, "INVITE ");
    put_part(&out, trial->way->uri, trial, IN_URI);
    put_part(&out, " SIP/2.0\r\nVia: SIP/2.0/UDP {@};branch=z9hG4bK1", trial, IN_VIA);
    put_items(&out, trial, IN_VIAS);
    PUT(&out, "\r\nRoute: ");
    put_part(&out, trial->way->route, trial, IN_ROUTE);
    put_part(&out, "\r\nContact: <sip:{@}>", trial, IN_CONTACT);
    if (trial->dimension->list) {
        PUT(&out, "\r\n");
        put_part(&out, trial->dimension->list, trial, IN_LIST);
    }
    put_part(&out,
             "\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:b@b>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n"
             "Content-Type: multipart/mixed;boundary=b\r\n",
             trial, IN_HEAD);
    put_part(&out,
             "\r\n--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nc=IN IP4 198.18.1.20\r\n"
             "m=audio 4 RTP/AVP 8",
             trial, IN_FORMATS);
    put_part(&out, "\r\n", trial, IN_SDP);
    put_items(&out, trial, IN_BODY);
    PUT(&out, "--b--\r\n");
    return builder_text(&out);
}

/* Returns nanoseconds. `*status` is the one that the caller got. */
static uint64_t attempt(struct testbed *bed, const struct trial *trial, unsigned *status)
{
    struct party *from = &bed->parties[trial->way->from], *to = &bed->parties[trial->way->to];
    struct sip_message last;
    for (unsigned i = 0; i < 2; i++)
        testbed_wait(bed, 40000);
    script_run(bed, TEXT("@@r0"), ALL_STEPS);
    from->message_count = to->message_count = 0;
    uint64_t before = bed->busy;
    send_udp(bed, from, false, template_fill(from, invite_for(trial)));
    if (to->message_count)
        send_udp(bed, to, false, template_fill(to, TEXT("SIP/2.0 486 Busy\r\n{=INVITE}\r\n")));
    *status = from->message_count && !sip_parse(best_scanner(), from->messages[0], &last)
                  ? last.status
                  : 0;
    return bed->busy - before;
}

static int compare(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* The sizes take turns, so that a change in the machine's speed hits them all. */
static void print_medians(struct testbed *bed, const struct way *way,
                          const struct dimension *dimension)
{
    enum { ROUNDS = 101, SIZES = 3 };
    static const unsigned factors[SIZES] = {1, 10, 100};
    uint64_t times[SIZES][ROUNDS];
    unsigned statuses[SIZES];
    for (size_t round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < SIZES; i++)
            times[i][round] = attempt(
                bed, &(struct trial){way, dimension, factors[i] * dimension->usual}, &statuses[i]);
    for (size_t i = 0; i < SIZES; i++) {
        qsort(times[i], ROUNDS, sizeof times[i][0], compare);
        uint64_t median = times[i][ROUNDS / 2];
        printf("%s %.1f", i ? "," : "", (double)median / 1000);
        if (statuses[i] != 486)
            printf(statuses[i] ? " (%u)" : " (dropped)", statuses[i]);
    }
    printf(" |");
}

int main(void)
{
    struct testbed *bed = testbed_start(testbed_config(WITH_POLICIES));
    printf("| What grows | Usual number |");
    for (const struct way *way = ways; way < ways + LENGTH_OF(ways); way++)
        printf(" %s |", way->name);
    printf("\n|---|---|---|---|---|---|\n");
    for (size_t i = 0; i < LENGTH_OF(dimensions); i++) {
        printf("| %s | %u |", dimensions[i].name, dimensions[i].usual);
        for (const struct way *way = ways; way < ways + LENGTH_OF(ways); way++)
            print_medians(bed, way, &dimensions[i]);
        printf("\n");
    }
    testbed_stop(bed);
    return EXIT_SUCCESS;
}

/* Times the parsing of one message beside sofia-sip, and prints the result as JSON.
 *
 * Both sides end with the routing headers decoded: Request-URI, Via, Route, From, To, Call-ID,
 * CSeq, Max-Forwards, Content-Length and Contact. The fields are compared before anything is timed.
 */
#include <stdlib.h>

#include "parse_sofia.h"
#include "rounds.h"

static bool parse_with_ours(const void *scanner, struct text text, struct routing_fields *fields)
{
    struct sip_message message;
    struct sip_addresses routes;
    struct sip_name_addr contact;
    if (sip_parse(scanner, text, &message) != CAUSE_NONE ||
        !sip_addresses_read(&message, HEADER_ROUTE, &routes) || !routes.count ||
        !sip_address_first(&message, HEADER_CONTACT, &contact))
        return false;
    if (!fields)
        return true;
    snprintf(fields->text, sizeof fields->text, "%.*s %.*s %.*s %.*s %.*s %.*s %.*s %u %d %zu",
             TEXT_ARGUMENTS(message.uri.user), TEXT_ARGUMENTS(message.via.branch),
             TEXT_ARGUMENTS(routes.items[routes.count - 1].uri.host),
             TEXT_ARGUMENTS(message.from.tag), TEXT_ARGUMENTS(message.to.uri.user),
             TEXT_ARGUMENTS(message.call_id), TEXT_ARGUMENTS(contact.uri.host), message.cseq,
             message.max_forwards, message.body.length);
    return true;
}

struct contender {
    bool (*parse)(const void *context, struct text text, struct routing_fields *fields);
    const void *context;
    unsigned repeats;
    double *nanoseconds;
};

static bool time_round(struct contender *contender, struct text text, size_t round)
{
    /* Through a volatile pointer, so that the compiler can neither hoist nor trim the work. */
    bool (*volatile parse)(const void *, struct text, struct routing_fields *) = contender->parse;
    bool good = true;
    uint64_t start = clock_nanoseconds();
    for (unsigned i = 0; i < contender->repeats; i++)
        good &= parse(contender->context, text, NULL);
    contender->nanoseconds[round] = (double)(clock_nanoseconds() - start) / contender->repeats;
    return good;
}

int main(int argc, char **argv)
{
    static struct sample_message sample;
    struct side_of_trial sides[] = {{.name = "imsedge_parse_ns"}, {.name = "sofia_parse_ns"}};
    if (!sample_read(&sample, argc, argv))
        return EXIT_FAILURE;
    struct text text = sample.text;

    struct contender ours = {parse_with_ours, &sample.scanner, 10000, sides[0].nanoseconds};
    struct contender sofia = {parse_with_sofia, NULL, 1000, sides[1].nanoseconds};
    struct routing_fields our_fields, sofia_fields;
    bool good = parse_with_ours(&sample.scanner, text, &our_fields) &&
                parse_with_sofia(NULL, text, &sofia_fields) &&
                strcmp(our_fields.text, sofia_fields.text) == 0;
    for (size_t round = 0; good && round < ROUNDS; round++)
        good = time_round(&ours, text, round) && time_round(&sofia, text, round);
    if (!good) {
        fputs("bench-parse: the two parsers do not agree on this message\n", stderr);
        return EXIT_FAILURE;
    }
    print_rounds(sides);
    return EXIT_SUCCESS;
}

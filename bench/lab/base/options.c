#include "lab/base/options.h"

#include <getopt.h>
#include <stdlib.h>

#include <rte_common.h>

#include <imsedge/policy/ipsec.h>

#include "lab/base/subscribers.h"

const char lab_usage[] =
    "usage: imsedge-lab core --core DEVICE [OPTION...]                  an IMS core, until "
    "SIGTERM\n"
    "       imsedge-lab call --access DEVICE --core DEVICE [OPTION...]  two phones and one call\n"
    "       imsedge-lab load --access DEVICE --core DEVICE [OPTION...]  many phones and their "
    "traffic\n"
    "\n"
    "SIGUSR1 makes 'core' de-register every subscriber, and 'load --rate' start a sweep.\n"
    "A DEVICE is af_packet:LINK, af_xdp:LINK, tap:NAME or memif:PATH. The two may be the same.\n"
    "  --domain NAME            the home network (ims.example.org)\n"
    "  --subscribers FILE       CSV with imsi, msisdn, k, opc and barred (generated ones)\n"
    "  --phones N               how many subscribers to generate (1000)\n"
    "  --core-address PREFIX    the core's own address (198.18.2.2/24)\n"
    "  --access-address PREFIX  the phones' router (198.18.1.2/24)\n"
    "  --phone-prefix PREFIX    the phones' addresses (198.18.1.128/25)\n"
    "  --pcscf ADDRESS          where the phones register (198.18.1.1)\n"
    "  --pcrf ADDRESS           be a PCRF too, on this address of the kernel's\n"
    "  --pcrf-port PORT         (3868)\n"
    "  --pcf ADDRESS            or be a PCF, on port 7777\n"
    "  --gateway ADDRESS        answer as a media gateway too, on port 2223; it relays nothing\n"
    "  --algorithms ALG/EALG    what the phones offer (hmac-sha-1-96/aes-cbc)\n"
    "  --giba                   GPRS-IMS-bundled authentication: no AKA and no ESP\n"
    "  --digest                 SIP digest, whose password is K in hexadecimal: no ESP\n"
    "  --border                 load: the proxy is an IBCF, with the callers inside it\n"
    "  --tcp                    the phones use TCP inside ESP\n"
    "  --reauthenticate         the core challenges every refresh; call: the phones refresh once\n"
    "  --keys FILE              write the phones' SAs in the format of Wireshark's esp_sa\n"
    "  --ringing MILLISECONDS   how long a callee rings in an open loop (0)\n"
    "  --hold MILLISECONDS      how long a call lasts (0)\n"
    "  --concurrency N          load: calls in progress at a time (128)\n"
    "  --warmup SECONDS         load: before measuring (1)\n"
    "  --seconds SECONDS        load: the length of a round (3)\n"
    "  --rounds N               load: how many rounds to measure (1)\n"
    "  --watch PID              load: report this process's CPU time per call; may be repeated\n"
    "  --stepped                load: before each round and after the last, say 'waiting' and\n"
    "                           wait for SIGUSR1; a round's CPU time includes the wait after it\n"
    "  --json                   load: print the result as JSON\n"
    "  --frames                 load: first make calls singly, and list the frames of one in the "
    "JSON\n"
    "\n"
    "Without --rate, 'load' makes calls of one scenario (call, volte or call-in) as fast as they\n"
    "finish; or with '--scenario register', each round registers its share of the phones.\n"
    "With --rate, the loop is open:\n"
    "  --rate N                 attempts a second\n"
    "  --poisson                they arrive at random, and not at even intervals\n"
    "  --scenario NAME[=WEIGHT],...  call (the default), volte, call-in, emergency, sms,\n"
    "                           sms-in, options-in, register, refresh, deregister; or mix\n"
    "  --registered N           how many phones register before the load (all)\n"
    "  --noise PERCENT          the share of the frames sent that is junk, bad ESP and the like\n"
    "  --strangers N            further subscribers, which only make noise (1000 with --noise)\n"
    "  --sweep                  afterwards, prove that the core reaches every registered phone\n"
    "  --leave                  at the end, every phone de-registers\n"
    "  --progress               a line on standard error at the start and after each round\n"
    "  --search N               from --rate up to N, find the highest rate at which nothing "
    "fails;\n"
    "                           a trial lasts --seconds (80*T1), and the best must pass --rounds "
    "(3)\n"
    "  --prime SECONDS          first call as fast as calls finish, and search from that rate "
    "down\n"
    "  --scout SECONDS          the first trial of each rate lasts only this long\n"
    "  --report FILE            write the search as an HTML page with plots\n"
    "\n"
    "The link and the timers:\n"
    "  --loss PERCENT           of the frames, in each direction (0)\n"
    "  --seed N                 for arrivals, loss and noise (1)\n"
    "  --queue FRAMES           that may wait for each device (4096)\n"
    "  --ring FRAMES            that a memif holds for the lab (512, or 4096 with --rate)\n"
    "  --t1 MILLISECONDS        the phones' T1 (500)\n"
    "  --core-t1 MILLISECONDS   the core's (500)\n"
    "  --patience MILLISECONDS  for an answer, except to an emergency call or a BYE (64*T1)\n"
    "  --spin                   never sleep, which makes latencies exact\n";

/* What "--scenario mix" stands for. */
static const char usual_mix[] =
    "call=150,volte=150,call-in=300,emergency=2,sms=100,sms-in=100,refresh=100,"
    "register=49,deregister=49";

#define UNSET UINT32_MAX

enum kind { FLAG, STRING, NUMBER, DEVICE, PREFIX, ADDRESS, SUITE, PERCENT, MIX, PROCESS };

#define AT(member) offsetof(struct lab_options, member)
static const struct option_entry {
    const char *name;
    enum kind kind;
    size_t offset;
    uint32_t minimum;
    uint32_t maximum;
} entries[] = {
    {"access", DEVICE, .offset = AT(access_device)},
    {"core", DEVICE, .offset = AT(core_device)},
    {"domain", STRING, .offset = AT(domain)},
    {"subscribers", STRING, .offset = AT(subscriber_file)},
    {"keys", STRING, .offset = AT(key_file)},
    {"core-address", PREFIX, .offset = AT(core_address)},
    {"access-address", PREFIX, .offset = AT(access_address)},
    {"phone-prefix", PREFIX, .offset = AT(phone_prefix)},
    {"pcscf", ADDRESS, .offset = AT(pcscf)},
    {"pcrf", ADDRESS, .offset = AT(pcrf)},
    {"pcrf-port", NUMBER, AT(pcrf_port), 1, UINT16_MAX},
    {"pcf", ADDRESS, .offset = AT(pcf)},
    {"gateway", ADDRESS, .offset = AT(gateway)},
    {"algorithms", SUITE, .offset = AT(suite)},
    {"giba", FLAG, .offset = AT(giba)},
    {"digest", FLAG, .offset = AT(digest)},
    {"border", FLAG, .offset = AT(border)},
    {"tcp", FLAG, .offset = AT(tcp)},
    {"reauthenticate", FLAG, .offset = AT(reauthenticate)},
    {"json", FLAG, .offset = AT(json)},
    {"stepped", FLAG, .offset = AT(stepped)},
    {"frames", FLAG, .offset = AT(frames)},
    {"phones", NUMBER, AT(phones), 2, SUBSCRIBER_LIMIT},
    {"ringing", NUMBER, AT(ringing), 0, 20000},
    {"hold", NUMBER, AT(hold), 0, 600000},
    {"concurrency", NUMBER, AT(concurrency), 1, 100000},
    {"warmup", NUMBER, AT(warmup), 0, 3600},
    {"seconds", NUMBER, AT(seconds), 1, 3600},
    {"rounds", NUMBER, AT(rounds), 1, 1000},
    {"rate", NUMBER, AT(rate), 1, 10000000},
    {"search", NUMBER, AT(search), 1, 10000000},
    {"prime", NUMBER, AT(prime), 1, 3600},
    {"scout", NUMBER, AT(scout), 1, 3600},
    {"report", STRING, .offset = AT(report_file)},
    {"poisson", FLAG, .offset = AT(poisson)},
    {"scenario", MIX, .offset = AT(mix)},
    {"registered", NUMBER, AT(registered), 0, SUBSCRIBER_LIMIT},
    {"noise", PERCENT, AT(noise), 0, 99},
    {"strangers", NUMBER, AT(strangers), 1, SUBSCRIBER_LIMIT},
    {"sweep", FLAG, .offset = AT(sweep)},
    {"leave", FLAG, .offset = AT(leave)},
    {"progress", FLAG, .offset = AT(progress)},
    {"loss", PERCENT, AT(loss), 0, 100},
    {"seed", NUMBER, AT(seed), 0, UINT32_MAX},
    {"queue", NUMBER, AT(queue), 64, 65536},
    {"ring", NUMBER, AT(ring), 64, 16384},
    {"t1", NUMBER, AT(t1), 10, 10000},
    {"core-t1", NUMBER, AT(core_t1), 10, 10000},
    {"patience", NUMBER, AT(patience), 1, 600000},
    {"spin", FLAG, .offset = AT(spin)},
    {"watch", PROCESS, 0, 1, INT32_MAX},
};

static bool read_mix(struct scenario_mix *mix, struct text list)
{
    *mix = (struct scenario_mix){0};
    if (text_equal(list, TEXT("mix")))
        list = text_of(usual_mix);
    while (list.length) {
        struct text rest = text_split(&list, ','), name = text_split(&rest, '=');
        uint32_t weight = 1;
        size_t scenario = 0;
        while (scenario < SCENARIO_COUNT && !text_equal(name, text_of(scenario_names[scenario])))
            scenario++;
        if (scenario == SCENARIO_COUNT || mix->weights[scenario] ||
            (rest.length && !text_to_number(rest, 1000000, &weight)))
            return false;
        mix->weights[scenario] = weight;
        mix->total += weight;
    }
    return mix->total;
}

enum scenario mix_sole_scenario(const struct scenario_mix *mix)
{
    enum scenario scenario = 0;
    while (scenario < SCENARIO_COUNT && mix->weights[scenario] != mix->total)
        scenario++;
    return scenario;
}

static bool read_percent(double *percent, const char *value, uint32_t maximum)
{
    char *end;
    *percent = strtod(value, &end);
    return ascii_is_digit(*value) && !*end && *percent <= maximum;
}

static bool read_value(struct lab_options *options, const struct option_entry *entry,
                       const char *value)
{
    void *field = (char *)options + entry->offset;
    struct text text = text_of(value), alg;
    uint32_t number = 0;
    bool in_range = text_to_number(text, entry->maximum, &number) && number >= entry->minimum;
    switch (entry->kind) {
    case STRING:
        *(const char **)field = value;
        return text.length > 0;
    case NUMBER:
        *(uint32_t *)field = number;
        return in_range;
    case DEVICE:
        return device_name_parse(text, field);
    case PREFIX:
        return ip_prefix_parse(text, field) && strchr(value, '/');
    case ADDRESS:
        return ip_parse(text, field);
    case SUITE:
        alg = text_split(&text, '/');
        *(uint32_t *)field = (uint32_t)suite_find(alg, text);
        return *(uint32_t *)field < SUITE_COUNT;
    case PERCENT:
        return read_percent(field, value, entry->maximum);
    case MIX:
        return read_mix(field, text);
    default:
        if (options->watch_count == WATCH_LIMIT)
            return false;
        options->watched[options->watch_count++] = (pid_t)number;
        return in_range;
    }
}

static bool refuse_value(const struct option_entry *entry, struct failure *failure)
{
    static const char *const wanted[] = {
        [STRING] = "a value",
        [DEVICE] = "af_packet:LINK, af_xdp:LINK, tap:NAME or memif:PATH",
        [PREFIX] = "an address with a prefix length, such as 198.18.2.2/24",
        [ADDRESS] = "an IP address",
        [SUITE] = "a known ALG/EALG, such as hmac-sha-1-96/aes-cbc",
        [MIX] = "known scenarios as NAME[=WEIGHT],..., each of them once",
    };
    if (entry->kind == PROCESS)
        return fail(failure, "--%s needs a process id, at most %d times", entry->name, WATCH_LIMIT);
    if (entry->kind == NUMBER || entry->kind == PERCENT)
        return fail(failure, "--%s needs a number from %u to %u", entry->name, entry->minimum,
                    entry->maximum);
    return fail(failure, "--%s needs %s", entry->name, wanted[entry->kind]);
}

static void set_defaults(struct lab_options *options)
{
    *options =
        (struct lab_options){.domain = "ims.example.org",
                             .suite = (uint32_t)suite_find(TEXT("hmac-sha-1-96"), TEXT("aes-cbc")),
                             .phones = 1000,
                             .pcrf_port = 3868,
                             .concurrency = 128,
                             .warmup = 1,

                             .registered = UNSET,
                             .t1 = 500,
                             .core_t1 = 500,
                             .queue = 4096,
                             .seed = 1};
    read_mix(&options->mix, TEXT("call"));
    ip_prefix_parse(TEXT("198.18.2.2/24"), &options->core_address);
    ip_prefix_parse(TEXT("198.18.1.2/24"), &options->access_address);
    ip_prefix_parse(TEXT("198.18.1.128/25"), &options->phone_prefix);
    ip_parse(TEXT("198.18.1.1"), &options->pcscf);
}

static bool is_load(const struct lab_options *options)
{
    return options->verb && strcmp(options->verb, "load") == 0;
}

/* Whether something is asked for that a closed loop cannot do. */
static bool needs_open_loop(const struct lab_options *options)
{
    enum scenario scenario = mix_sole_scenario(&options->mix);
    if (scenario != SCENARIO_CALL && scenario != SCENARIO_VOLTE && scenario != SCENARIO_CALL_IN &&
        scenario != SCENARIO_REGISTER)
        return true;
    return options->poisson || options->noise > 0 || options->sweep || options->leave ||
           options->progress || options->registered != UNSET;
}

static bool settle_loop(struct lab_options *options, struct failure *failure)
{
    if (!options->rate && needs_open_loop(options))
        return fail(failure,
                    "--poisson, --registered, --noise, --sweep, --leave, --progress and "
                    "any --scenario but one of call, volte, call-in and register need --rate");
    if (!options->rate && options->mix.weights[SCENARIO_REGISTER])
        options->registered = 0;
    if (options->frames && (options->rate || options->mix.weights[SCENARIO_REGISTER]))
        return fail(failure, "--frames is for calls without --rate");
    if (options->rate && (options->stepped || !is_load(options)))
        return fail(failure, "--rate is for load, and does not go with --stepped");
    return true;
}

static bool check_border(const struct lab_options *options, struct failure *failure)
{
    if (options->tcp || !is_load(options))
        return fail(failure, "--border is for load, and does not go with --tcp");
    if (mix_sole_scenario(&options->mix) != SCENARIO_CALL || options->sweep || options->noise > 0)
        return fail(failure, "--border has only calls, and no sweep or noise");
    return true;
}

static bool settle_noise(struct lab_options *options, struct failure *failure)
{
    if (options->strangers && options->noise == 0)
        return fail(failure, "--strangers needs --noise");
    if (options->noise > 0 && !options->strangers)
        options->strangers = 1000;
    if (options->phones + options->strangers > SUBSCRIBER_LIMIT)
        return fail(failure, "--phones and --strangers come to more than %d", SUBSCRIBER_LIMIT);
    return true;
}

/* A trial outlasts the transaction timers, so that it pays for their expiry too. */
static bool settle_search(struct lab_options *options, struct failure *failure)
{
    if (!options->seconds)
        options->seconds = options->search ? (80 * options->t1 + 999) / 1000 : 3;
    if (!options->rounds)
        options->rounds = options->search ? 3 : 1;
    if (options->search && (!options->rate || options->rate > options->search || options->sweep))
        return fail(
            failure,
            "--search needs a --rate no higher to start from, and does not go with --sweep");
    if ((options->report_file || options->prime || options->scout) && !options->search)
        return fail(failure, "--%s needs --search",
                    options->report_file ? "report"
                    : options->prime     ? "prime"
                                         : "scout");
    enum scenario sole = mix_sole_scenario(&options->mix);
    if (options->prime && sole != SCENARIO_CALL && sole != SCENARIO_VOLTE &&
        sole != SCENARIO_CALL_IN && sole != SCENARIO_REGISTER)
        return fail(failure, "--prime needs one --scenario of call, volte, call-in and register");
    return true;
}

/* Checks the options against each other, and fills in the defaults that depend on others. */
static bool settle(struct lab_options *options, struct failure *failure)
{
    if (options->border && !check_border(options, failure))
        return false;
    if (!settle_loop(options, failure) || !settle_noise(options, failure) ||
        !settle_search(options, failure))
        return false;
    options->giba |= options->border || options->digest;
    if (options->tcp && options->giba)
        return fail(failure, "--tcp is for inside ESP, and does not go with --giba or --digest");
    if (ip_is_set(&options->pcf) && ip_is_set(&options->pcrf))
        return fail(failure, "--pcf does not go with --pcrf");
    if (strlen(options->domain) > 100)
        return fail(failure, "--domain is longer than 100 bytes");
    if (!options->verb)
        return fail(failure, "a command is needed");
    return true;
}

/* What getopt_long returns. It has 1 for a word that is no option. */
enum { CODE_OF_WORD = 1, CODE_OF_HELP = 256, CODE_OF_VERSION, CODE_OF_FIRST_ENTRY };
enum { GETOPT_ROWS = LENGTH_OF(entries) + 3 };

static void fill_getopt_table(struct option table[GETOPT_ROWS])
{
    for (size_t i = 0; i < LENGTH_OF(entries); i++)
        *table++ =
            (struct option){.name = entries[i].name,
                            .has_arg = entries[i].kind == FLAG ? no_argument : required_argument,
                            .val = CODE_OF_FIRST_ENTRY + (int)i};
    *table++ = (struct option){.name = "help", .val = CODE_OF_HELP};
    *table++ = (struct option){.name = "version", .val = CODE_OF_VERSION};
    *table = (struct option){0};
}

static bool take_verb(struct lab_options *options, const char *word, struct failure *failure)
{
    if (options->verb)
        return fail(failure, "unknown argument: %s", word);
    options->verb = word;
    return true;
}

/* `word` is the argument that getopt_long has returned `code` for. */
static bool take_argument(struct lab_options *options, int code, const char *word,
                          struct failure *failure)
{
    if (code == CODE_OF_WORD)
        return take_verb(options, word, failure);
    if (code == ':')
        return refuse_value(&entries[optopt - CODE_OF_FIRST_ENTRY], failure);
    if (code < CODE_OF_FIRST_ENTRY)
        return fail(failure, "unknown argument: %s", word);
    const struct option_entry *entry = &entries[code - CODE_OF_FIRST_ENTRY];
    if (entry->kind == FLAG)
        *(bool *)((char *)options + entry->offset) = true;
    else if (!read_value(options, entry, optarg))
        return refuse_value(entry, failure);
    return true;
}

bool options_parse(struct lab_options *options, int argc, char **argv, struct failure *failure)
{
    struct option table[GETOPT_ROWS];
    fill_getopt_table(table);
    set_defaults(options);
    options->command = argv;
    while (optind < argc) {
        const char *word = argv[optind];
        /* The '-' keeps the arguments in their order, and the ':' leaves the complaints to us. */
        int code = getopt_long(argc, argv, "-:", table, NULL);
        if (code == -1)
            break;
        if (code == CODE_OF_HELP || code == CODE_OF_VERSION) {
            options->verb = code == CODE_OF_HELP ? "help" : "version";
            return true;
        }
        if (!take_argument(options, code, word, failure))
            return false;
    }
    for (int after_dashes = optind; after_dashes < argc; after_dashes++)
        if (!take_verb(options, argv[after_dashes], failure))
            return false;
    return settle(options, failure);
}

#include "options.h"

#include <imsedge/ipsec.h>

#include "subscribers.h"

const char lab_usage[] =
    "usage: imsedge-lab core --core DEVICE [OPTION...]                  an IMS core, until "
    "SIGTERM\n"
    "       imsedge-lab call --access DEVICE --core DEVICE [OPTION...]  two phones and one call\n"
    "       imsedge-lab load --access DEVICE --core DEVICE [OPTION...]  calls as fast as they "
    "finish\n"
    "\n"
    "SIGUSR1 makes 'core' de-register every subscriber.\n"
    "A DEVICE is af_packet:LINK, af_xdp:LINK, tap:NAME or memif:PATH. The two may be the same.\n"
    "  --domain NAME            the home network (ims.example.org)\n"
    "  --subscribers FILE       lines of IMSI,MSISDN,K,OPC[,barred] (generated ones)\n"
    "  --phones N               how many subscribers to generate (1000)\n"
    "  --core-address PREFIX    the core's own address (198.18.2.2/24)\n"
    "  --access-address PREFIX  the phones' router (198.18.1.2/24)\n"
    "  --phone-prefix PREFIX    the phones' addresses (198.18.1.128/25)\n"
    "  --pcscf ADDRESS          where the phones register (198.18.1.1)\n"
    "  --pcrf ADDRESS           be a PCRF too, on this address of the kernel's\n"
    "  --pcrf-port PORT         (3868)\n"
    "  --algorithms ALG/EALG    what the phones offer (hmac-sha-1-96/aes-cbc)\n"
    "  --giba                   GPRS-IMS-bundled authentication: no AKA and no ESP\n"
    "  --border                 load: the proxy is an IBCF, with the callers inside it\n"
    "  --tcp                    the phones use TCP inside ESP\n"
    "  --reauthenticate         the core challenges every refresh; call: the phones refresh once\n"
    "  --keys FILE              write the phones' SAs in the format of Wireshark's esp_sa\n"
    "  --hold MILLISECONDS      how long a call lasts (0)\n"
    "  --concurrency N          load: calls in progress at a time (128)\n"
    "  --warmup SECONDS         load: before measuring (1)\n"
    "  --seconds SECONDS        load: the length of a round (3)\n"
    "  --rounds N               load: how many rounds to measure (1)\n"
    "  --watch PID              load: report this process's CPU time per call; may be repeated\n"
    "  --stepped                load: before each round and after the last, say 'waiting' and\n"
    "                           wait for SIGUSR1; a round's CPU time includes the wait after it\n"
    "  --json                   load: print the result as JSON\n";

enum kind { FLAG, STRING, NUMBER, DEVICE, PREFIX, ADDRESS, SUITE, PROCESS };

#define AT(member) offsetof(struct lab_options, member)
static const struct option_entry {
    const char *name;
    enum kind kind;
    size_t offset;
    uint32_t minimum;
    uint32_t maximum;
} entries[] = {
    {"--access", DEVICE, .offset = AT(access_device)},
    {"--core", DEVICE, .offset = AT(core_device)},
    {"--domain", STRING, .offset = AT(domain)},
    {"--subscribers", STRING, .offset = AT(subscriber_file)},
    {"--keys", STRING, .offset = AT(key_file)},
    {"--core-address", PREFIX, .offset = AT(core_address)},
    {"--access-address", PREFIX, .offset = AT(access_address)},
    {"--phone-prefix", PREFIX, .offset = AT(phone_prefix)},
    {"--pcscf", ADDRESS, .offset = AT(pcscf)},
    {"--pcrf", ADDRESS, .offset = AT(pcrf)},
    {"--pcrf-port", NUMBER, AT(pcrf_port), 1, UINT16_MAX},
    {"--algorithms", SUITE, .offset = AT(suite)},
    {"--giba", FLAG, .offset = AT(giba)},
    {"--border", FLAG, .offset = AT(border)},
    {"--tcp", FLAG, .offset = AT(tcp)},
    {"--reauthenticate", FLAG, .offset = AT(reauthenticate)},
    {"--json", FLAG, .offset = AT(json)},
    {"--stepped", FLAG, .offset = AT(stepped)},
    {"--phones", NUMBER, AT(phones), 2, SUBSCRIBER_LIMIT},
    {"--hold", NUMBER, AT(hold), 0, 600000},
    {"--concurrency", NUMBER, AT(concurrency), 1, 100000},
    {"--warmup", NUMBER, AT(warmup), 0, 3600},
    {"--seconds", NUMBER, AT(seconds), 1, 3600},
    {"--rounds", NUMBER, AT(rounds), 1, 1000},
    {"--watch", PROCESS, 0, 1, INT32_MAX},
};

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
    default:
        if (options->watch_count == WATCH_LIMIT)
            return false;
        options->watched[options->watch_count++] = (pid_t)number;
        return in_range;
    }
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
                             .seconds = 3,
                             .rounds = 1};
    ip_prefix_parse(TEXT("198.18.2.2/24"), &options->core_address);
    ip_prefix_parse(TEXT("198.18.1.2/24"), &options->access_address);
    ip_prefix_parse(TEXT("198.18.1.128/25"), &options->phone_prefix);
    ip_parse(TEXT("198.18.1.1"), &options->pcscf);
}

bool options_parse(struct lab_options *options, int argc, char **argv, struct failure *failure)
{
    set_defaults(options);
    for (int i = 1; i < argc; i++) {
        const char *word = argv[i];
        if (strcmp(word, "--help") == 0 || strcmp(word, "--version") == 0) {
            options->verb = word + 2;
            return true;
        }
        const struct option_entry *entry = entries;
        while (entry < entries + LENGTH_OF(entries) && strcmp(entry->name, word) != 0)
            entry++;
        if (word[0] != '-' && !options->verb)
            options->verb = word;
        else if (entry == entries + LENGTH_OF(entries))
            return fail(failure, "unknown argument: %s", word);
        else if (entry->kind == FLAG)
            *(bool *)((char *)options + entry->offset) = true;
        else if (++i == argc || !read_value(options, entry, argv[i]))
            return fail(failure, "%s needs a valid value", word);
    }
    if (options->border && (options->tcp || !options->verb || strcmp(options->verb, "load") != 0))
        return fail(failure, "--border is for load, and does not go with --tcp");
    options->giba |= options->border;
    if (options->tcp && options->giba)
        return fail(failure, "--tcp is for inside ESP, and does not go with --giba");
    if (strlen(options->domain) > 100)
        return fail(failure, "--domain is longer than 100 bytes");
    return options->verb || fail(failure, "a command is needed");
}

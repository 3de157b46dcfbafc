/* One program for all the targets: fuzz --target=NAME [LIBFUZZER-ARGUMENT...]
 * "fuzz --records" reads a script, and prints a seed for that target. */
#include <stdio.h>
#include <stdlib.h>

#include <jansson.h>

#include "testbed.h"

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct target {
    const char *name;
    void (*run)(struct text input);
    const char *steps; /* or else those that its scripts may have; see script.c */
    bool has_node;     /* as all with steps have */
} targets[] = {
    {"sip", .run = fuzz_sip},
    {"roles", .steps = "uewmbrkiDn"},
    {"sdp", .run = fuzz_sdp},
    {"multipart", .run = fuzz_multipart},
    {"ip", .steps = "fgwb"},
    {"esp", .steps = "xkeuw"},
    {"tcp", .steps = "tzkruwb"},
    {"stun", .run = fuzz_stun},
    {"diameter", .steps = "dDriuwm"},
    {"tokens", .run = fuzz_tokens},
    {"records", .run = fuzz_records, .has_node = true},
    {"handover", .run = fuzz_handover, .has_node = true},
    {"open-calls", .run = fuzz_open_calls},
    {"csv", .run = fuzz_csv},
    {"dns", .run = fuzz_dns},
    {"n5", .run = fuzz_n5, .has_node = true},
    {"ng", .run = fuzz_ng},
    {"tls", .run = fuzz_tls, .has_node = true},
    {"envelope", .run = fuzz_envelope},
    {"cdr-queue", .run = fuzz_cdr_queue},
    {"replay-file", .run = fuzz_replay_file},
};

static const struct target *chosen;

/* The sanitizer does not see the pointers in a running node's tables. */
static void look_for_leaks_at_exit(int *count, char ***arguments)
{
    static char **longer, option[] = "-detect_leaks=0";
    REQUIRE((longer = calloc((size_t)*count + 2, sizeof *longer)));
    *arguments = memcpy(longer, *arguments, (size_t)*count * sizeof *longer);
    longer[(*count)++] = option;
}

/* Without a target it lists them. */
int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    struct text name = text_of(*count > 1 ? (*arguments)[1] : "");
    json_object_seed(1); /* so that a run repeats */
    if (text_equal(name, TEXT("--records"))) {
        static char script[UINT16_MAX];
        records_print_after((struct text){script, fread(script, 1, sizeof script, stdin)});
        exit(EXIT_SUCCESS);
    }
    bool is_named = text_equal(text_split(&name, '='), TEXT("--target"));
    for (chosen = targets; chosen < targets + LENGTH_OF(targets); chosen++) {
        if (!is_named || !text_equal(name, text_of(chosen->name)))
            continue;
        if (chosen->steps || chosen->has_node)
            look_for_leaks_at_exit(count, arguments);
        return 0;
    }
    for (size_t i = 0; i < LENGTH_OF(targets); i++)
        puts(targets[i].name);
    exit(*count > 1 ? EXIT_FAILURE : EXIT_SUCCESS);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct text input = {(const char *)data, size};
    if (chosen->run) {
        chosen->run(input);
        return 0;
    }
    const struct audit *audit = audit_begin(take_byte(&input));
    script_run(audit->bed, input, chosen->steps);
    audit_drain(audit);
    return 0;
}

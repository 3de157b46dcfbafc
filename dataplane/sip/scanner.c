#include "sip/scanner_variant.h"

static const struct {
    const char *name;
    char compact;
} known[HEADER_COUNT] = {{"", 0},
#define AS_ENTRY(symbol, name, compact) {name, compact},
                         SIP_HEADER_LIST(AS_ENTRY)
#undef AS_ENTRY
};

static bool place(struct sip_scanner *scanner, size_t id, size_t spelling, struct text name)
{
    struct sip_usual_name storage;
    const char *usual = sip_name_as_usual(&storage, name);
    if (!usual)
        return false;
    unsigned slot = sip_name_slot(scanner->multiplier, usual, name.length);
    if (scanner->slots[slot])
        return false;
    scanner->slots[slot] = (uint8_t)spelling;
    scanner->spellings[spelling] = (struct sip_spelling){.id = (uint8_t)id};
    for (size_t i = 0; i <= name.length; i++)
        scanner->spellings[spelling].text[i] = ascii_lower(usual[i]);
    return true;
}

static bool place_all(struct sip_scanner *scanner)
{
    memset(scanner->slots, 0, sizeof scanner->slots);
    for (size_t id = 1; id < HEADER_COUNT; id++) {
        struct text compact = {&known[id].compact, 1};
        if (!place(scanner, id, 2 * id, text_of(known[id].name)) ||
            (known[id].compact && !place(scanner, id, 2 * id + 1, compact)))
            return false;
    }
    return true;
}

static bool choose_variant(struct sip_scanner *scanner, enum parser_choice choice)
{
    const struct {
        enum parser_choice choice;
        const char *name;
        enum cause (*scan)(const struct sip_scanner *, struct text, struct sip_head *);
        bool usable;
    } variants[] = {
#ifdef __x86_64__
        {PARSER_AVX512, "avx512", sip_scan_avx512,
         __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
             __builtin_cpu_supports("bmi2")},
        {PARSER_AVX2, "avx2", sip_scan_avx2,
         __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")},
#endif
        {PARSER_PORTABLE, "portable", sip_scan_portable, true},
    };
    for (size_t i = 0; i < LENGTH_OF(variants); i++) {
        if (variants[i].usable && (choice == PARSER_AUTO || choice == variants[i].choice)) {
            scanner->scan = variants[i].scan;
            scanner->name = variants[i].name;
            return true;
        }
    }
    return false;
}

bool sip_scanner_init(struct sip_scanner *scanner, enum parser_choice choice)
{
    /* About one multiplier in 500 leaves every name a slot of its own. None does if two names
     * agree in all that sip_name_slot samples; the unit tests would show that. */
    enum { ATTEMPTS = 100000 };
    *scanner = (struct sip_scanner){.multiplier = 0x9e3779b1};
    for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (place_all(scanner))
            return choose_variant(scanner, choice);
        scanner->multiplier = (scanner->multiplier * 1664525 + 1013904223) | 1;
    }
    return false;
}

const char *sip_name_of(enum sip_header_id id)
{
    return known[id].name;
}

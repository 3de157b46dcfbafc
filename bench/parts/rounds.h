/* What the micro-benchmarks share. Two sides take turns, and every round's cost is printed. */
#pragma once

#include <stdio.h>

#include <imsedge/base/clock.h>

#include "sip/message.h"

enum { ROUNDS = 101 };

struct side_of_trial {
    const char *name;
    double nanoseconds[ROUNDS];
};

static inline void print_rounds(const struct side_of_trial sides[2])
{
    for (size_t side = 0; side < 2; side++) {
        printf("%s\"%s\": ", side ? "], " : "{", sides[side].name);
        for (size_t round = 0; round < ROUNDS; round++)
            printf("%s%.1f", round ? ", " : "[", sides[side].nanoseconds[round]);
    }
    puts("]}");
}

struct sample_message {
    struct sip_scanner scanner;
    struct text text;
    char storage[SIP_SIZE_LIMIT + SIP_PADDING];
};

/* From the file that is the one argument. */
static inline bool sample_read(struct sample_message *sample, int argc, char **argv)
{
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (!file) {
        fprintf(stderr, "usage: %s MESSAGE-FILE\n", argv[0]);
        return false;
    }
    sample->text = (struct text){sample->storage, fread(sample->storage, 1, SIP_SIZE_LIMIT, file)};
    fclose(file);
    return sip_scanner_init(&sample->scanner, PARSER_AUTO);
}

#include <stdlib.h>

#include "lab/call.h"
#include "lab/core/core.h"
#include "lab/load/load.h"
#include "lab/loop/loop.h"

enum { EXIT_USAGE = 2 };

/* Each turn sends what has been written, so that the buffers do not run out. */
static void deactivate_all(struct lab *lab)
{
    for (uint32_t subscriber = 0; subscriber < lab->subscribers.count; subscriber++)
        if (core_deactivate(lab->core, (int)subscriber))
            lab_turn(lab);
}

static int serve(struct lab *lab)
{
    fprintf(stderr, "ready: a core for %u subscribers of %s\n", lab->subscribers.count,
            lab->options->domain);
    while (lab_turn(lab)) {
        if (lab->may_step) {
            lab->may_step = false;
            deactivate_all(lab);
        }
    }
    return EXIT_SUCCESS;
}

static const struct verb {
    const char *name;
    int (*perform)(struct lab *lab);
    bool with_phones;
} verbs[] = {{"core", serve, false}, {"call", lab_call, true}, {"load", lab_load, true}};

static int perform(const struct verb *verb, const struct lab_options *options)
{
    struct failure failure = {"out of memory"};
    struct lab *lab = region_reserve(sizeof *lab);
    bool opened = lab && lab_open(lab, options, verb->with_phones, &failure);
    if (!opened)
        fprintf(stderr, "imsedge-lab: %s\n", failure.message);
    int status = opened ? verb->perform(lab) : EXIT_FAILURE;
    if (lab)
        lab_close(lab);
    region_release(lab, sizeof *lab);
    return status;
}

int main(int argc, char **argv)
{
    struct lab_options options;
    struct failure failure;
    if (options_parse(&options, argc, argv, &failure)) {
        if (strcmp(options.verb, "help") == 0)
            return fputs(lab_usage, stdout) < 0;
        if (strcmp(options.verb, "version") == 0)
            return puts("imsedge-lab " IMSEDGE_VERSION) < 0;
        for (size_t i = 0; i < LENGTH_OF(verbs); i++)
            if (strcmp(options.verb, verbs[i].name) == 0)
                return perform(&verbs[i], &options);
        fail(&failure, "unknown command: %s", options.verb);
    }
    fprintf(stderr, "imsedge-lab: %s\n%s", failure.message, lab_usage);
    return EXIT_USAGE;
}

/* "imsedge doctor". */
#include <stdlib.h>

#include <imsedge/examination.h>

#include "cli/cli.h"
#include "cli/table.h"

struct diagnosis {
    json_t *findings;
    unsigned counts[RESULT_FAULT + 1];
};

/* A path need not be UTF-8, as JSON must. */
static json_t *printable(const char *string)
{
    char storage[3 * sizeof(struct failure)];
    struct builder builder = BUILDER_OVER(storage);
    put_printable(&builder, text_of(string));
    return json_stringn(builder.data, builder.length);
}

static void note(void *context, const struct finding *finding)
{
    static const char *const names[] = {"ok", "warning", "fault"};
    struct diagnosis *diagnosis = context;
    diagnosis->counts[finding->result]++;
    json_array_append_new(diagnosis->findings,
                          json_pack("{ss so ss so}", "result", names[finding->result], "subject",
                                    printable(finding->subject), "check", finding->check, "cure",
                                    finding->cure ? printable(finding->cure) : json_null()));
}

static const char *member_of(const json_t *finding, const char *name)
{
    return json_string_value(json_object_get(finding, name));
}

static void print(const struct diagnosis *diagnosis)
{
    static const struct column columns[] = {
        {"RESULT", 7, .member = "result"},
        {"SUBJECT", 16, .member = "subject"},
        {"CHECK", .member = "check"},
        {0},
    };
    table_print(columns, diagnosis->findings);
    putchar('\n');
    for (size_t i = 0; i < json_array_size(diagnosis->findings); i++) {
        const json_t *finding = json_array_get(diagnosis->findings, i);
        if (member_of(finding, "cure"))
            printf("%s: %s: %s\n", member_of(finding, "result"), member_of(finding, "subject"),
                   member_of(finding, "cure"));
    }
    printf("%u fault(s), %u warning(s)\n", diagnosis->counts[RESULT_FAULT],
           diagnosis->counts[RESULT_WARNING]);
}

int cli_doctor(const struct invocation *invocation)
{
    struct diagnosis diagnosis = {.findings = json_array()};
    bool is_done =
        examine_host(&invocation->config->settings, &(struct examiner){note, &diagnosis});
    bool is_fit = is_done && !diagnosis.counts[RESULT_FAULT];
    json_t *all = json_pack("{sb so}", "fit", is_fit, "findings", diagnosis.findings);
    if (!is_done) {
        fputs("error: out of memory\n", stderr);
    } else if (invocation->options[OPTION_JSON]) {
        json_dumpf(all, stdout, 0);
        putchar('\n');
    } else {
        print(&diagnosis);
    }
    json_decref(all);
    return is_fit ? EXIT_SUCCESS : EXIT_FAILURE;
}

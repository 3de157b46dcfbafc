/* "imsedge causes". */
#include <jansson.h>

#include <imsedge/base/cause.h>

#include "cli/cli.h"

/* Without --json this is the table of docs/causes.md. */
int cli_causes(const struct invocation *invocation)
{
    json_t *list = json_array();
    if (!invocation->options[OPTION_JSON])
        puts("| Cause | Response | Meaning | Likely cure |\n|---|---|---|---|");
    for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++) {
        const struct cause_description *about = cause_describe(cause);
        char status[8] = "none";
        if (about->status)
            snprintf(status, sizeof status, "%u", about->status);
        if (invocation->options[OPTION_JSON])
            json_array_append_new(
                list, json_pack("{ss so ss ss}", "name", about->name, "status",
                                about->status ? json_integer(about->status) : json_null(),
                                "meaning", about->meaning, "cure", about->cure));
        else
            printf("| `%s` | %s | %s | %s |\n", about->name, status, about->meaning, about->cure);
    }
    json_t *all = json_pack("{so}", "causes", list);
    if (invocation->options[OPTION_JSON]) {
        json_dumpf(all, stdout, 0);
        putchar('\n');
    }
    json_decref(all);
    return 0;
}

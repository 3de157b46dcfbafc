#include "proxy/rules.h"

struct verdict rules_resume(struct rule_run *run, void *context)
{
    run->context = context;
    for (const struct rule *rule = run->next; rule->apply; rule++) {
        rules_name(run, rule->name);
        struct verdict verdict = rule->apply(context);
        if (verdict.action != ACTION_FORWARD)
            return rules_stop(run, rule, verdict);
    }
    return verdict_forward();
}

#include "proxy/observe/rule_trace.h"

/* Its text may still grow. */
static const char *rule_of(const struct rule_trace *rule_trace, sip_splice splice)
{
    for (unsigned i = 0; i < rule_trace->count; i++) {
        if (rule_trace->splices[i] >> 16 == splice >> 16)
            return rule_trace->rules[i];
    }
    return NULL;
}

void rule_trace_begin_rule(struct rule_trace *rule_trace, const struct sip_edit *edit,
                           const char *rule)
{
    if (!rule)
        rule_trace->count = rule_trace->changes.count = 0;
    for (unsigned i = 0; rule && i < edit->count && rule_trace->count < SIP_SPLICE_LIMIT; i++) {
        if (!rule_of(rule_trace, edit->splices[i])) {
            rule_trace->splices[rule_trace->count] = edit->splices[i];
            rule_trace->rules[rule_trace->count++] =
                rule_trace->changes.latest_rule ? rule_trace->changes.latest_rule : rule;
        }
    }
    rule_trace->changes.latest_rule = rule;
}

static void note(struct rule_changes *changes, enum change_kind kind, struct text part,
                 const char *rule)
{
    struct change change = {.kind = kind, .rule = rule ? rule : changes->latest_rule};
    struct builder name = {.data = change.part, .capacity = sizeof change.part - 1};
    put_printable(&name, part);
    for (struct change *earlier = changes->list; earlier < changes->list + changes->count;
         earlier++) {
        if (strcmp(earlier->rule, change.rule) == 0 &&
            text_equal_nocase(text_of(earlier->part), builder_text(&name))) {
            earlier->kind = earlier->kind == kind ? kind : CHANGE_REWRITTEN;
            return;
        }
    }
    if (changes->count < CHANGE_LIMIT)
        changes->list[changes->count++] = change;
}

static void describe(struct rule_changes *changes, const struct sip_edit *edit, sip_splice splice,
                     const char *rule)
{
    const struct sip_message *message = edit->message;
    struct text text = splice_text(edit, splice);
    if (splice_start(splice) < message->head.headers_start ||
        splice_start(splice) > message->head.headers_end) {
        note(changes, CHANGE_REWRITTEN,
             splice_start(splice) < message->head.headers_start ? TEXT("Request-URI")
                                                                : TEXT("body"),
             rule);
        return;
    }
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        bool is_whole = splice_start(splice) == header->start && splice_end(splice) >= header->end;
        if (is_whole ||
            (splice_start(splice) > header->start && splice_start(splice) < header->end))
            note(changes, is_whole ? CHANGE_REMOVED : CHANGE_REWRITTEN,
                 header->id ? text_of(sip_name_of(header->id)) : sip_header_name(message, header),
                 rule);
    }
    while (text.length && text_end(text)[-1] == '\n') {
        struct text line = text_split(&text, '\n');
        if (line.length && !ascii_is_space(line.data[0]))
            note(changes, CHANGE_ADDED, text_split(&line, ':'), rule);
    }
}

void rule_trace_conclude(struct rule_trace *rule_trace, const struct sip_edit *edit)
{
    size_t reached = 0;
    for (const sip_splice *splice = edit->splices; splice < edit->splices + edit->count; splice++) {
        if (splice_start(*splice) < reached) /* a wider one has had its way */
            continue;
        reached = splice_end(*splice);
        describe(&rule_trace->changes, edit, *splice, rule_of(rule_trace, *splice));
    }
}

#include "lab/base/ladder.h"

#include <stdio.h>

#include <imsedge/base/builder.h>

enum { WIDTH = 80 };

static const size_t columns[ACTOR_COUNT] = {2, 12, 44, 70, 76};

void ladder_heading(bool has_pcrf)
{
    printf("%-10s%-31s%-27s%-6s%s\n", "caller", "callee", "imsedge", has_pcrf ? "pcrf" : "",
           "core");
}

/* A request's method; a response's status, its phrase, and the method that it answers. */
static void put_label(struct builder *label, struct text message)
{
    const char *cseq = memmem(message.data, message.length, "\nCSeq: ", strlen("\nCSeq: "));
    struct text rest = message, line = text_split(&rest, '\r'), first = text_split(&line, ' ');
    if (!text_starts_with(first, TEXT("SIP/"))) {
        put_printable(label, first);
    } else {
        put_printable(label, line);
        if (cseq && text_starts_with(line, TEXT("200"))) {
            rest = text_between(cseq + strlen("\nCSeq: "), text_end(message));
            text_split(&rest, ' ');
            PUT(label, " (");
            put_printable(label, text_split(&rest, '\r'));
            PUT(label, ")");
        }
    }
}

void ladder_line(enum actor from, enum actor to, struct text label, char stroke)
{
    char line[WIDTH];
    memset(line, ' ', sizeof line);
    for (size_t actor = 0; actor < ACTOR_COUNT; actor++)
        line[columns[actor]] = actor == ACTOR_PCRF ? ' ' : '|';
    size_t left = columns[from < to ? from : to], right = columns[from < to ? to : from];
    line[right] = '|';
    memset(line + left + 1, stroke, right - left - 1);
    line[from < to ? right - 1 : left + 1] = from < to ? '>' : '<';

    size_t start = columns[left < columns[ACTOR_PCSCF] ? ACTOR_CALLEE : ACTOR_PCSCF] + 4;
    line[start] = line[start + 1 + label.length] = ' ';
    memcpy(line + start + 1, label.data, label.length);
    printf("%.*s\n", (int)columns[ACTOR_CORE] + 1, line);
}

void ladder_arrow(enum actor from, enum actor to, struct text message, bool is_protected)
{
    char words[24];
    struct builder label = BUILDER_OVER(words);
    put_label(&label, message);
    ladder_line(from, to, builder_text(&label), is_protected ? '=' : '-');
}

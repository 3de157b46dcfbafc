/* Draws the messages that the lab sends and receives, one line each. */
#include "lab.h"

enum { WIDTH = 80 };

static const size_t columns[ACTOR_COUNT] = {2, 12, 44, 76};

void ladder_heading(void)
{
    printf("%-10s%-31s%-33s%s\n", "caller", "callee", "imsedge", "core");
}

/* A request's method; a response's status, its phrase, and the method that it answers. */
static void put_label(struct builder *label, struct text message)
{
    const char *cseq = memmem(message.data, message.length, "\nCSeq: ", strlen("\nCSeq: "));
    struct text rest = message, line = text_split(&rest, '\r'), first = text_split(&line, ' ');
    PUT(label, " ");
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
    PUT(label, " ");
}

void ladder_arrow(enum actor from, enum actor to, struct text message, bool is_protected)
{
    char line[WIDTH], words[26];
    memset(line, ' ', sizeof line);
    for (size_t actor = 0; actor < ACTOR_COUNT; actor++)
        line[columns[actor]] = '|';
    size_t left = columns[from < to ? from : to] + 1, right = columns[from < to ? to : from] - 1;
    memset(line + left, is_protected ? '=' : '-', right + 1 - left);
    line[from < to ? right : left] = from < to ? '>' : '<';

    struct builder label = BUILDER_OVER(words);
    put_label(&label, message);
    size_t start = columns[from == ACTOR_CORE || to == ACTOR_CORE ? ACTOR_PCSCF : ACTOR_CALLEE] + 4;
    memcpy(line + start, words, label.length);
    printf("%.*s\n", (int)columns[ACTOR_CORE] + 1, line);
}

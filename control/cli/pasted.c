#include "cli/pasted.h"

#include <stdlib.h>

#include <imsedge/base/user_file.h>

enum { FILE_SIZE_LIMIT = 256 * 1024 };

static struct text next_line(struct text *rest, char line_end, size_t indent)
{
    struct text line = text_split(rest, line_end);
    line.length -= line.length && text_end(line)[-1] == '\r';
    for (; indent && line.length && ascii_is_space(line.data[0]); indent--)
        line = text_skip(line, 1);
    return line;
}

static bool is_start_line(struct text line)
{
    const struct text version = TEXT(" SIP/2.0");
    line = text_trim(line);
    return text_starts_with(line, TEXT("SIP/2.0 ")) ||
           (line.length > version.length &&
            text_equal_nocase(text_skip(line, line.length - version.length), version));
}

static bool states_length(struct text line, uint32_t *length)
{
    struct text name = text_trim(text_split(&line, ':'));
    if (!text_equal_nocase(name, TEXT("Content-Length")) && !text_equal_nocase(name, TEXT("l")))
        return false;
    text_to_number(text_trim(line), UINT32_MAX, length);
    return true;
}

/* One whose length is right is left as it is: it may be binary. */
static void put_body(struct builder *out, struct text rest, char line_end, size_t indent,
                     uint32_t stated)
{
    if (rest.length == stated && memchr(rest.data, '\r', rest.length)) {
        put_text(out, rest);
        return;
    }
    while (rest.length && ascii_is_space(text_end(rest)[-1]))
        rest.length--;
    while (rest.length) {
        put_text(out, next_line(&rest, line_end, indent));
        if (rest.length || out->length != stated)
            PUT(out, "\r\n");
    }
}

/* `spare` has room for FILE_SIZE_LIMIT bytes. False if there is no start line. */
static bool put_message(struct builder *out, struct text rest, char *spare)
{
    struct builder body = {.data = spare, .capacity = FILE_SIZE_LIMIT};
    struct text line = TEXT("");
    uint32_t stated = UINT32_MAX;
    /* Where lines end with LF, a lone CR is a part of the message, for the rules to judge. */
    char line_end = memchr(rest.data, '\n', rest.length) ? '\n' : '\r';
    while (rest.length && !is_start_line(line = next_line(&rest, line_end, 0)))
        continue;
    if (!is_start_line(line))
        return false;
    size_t indent = (size_t)(text_trim(line).data - line.data);
    for (line = text_trim(line); text_trim(line).length;
         line = next_line(&rest, line_end, indent)) {
        if (states_length(line, &stated))
            continue;
        put_text(out, line);
        PUT(out, "\r\n");
    }
    put_body(&body, rest, line_end, indent, stated);
    PUT(out, "Content-Length: ");
    put_number(out, body.length);
    PUT(out, "\r\n\r\n");
    put_text(out, builder_text(&body));
    out->overflowed |= body.overflowed;
    return true;
}

bool pasted_read(const char *path, struct builder *out, struct failure *failure)
{
    struct user_file file;
    if (!user_file_read_bytes(&file, strcmp(path, "-") == 0 ? NULL : path, FILE_SIZE_LIMIT,
                              failure))
        return false;
    char *spare = malloc(FILE_SIZE_LIMIT);
    bool good = true;
    if (!spare)
        good = fail(failure, "%s: out of memory", path);
    else if (!put_message(out, file.content, spare))
        good = fail(failure,
                    "%s: it has no line like 'INVITE sip:a@example.org SIP/2.0'. If you can see "
                    "one, save the file as UTF-8",
                    path);
    else if (out->overflowed)
        good = fail(failure, "%s: a message may have %zu bytes", path, out->capacity);
    free(spare);
    user_file_close(&file);
    return good;
}

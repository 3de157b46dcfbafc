#include "cli/pasted.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

enum { FILE_SIZE_LIMIT = 256 * 1024 };

/* `wide` and `narrow` have room for FILE_SIZE_LIMIT bytes. */
static struct text decoded(char *wide, size_t length, char *narrow)
{
    struct text text = {wide, length};
    bool has_mark =
        text_starts_with(text, TEXT("\xff\xfe")) || text_starts_with(text, TEXT("\xfe\xff"));
    if (!has_mark && (length < 2 || (wide[0] && wide[1])))
        return text_skip(text, text_starts_with(text, TEXT("\xef\xbb\xbf")) ? 3 : 0);
    iconv_t converter = iconv_open("UTF-8", has_mark  ? "UTF-16"
                                            : wide[0] ? "UTF-16LE"
                                                      : "UTF-16BE");
    char *end = narrow;
    if ((intptr_t)converter != -1) {
        iconv(converter, &wide, &length, &end, &(size_t){FILE_SIZE_LIMIT});
        iconv_close(converter);
    }
    return text_between(narrow, end);
}

static struct text next_line(struct text *rest, size_t indent)
{
    struct text line = text_split(rest, memchr(rest->data, '\n', rest->length) ? '\n' : '\r');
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
static void put_body(struct builder *out, struct text rest, size_t indent, uint32_t stated)
{
    if (rest.length == stated && memchr(rest.data, '\r', rest.length)) {
        put_text(out, rest);
        return;
    }
    while (rest.length && ascii_is_space(text_end(rest)[-1]))
        rest.length--;
    while (rest.length) {
        put_text(out, next_line(&rest, indent));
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
    while (rest.length && !is_start_line(line = next_line(&rest, 0)))
        continue;
    if (!is_start_line(line))
        return false;
    size_t indent = (size_t)(text_trim(line).data - line.data);
    for (line = text_trim(line); text_trim(line).length; line = next_line(&rest, indent)) {
        if (states_length(line, &stated))
            continue;
        put_text(out, line);
        PUT(out, "\r\n");
    }
    put_body(&body, rest, indent, stated);
    PUT(out, "Content-Length: ");
    put_number(out, body.length);
    PUT(out, "\r\n\r\n");
    put_text(out, builder_text(&body));
    return true;
}

bool pasted_read(const char *path, struct builder *out, struct failure *failure)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    char(*buffers)[FILE_SIZE_LIMIT] = file ? malloc(3 * sizeof *buffers) : NULL;
    size_t length = buffers ? fread(buffers[0], 1, FILE_SIZE_LIMIT, file) : 0;
    bool good = (buffers && !ferror(file)) || fail(failure, "%s: %s", path, strerror(errno));
    if (good && buffers && !put_message(out, decoded(buffers[0], length, buffers[1]), buffers[2]))
        good = fail(failure, "%s: it has no line like 'INVITE sip:a@example.org SIP/2.0'", path);
    if (good && (out->overflowed || length == FILE_SIZE_LIMIT))
        good = fail(failure, "%s: a message may have %zu bytes", path, out->capacity);
    free(buffers);
    if (file && file != stdin)
        fclose(file);
    return good;
}

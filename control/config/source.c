/* From the bytes of a file to its one YAML document. */
#include <errno.h>
#include <stdlib.h>

#include "config/advice.h"
#include "config/reader.h"

/* The file's bytes, kept while it is parsed so that an error can show its line. */
struct source {
    char *data;
    size_t length;
    size_t unit; /* 2 for UTF-16 */
};

/* Counted from 0. Empty in UTF-16. */
static struct text source_line(const struct source *source, size_t number)
{
    struct text rest = {source->data, source->unit == 1 ? source->length : 0};
    struct text line = text_split(&rest, '\n');
    while (number--)
        line = text_split(&rest, '\n');
    return line;
}

static const char *syntax_advice(const yaml_parser_t *parser, struct text line)
{
    struct text content = text_trim(line);
    struct text problem = text_of(parser->problem);
    if (content.length && text_holds(text_between(line.data, content.data), "\t"))
        return "Indent with spaces, not tabs";
    if (text_holds(content, "```"))
        return "Remove the Markdown fence";
    if (pasted_character(content))
        return pasted_character(content);
    if (text_holds(problem, "alias") || text_holds(content, "*"))
        return "Put a value that starts with * in quotes";
    if (text_holds(content, "]:"))
        return "Put an IPv6 address with a port in quotes";
    return "Indent with spaces, put one after each key's colon, and quote a value that has any of "
           "[]{}#*&!%@ or ': '";
}

static bool refuse_syntax(struct reader *reader, const yaml_parser_t *parser,
                          const struct source *source)
{
    size_t number = parser->problem_mark.line;
    const char *advice = syntax_advice(parser, source_line(source, number));
    /* A key whose colon does not count runs on, and the parser stumbles on a later line. */
    for (size_t earlier = number > 8 ? number - 8 : 0; earlier < number; earlier++) {
        struct text line = source_line(source, earlier);
        line = text_split(&line, '#');
        if (text_holds(line, ":" NO_BREAK_SPACE) || text_starts_with(line, TEXT(NO_BREAK_SPACE))) {
            advice = pasted_character(line);
            number = earlier;
        }
    }
    char shown[100];
    struct builder line = BUILDER_OVER(shown);
    put_printable(&line, text_trim(source_line(source, number)));
    return fail(reader->failure, "%s:%zu: not valid YAML%s%.*s%s: %s%s%s. %s", reader->file,
                number + 1, line.length ? " in '" : "", TEXT_ARGUMENTS(builder_text(&line)),
                line.length ? "'" : "", parser->problem, parser->context ? " " : "",
                parser->context ? parser->context : "", advice);
}

static bool load_document(struct reader *reader, yaml_parser_t *parser, const struct source *source,
                          yaml_document_t *document)
{
    if (yaml_parser_load(parser, document))
        return true;
    if (!parser->problem)
        return fail(reader->failure, "%s: out of memory", reader->file);
    if (parser->error != YAML_READER_ERROR)
        return refuse_syntax(reader, parser, source);
    size_t line = 1;
    for (size_t i = 0; i < parser->problem_offset && i < source->length; i++)
        line += source->data[i] == '\n';
    return fail(reader->failure, "%s:%zu: %s: save the file as UTF-8", reader->file, line,
                parser->problem);
}

static bool load_only_document(struct reader *reader, yaml_parser_t *parser,
                               const struct source *source)
{
    if (!load_document(reader, parser, source, &reader->document))
        return false;
    yaml_document_t second;
    bool good = yaml_document_get_root_node(&reader->document)
                    ? load_document(reader, parser, source, &second)
                    : fail(reader->failure, "%s: the file is empty. Start from one of the examples",
                           reader->file);
    if (good) {
        if (yaml_document_get_root_node(&second))
            good = fail(reader->failure,
                        "%s:%zu: a second YAML document starts here. Remove the '---'",
                        reader->file, second.start_mark.line + 1);
        yaml_document_delete(&second);
    }
    if (!good)
        reader_close(reader);
    return good;
}

/* libyaml knows UTF-16 by its byte-order mark alone. */
static void detect_encoding(yaml_parser_t *parser, struct source *source)
{
    const char *first = source->data;
    source->unit = source->length >= 4 && memchr(first, 0, 4) ? 2 : 1;
    if (source->unit == 2 && !first[0] != !first[1])
        yaml_parser_set_encoding(parser, first[0] ? YAML_UTF16LE_ENCODING : YAML_UTF16BE_ENCODING);
}

/* The caller frees the data, after a failure too. The file may be a pipe. */
static bool read_source(const char *file, struct source *source, struct failure *failure)
{
    enum { SIZE_LIMIT = 1 << 28 };
    FILE *input = fopen(file, "rbe");
    if (!input)
        return fail(failure, "%s: %s", file, strerror(errno));
    int error = 0;
    for (size_t capacity = 1 << 16; !error && !feof(input); capacity *= 2) {
        char *grown = capacity <= SIZE_LIMIT ? realloc(source->data, capacity) : NULL;
        if (grown) {
            source->data = grown;
            source->length += fread(grown + source->length, 1, capacity - source->length, input);
        }
        error = !grown ? EFBIG : ferror(input) ? errno : 0;
    }
    fclose(input);
    return !error || fail(failure, "%s: %s", file, strerror(error));
}

bool reader_open(struct reader *reader, const char *file, struct config *config,
                 struct failure *failure)
{
    *reader = (struct reader){.file = file, .config = config, .failure = failure};
    struct source source = {0};
    yaml_parser_t parser;
    bool loaded = read_source(file, &source, failure) &&
                  (yaml_parser_initialize(&parser) || fail(failure, "%s: out of memory", file));
    if (loaded && source.data) {
        detect_encoding(&parser, &source);
        yaml_parser_set_input_string(&parser, (const unsigned char *)source.data, source.length);
        loaded = load_only_document(reader, &parser, &source);
        yaml_parser_delete(&parser);
    }
    free(source.data);
    return loaded;
}

void reader_close(struct reader *reader)
{
    yaml_document_delete(&reader->document);
}

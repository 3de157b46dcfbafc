/* From the bytes of a file to its one YAML document. */
#include <imsedge/base/user_file.h>

#include "config/advice.h"
#include "config/extent.h"
#include "config/sections.h"

enum { SIZE_LIMIT = 256 << 20 };

/* Counted from 0. Empty unless libyaml has found the file to be in UTF-8. */
static struct text source_line(const yaml_parser_t *parser, struct text source, size_t number)
{
    struct text rest = parser->encoding == YAML_UTF8_ENCODING ? source : TEXT("");
    struct text line = text_take_line(&rest);
    while (number--)
        line = text_take_line(&rest);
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

static bool refuse_syntax(struct reader *reader, const yaml_parser_t *parser, struct text source)
{
    size_t number = parser->problem_mark.line;
    const char *advice = syntax_advice(parser, source_line(parser, source, number));
    /* A key whose colon does not count runs on, and the parser stumbles on a later line. */
    for (size_t earlier = number > 8 ? number - 8 : 0; earlier < number; earlier++) {
        struct text line = source_line(parser, source, earlier);
        line = text_split(&line, '#');
        if (text_holds(line, ":" NO_BREAK_SPACE) || text_starts_with(line, TEXT(NO_BREAK_SPACE))) {
            advice = pasted_character(line);
            number = earlier;
        }
    }
    char shown[100];
    struct builder line = BUILDER_OVER(shown);
    put_printable(&line, text_trim(source_line(parser, source, number)));
    return fail(reader->failure, "%s:%zu: not valid YAML%s%.*s%s: %s%s%s. %s", reader->file,
                number + 1, line.length ? " in '" : "", TEXT_ARGUMENTS(builder_text(&line)),
                line.length ? "'" : "", parser->problem, parser->context ? " " : "",
                parser->context ? parser->context : "", advice);
}

static bool load_document(struct reader *reader, yaml_parser_t *parser, struct text source,
                          yaml_document_t *document)
{
    if (yaml_parser_load(parser, document))
        return true;
    if (!parser->problem)
        return fail(reader->failure, "%s: out of memory", reader->file);
    if (parser->error != YAML_READER_ERROR)
        return refuse_syntax(reader, parser, source);
    size_t line = 1;
    for (size_t i = 0; i < parser->problem_offset && i < source.length; i++)
        line += source.data[i] == '\n';
    return fail(reader->failure, "%s:%zu: %s: save the file as UTF-8", reader->file, line,
                parser->problem);
}

static bool load_only_document(struct reader *reader, yaml_parser_t *parser, struct text source)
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

static bool parser_start(yaml_parser_t *parser, struct text source)
{
    if (!yaml_parser_initialize(parser))
        return false;
    yaml_parser_set_input_string(parser, (const unsigned char *)source.data, source.length);
    return true;
}

/* A mistake in the syntax is left for the loader, which stops there too and can say more. */
static bool check_extent(const char *file, struct text source, struct failure *failure)
{
    yaml_parser_t parser;
    yaml_token_t token;
    struct extent extent = {0};
    if (!parser_start(&parser, source))
        return fail(failure, "%s: out of memory", file);
    const char *excess = NULL;
    while (!excess && yaml_parser_scan(&parser, &token) && token.type != YAML_STREAM_END_TOKEN) {
        if ((excess = extent_add(&extent, &token)))
            fail(failure, "%s:%zu: %s", file, token.start_mark.line + 1, excess);
        yaml_token_delete(&token);
    }
    yaml_parser_delete(&parser);
    return !excess;
}

static bool load(struct reader *reader, struct text source)
{
    yaml_parser_t parser;
    if (!parser_start(&parser, source))
        return fail(reader->failure, "%s: out of memory", reader->file);
    bool loaded = load_only_document(reader, &parser, source);
    yaml_parser_delete(&parser);
    return loaded;
}

bool reader_open(struct reader *reader, const char *file, struct config *config,
                 struct failure *failure)
{
    struct user_file source;
    *reader = (struct reader){.file = file, .config = config, .failure = failure};
    if (!user_file_read_bytes(&source, file, SIZE_LIMIT, failure))
        return false;
    bool loaded = check_extent(file, source.content, failure) && load(reader, source.content);
    user_file_close(&source);
    return loaded;
}

/* By its tokens, so that a mistake further on does no harm. */
static void scan_for_state_dir(yaml_parser_t *parser, const char *file, char state_dir[PATH_MAX])
{
    const struct reader reader = {.file = file};
    yaml_token_t token;
    struct extent extent = {0};
    resolve_path(&reader, TEXT("state"), state_dir, PATH_MAX);
    for (bool is_next = false, is_over = false; !is_over && yaml_parser_scan(parser, &token);
         yaml_token_delete(&token)) {
        extent_add(&extent, &token);
        is_over = token.type == YAML_STREAM_END_TOKEN || extent.depth > NESTING_LIMIT;
        if (token.type != YAML_SCALAR_TOKEN)
            continue;
        struct text text = text_trim(
            (struct text){(const char *)token.data.scalar.value, token.data.scalar.length});
        is_over = is_next && resolve_path(&reader, text, state_dir, PATH_MAX);
        is_next = text_equal(text, TEXT("state_dir"));
    }
}

bool config_find_state_dir(const char *path, char state_dir[PATH_MAX], struct failure *failure)
{
    struct user_file source;
    yaml_parser_t parser;
    if (!user_file_read_bytes(&source, path, SIZE_LIMIT, failure))
        return false;
    bool has_parser = parser_start(&parser, source.content);
    if (has_parser) {
        scan_for_state_dir(&parser, path, state_dir);
        yaml_parser_delete(&parser);
    }
    user_file_close(&source);
    return has_parser || fail(failure, "%s: out of memory", path);
}

void reader_close(struct reader *reader)
{
    yaml_document_delete(&reader->document);
}

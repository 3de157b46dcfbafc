#include "config/reader.h"

#include <errno.h>
#include <stdarg.h>
#include <sys/stat.h>

static bool load_document(struct reader *reader, yaml_parser_t *parser, yaml_document_t *document)
{
    if (yaml_parser_load(parser, document))
        return true;
    if (parser->error == YAML_READER_ERROR)
        return fail(reader->failure, "%s: %s at byte %zu: save the file as UTF-8", reader->file,
                    parser->problem, parser->problem_offset);
    return fail(reader->failure, "%s:%zu: not valid YAML: %s%s%s", reader->file,
                parser->problem_mark.line + 1, parser->problem ? parser->problem : "out of memory",
                parser->context ? " " : "", parser->context ? parser->context : "");
}

static bool load_only_document(struct reader *reader, yaml_parser_t *parser)
{
    if (!load_document(reader, parser, &reader->document))
        return false;
    yaml_document_t second;
    bool good = yaml_document_get_root_node(&reader->document)
                    ? load_document(reader, parser, &second)
                    : fail(reader->failure, "%s: the file is empty", reader->file);
    if (good) {
        if (yaml_document_get_root_node(&second))
            good = fail(reader->failure, "%s:%zu: a second YAML document starts here", reader->file,
                        second.start_mark.line + 1);
        yaml_document_delete(&second);
    }
    if (!good)
        reader_close(reader);
    return good;
}

bool reader_open(struct reader *reader, const char *file, struct config *config,
                 struct failure *failure)
{
    *reader = (struct reader){.file = file, .config = config, .failure = failure};
    struct stat status;
    if (stat(file, &status) == 0 && S_ISDIR(status.st_mode))
        return fail(failure, "%s: %s", file, strerror(EISDIR));
    FILE *input = fopen(file, "rbe");
    if (!input)
        return fail(failure, "%s: %s", file, strerror(errno));
    yaml_parser_t parser;
    bool loaded = yaml_parser_initialize(&parser) || fail(failure, "%s: out of memory", file);
    if (loaded) {
        yaml_parser_set_input_file(&parser, input);
        loaded = load_only_document(reader, &parser);
        yaml_parser_delete(&parser);
    }
    fclose(input);
    return loaded;
}

void reader_close(struct reader *reader)
{
    yaml_document_delete(&reader->document);
}

const yaml_node_t *reader_node(struct reader *reader, int index)
{
    return yaml_document_get_node(&reader->document, index);
}

static bool locate(const struct reader *reader, const yaml_node_t *node, const char *message,
                   struct failure *out)
{
    return fail(out, "%s:%zu: %s%s%s", reader->file, node->start_mark.line + 1, reader->path,
                reader->path[0] ? ": " : "", message);
}

bool reader_fail(struct reader *reader, const yaml_node_t *node, const char *format, ...)
{
    char message[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return locate(reader, node, message, reader->failure);
}

void reader_warn(struct reader *reader, const yaml_node_t *node, const char *message)
{
    struct config *config = reader->config;
    if (config->warning_count < CONFIG_WARNING_LIMIT)
        locate(reader, node, message, &config->warnings[config->warning_count++]);
}

struct text reader_text(const yaml_node_t *node)
{
    if (node->type != YAML_SCALAR_NODE)
        return TEXT("");
    return text_trim(
        (struct text){(const char *)node->data.scalar.value, node->data.scalar.length});
}

bool reader_refuse(struct reader *reader, const yaml_node_t *node, const char *what)
{
    char shown[120];
    struct builder builder = BUILDER_OVER(shown);
    put_printable(&builder, reader_text(node));
    if (!builder.length)
        return reader_fail(reader, node, "expected %s", what);
    return reader_fail(reader, node, "'%.*s' is not %s", TEXT_ARGUMENTS(builder_text(&builder)),
                       what);
}

bool reader_descend(struct reader *reader, struct text name, const yaml_node_t *node,
                    const struct key *key, void *field)
{
    size_t length = strlen(reader->path);
    snprintf(reader->path + length, sizeof reader->path - length, "%s%.*s", length ? "." : "",
             TEXT_ARGUMENTS(name));
    bool good = key->read(reader, node, key, field);
    reader->path[length] = 0;
    return good;
}

/* Levenshtein's, in any case. */
static size_t edit_distance(struct text typed, struct text name)
{
    size_t row[NAME_SIZE + 1];
    for (size_t j = 0; j <= name.length; j++)
        row[j] = j;
    for (size_t i = 0; i < typed.length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= name.length; j++) {
            size_t replaced = diagonal + (ascii_lower(typed.data[i]) != name.data[j - 1]);
            size_t shifted = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replaced < shifted ? replaced : shifted;
        }
    }
    return row[name.length];
}

static bool refuse_key(struct reader *reader, const yaml_node_t *name, const struct key *keys)
{
    char what[400];
    struct builder builder = {.data = what, .capacity = sizeof what - 1};
    const struct key *near = keys;
    while (near->name && edit_distance(reader_text(name), text_of(near->name)) > 2)
        near++;
    if (near->name) {
        PUT(&builder, "a known key. Did you mean '");
        put_string(&builder, near->name);
        PUT(&builder, "'?");
    }
    for (const struct key *key = keys; !near->name && key->name; key++) {
        put_string(&builder, key == keys ? "a known key. The keys here are " : ", ");
        put_string(&builder, key->name);
    }
    what[builder.length] = 0;
    return reader_refuse(reader, name, what);
}

/* The first pair with this name, or NULL. */
static const yaml_node_pair_t *pair_named(struct reader *reader, const yaml_node_t *mapping,
                                          struct text name)
{
    for (const yaml_node_pair_t *pair = mapping->data.mapping.pairs.start;
         pair < mapping->data.mapping.pairs.top; pair++)
        if (text_equal(reader_text(reader_node(reader, pair->key)), name))
            return pair;
    return NULL;
}

static bool check_names(struct reader *reader, const yaml_node_t *mapping, const struct key *keys)
{
    for (const yaml_node_pair_t *pair = mapping->data.mapping.pairs.start;
         pair < mapping->data.mapping.pairs.top; pair++) {
        const yaml_node_t *name = reader_node(reader, pair->key);
        const struct key *key = keys;
        while (key->name && !text_equal(reader_text(name), text_of(key->name)))
            key++;
        if (!key->name)
            return refuse_key(reader, name, keys);
        if (pair_named(reader, mapping, reader_text(name)) != pair)
            return reader_fail(reader, name, "'%s' is given twice", key->name);
    }
    return true;
}

bool read_section(struct reader *reader, const yaml_node_t *node, const struct key *section,
                  void *field)
{
    /* A section whose lines are all commented out is an empty scalar. */
    bool is_mapping = node->type == YAML_MAPPING_NODE;
    if (!is_mapping && (node->type != YAML_SCALAR_NODE || reader_text(node).length))
        return reader_refuse(reader, node, "a mapping of keys to values");
    if (is_mapping && !check_names(reader, node, section->detail))
        return false;
    for (const struct key *key = section->detail; key->name; key++) {
        const yaml_node_pair_t *pair =
            is_mapping ? pair_named(reader, node, text_of(key->name)) : NULL;
        if (!pair && key->required)
            return reader_fail(reader, node, "'%s' is missing", key->name);
        if (pair && !reader_descend(reader, text_of(key->name), reader_node(reader, pair->value),
                                    key, (char *)field + key->offset))
            return false;
    }
    return true;
}

bool reader_list(struct reader *reader, const yaml_node_t *node, const struct key *key,
                 read_item *item, void *field)
{
    bool is_list = node->type == YAML_SEQUENCE_NODE;
    const yaml_node_item_t *items = is_list ? node->data.sequence.items.start : NULL;
    size_t count = is_list ? (size_t)(node->data.sequence.items.top - items) : 1;
    if (count < key->minimum || count > key->maximum)
        return reader_fail(reader, node, "expected %u to %u values, not %zu", key->minimum,
                           key->maximum, count);
    for (unsigned i = 0; i < count; i++)
        if (!item(reader, is_list ? reader_node(reader, items[i]) : node, i, field))
            return false;
    return true;
}

bool read_items(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    return reader_list(reader, node, key, key->item, field);
}

bool reader_mapping(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    read_pair *pair, void *field)
{
    if (node->type != YAML_MAPPING_NODE)
        return reader_refuse(reader, node, key->detail);
    const yaml_node_pair_t *start = node->data.mapping.pairs.start,
                           *end = node->data.mapping.pairs.top;
    if (end - start > key->maximum)
        return reader_fail(reader, node, "there may be %u at most", key->maximum);
    size_t length = strlen(reader->path);
    bool good = true;
    for (const yaml_node_pair_t *one = start; good && one < end; one++) {
        const yaml_node_t *name = reader_node(reader, one->key);
        struct builder path = {reader->path, length, sizeof reader->path - 1, false};
        PUT(&path, ".");
        put_printable(&path, reader_text(name));
        reader->path[path.length] = 0;
        good = pair(reader, name, reader_node(reader, one->value), field);
    }
    reader->path[length] = 0;
    return good;
}

bool reader_number(struct reader *reader, const yaml_node_t *node, uint32_t minimum,
                   uint32_t maximum, uint32_t *number)
{
    if (text_to_number(reader_text(node), maximum, number) && *number >= minimum)
        return true;
    char what[64];
    snprintf(what, sizeof what, "a whole number from %u to %u", minimum, maximum);
    return reader_refuse(reader, node, what);
}

bool read_number(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    return reader_number(reader, node, key->minimum, key->maximum, field);
}

bool read_duration(struct reader *reader, const yaml_node_t *node, const struct key *key,
                   void *field)
{
    static const struct {
        const char *name;
        uint32_t milliseconds;
    } units[] = {{"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}};
    struct text text = reader_text(node);
    size_t digits = 0;
    while (digits < text.length && ascii_is_digit(text.data[digits]))
        digits++;
    for (size_t i = 0; i < LENGTH_OF(units); i++) {
        uint32_t amount, unit = units[i].milliseconds;
        if (text_equal_nocase(text_trim(text_skip(text, digits)), text_of(units[i].name)) &&
            text_to_number((struct text){text.data, digits}, key->maximum / unit, &amount) &&
            amount * unit >= key->minimum) {
            *(uint32_t *)field = amount * unit;
            return true;
        }
    }
    char what[96];
    snprintf(what, sizeof what, "a whole number of ms, s, m or h, from %ums to %us", key->minimum,
             key->maximum / 1000);
    return reader_refuse(reader, node, what);
}

bool reader_choice(struct reader *reader, const yaml_node_t *node, const char *const *names,
                   uint32_t *position)
{
    char what[400];
    struct builder builder = {.data = what, .capacity = sizeof what - 1};
    for (uint32_t i = 0; names[i]; i++) {
        if (text_equal_nocase(reader_text(node), text_of(names[i]))) {
            *position = i;
            return true;
        }
        put_string(&builder, i ? ", " : "one of ");
        put_string(&builder, names[i]);
    }
    what[builder.length] = 0;
    return reader_refuse(reader, node, what);
}

bool read_choice(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    return reader_choice(reader, node, key->detail, field);
}

bool read_flag(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    static const char *const names[] = {"false", "true", "no", "yes", "off", "on", NULL};
    uint32_t position = 0;
    (void)key;
    if (!reader_choice(reader, node, names, &position))
        return false;
    *(bool *)field = position % 2;
    return true;
}

bool read_unused(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    (void)field;
    reader_warn(reader, node, key->detail);
    return true;
}

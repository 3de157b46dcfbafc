#include "config/reader.h"

#include <stdarg.h>

#include "config/advice.h"
#include "config/schema.h"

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
    char message[768];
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

static struct text scalar_of(const yaml_node_t *node)
{
    if (node->type != YAML_SCALAR_NODE)
        return TEXT("");
    return text_trim(
        (struct text){(const char *)node->data.scalar.value, node->data.scalar.length});
}

bool reader_is_unquoted(const yaml_node_t *node)
{
    return node->type == YAML_SCALAR_NODE && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
}

static bool is_null(const yaml_node_t *node)
{
    struct text text = scalar_of(node);
    return reader_is_unquoted(node) &&
           (text_equal(text, TEXT("~")) || text_equal_nocase(text, TEXT("null")));
}

struct text reader_text(const yaml_node_t *node)
{
    return is_null(node) ? TEXT("") : scalar_of(node);
}

bool reader_refuse(struct reader *reader, const yaml_node_t *node, const char *what)
{
    char shown[120];
    struct builder builder = BUILDER_OVER(shown);
    put_printable(&builder, reader_text(node));
    if (!builder.length)
        return reader_fail(reader, node, "expected %s", what);
    const char *advice = pasted_character(reader_text(node));
    if (!advice)
        return reader_fail(reader, node, "'%.*s' is not %s", TEXT_ARGUMENTS(builder_text(&builder)),
                           what);
    const char *joint = text_holds(text_of(what), "?") ? " " : ". ";
    return reader_fail(reader, node, "'%.*s' is not %s%s%s", TEXT_ARGUMENTS(builder_text(&builder)),
                       what, joint, advice);
}

bool reader_is_folded(const yaml_node_t *node)
{
    struct text text = reader_text(node);
    return node->start_mark.line != node->end_mark.line && memchr(text.data, ' ', text.length);
}

/* Free text, such as a path, would take these as they stand, which nobody means. */
static bool check_value(struct reader *reader, const yaml_node_t *node)
{
    static const char *const starts[] = {"\u201c", "\u2018", "\u200b", NO_BREAK_SPACE};
    struct text text = scalar_of(node);
    if (!reader_is_unquoted(node))
        return true;
    if (is_null(node))
        return reader_fail(reader, node, "'%.*s' is YAML for no value. Give one, or remove the key",
                           TEXT_ARGUMENTS(text));
    bool pasted = text.length >= 2 && text_holds(text_skip(text, text.length - 2), NO_BREAK_SPACE);
    for (size_t i = 0; i < LENGTH_OF(starts); i++)
        pasted |= text_starts_with(text, text_of(starts[i]));
    return !pasted || reader_refuse(reader, node, "what it seems");
}

bool reader_descend(struct reader *reader, struct text name, const yaml_node_t *node,
                    const struct key *key, void *field)
{
    size_t length = strlen(reader->path);
    snprintf(reader->path + length, sizeof reader->path - length, "%s%.*s", length ? "." : "",
             TEXT_ARGUMENTS(name));
    bool good = (key->read == read_section || check_value(reader, node)) &&
                key->read(reader, node, key, field);
    reader->path[length] = 0;
    return good;
}

static bool check_name(struct reader *reader, const yaml_node_t *name)
{
    if (text_equal(reader_text(name), TEXT("<<")))
        return reader_fail(reader, name,
                           "'<<' merges nothing here. Write the keys out, or give an "
                           "alias as a key's whole value");
    return check_value(reader, name);
}

static bool refuse_key(struct reader *reader, const yaml_node_t *name, const struct key *keys)
{
    char what[560];
    struct builder builder = {.data = what, .capacity = sizeof what - 1};
    struct guess guess = {0};
    for (const struct key *key = keys; key->name; key++)
        guess_consider(&guess, reader_text(name), key->name);
    PUT(&builder, "a known key");
    bool has_home = schema_put_homes(&builder, reader_text(name));
    if (guess.name)
        put_guess(&builder, &guess);
    for (const struct key *key = keys; !has_home && !guess.name && key->name; key++) {
        put_string(&builder, key == keys ? ". The keys here are " : ", ");
        put_string(&builder, key->name);
    }
    what[builder.length] = 0;
    return reader_refuse(reader, name, what);
}

const yaml_node_pair_t *reader_pair(struct reader *reader, const yaml_node_t *mapping,
                                    struct text name)
{
    if (mapping->type != YAML_MAPPING_NODE)
        return NULL;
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
            return check_name(reader, name) && refuse_key(reader, name, keys);
        if (reader_pair(reader, mapping, reader_text(name)) != pair)
            return reader_fail(reader, name, "'%s' is given twice. Keep one", key->name);
    }
    return true;
}

bool reader_check_distinct(struct reader *reader, const yaml_node_t *mapping)
{
    const yaml_node_pair_t *pairs = mapping->data.mapping.pairs.start;
    for (size_t i = 0; i < reader_pair_count(mapping); i++) {
        const yaml_node_t *name = reader_node(reader, pairs[i].key);
        for (size_t earlier = 0; earlier < i; earlier++)
            if (text_equal_nocase(reader_text(name),
                                  reader_text(reader_node(reader, pairs[earlier].key))))
                return reader_fail(reader, name, "'%.*s' is given twice. Keep one",
                                   TEXT_ARGUMENTS(reader_text(name)));
    }
    return true;
}

static void *field_of(const struct reader *reader, const struct key *key, void *section)
{
    return (char *)(key->is_in_config ? reader->config : section) + key->offset;
}

/* A default is read as the file's value would be, from a document of its own. */
static bool read_preset(struct reader *reader, const struct key *key, void *field)
{
    yaml_parser_t parser;
    yaml_document_t preset;
    if (!yaml_parser_initialize(&parser))
        return fail(reader->failure, "out of memory");
    yaml_parser_set_input_string(&parser, (const unsigned char *)key->preset, strlen(key->preset));
    bool is_loaded = yaml_parser_load(&parser, &preset);
    yaml_parser_delete(&parser);
    if (!is_loaded)
        return fail(reader->failure, "out of memory");

    yaml_document_t file = reader->document;
    reader->document = preset;
    reader->is_in_preset = true;
    bool good = reader_descend(reader, text_of(key->name), yaml_document_get_root_node(&preset),
                               key, field);
    reader->is_in_preset = false;
    reader->document = file;
    yaml_document_delete(&preset);
    return good;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables of keys */
static bool take_preset(struct reader *reader, const struct key *key, void *field)
{
    if (key->preset)
        return read_preset(reader, key, field);
    if (key->keys && key->shape == SHAPE_SECTION)
        return reader_take_presets(reader, key->keys, field);
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables of keys */
bool reader_take_presets(struct reader *reader, const struct key *keys, void *field)
{
    for (const struct key *key = keys; key->name; key++)
        if (!take_preset(reader, key, field_of(reader, key, field)))
            return false;
    return true;
}

static bool refuse_section(struct reader *reader, const yaml_node_t *node)
{
    struct text text = reader_text(node);
    if (text_holds(text, ":") && !pasted_character(text))
        return reader_refuse(reader, node,
                             "a mapping of keys to values. Put a space after the colon");
    return reader_refuse(reader, node, "a mapping of keys to values");
}

bool read_section(struct reader *reader, const yaml_node_t *node, const struct key *section,
                  void *field)
{
    bool is_mapping = node->type == YAML_MAPPING_NODE;
    /* As is a section whose lines are all commented out. */
    bool is_empty = node->type == YAML_SCALAR_NODE && !reader_text(node).length;
    if (!is_mapping && !is_empty)
        return refuse_section(reader, node);
    if (is_mapping && !check_names(reader, node, section->keys))
        return false;

    for (const struct key *key = section->keys; key->name; key++) {
        const yaml_node_pair_t *pair = reader_pair(reader, node, text_of(key->name));
        void *place = field_of(reader, key, field);
        bool good;
        if (pair)
            good = reader_descend(reader, text_of(key->name), reader_node(reader, pair->value), key,
                                  place);
        else if (key->required)
            good = reader_fail(reader, node, "'%s' is missing", key->name);
        else
            good = take_preset(reader, key, place);
        if (!good)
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
    for (unsigned i = 0; i < count; i++) {
        const yaml_node_t *value = is_list ? reader_node(reader, items[i]) : node;
        if (!check_value(reader, value) || !item(reader, value, i, field))
            return false;
    }
    return true;
}

bool read_items(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    return reader_list(reader, node, key, key->item, field);
}

size_t reader_pair_count(const yaml_node_t *node)
{
    if (node->type != YAML_MAPPING_NODE)
        return 0;
    return (size_t)(node->data.mapping.pairs.top - node->data.mapping.pairs.start);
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
        const yaml_node_t *value = reader_node(reader, one->value);
        good = check_name(reader, name) && (is_null(value) || check_value(reader, value)) &&
               pair(reader, name, value, field);
    }
    reader->path[length] = 0;
    return good;
}

bool reader_number(struct reader *reader, const yaml_node_t *node, uint32_t minimum,
                   uint32_t maximum, uint32_t *number)
{
    struct text text = reader_text(node);
    if (text_starts_with(text, TEXT("+")))
        text = text_skip(text, 1);
    if (text_to_number(text, maximum, number) && *number >= minimum)
        return true;
    size_t digits = 0;
    while (digits < text.length && ascii_is_digit(text.data[digits]))
        digits++;
    char what[160];
    snprintf(what, sizeof what, "a whole number from %u to %u%s", minimum, maximum,
             digits && digits < text.length
                 ? ". Write decimal digits alone, with no 0x, exponent, separator or unit"
                 : "");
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

bool read_seconds(struct reader *reader, const yaml_node_t *node, const struct key *key,
                  void *field)
{
    if (!read_duration(reader, node, key, field))
        return false;
    return *(uint32_t *)field % 1000 == 0 ||
           reader_refuse(reader, node, "a whole number of seconds, which is all that SIP can say");
}

bool reader_choice(struct reader *reader, const yaml_node_t *node, const char *const *names,
                   uint32_t *position)
{
    char what[560];
    struct builder builder = {.data = what, .capacity = sizeof what - 1};
    struct guess guess = {0};
    for (uint32_t i = 0; names[i]; i++) {
        if (text_equal_nocase(reader_text(node), text_of(names[i]))) {
            *position = i;
            return true;
        }
        put_string(&builder, i ? ", " : "one of ");
        put_string(&builder, names[i]);
        guess_consider(&guess, reader_text(node), names[i]);
    }
    if (guess.name)
        put_guess(&builder, &guess);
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

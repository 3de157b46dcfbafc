#include "config/reader.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>

#define NO_BREAK_SPACE "\xc2\xa0"

/* The file's bytes, kept while it is parsed so that an error can show its line. */
struct source {
    char *data;
    size_t length;
    size_t unit; /* 2 for UTF-16 */
};

static bool holds(struct text text, const char *part)
{
    return memmem(text.data, text.length, part, strlen(part)) != NULL;
}

/* What a web page or a word processor leaves in a line that looks right; NULL for none. */
static const char *pasted_character(struct text text)
{
    static const struct {
        const char *bytes, *advice;
    } characters[] = {
        {NO_BREAK_SPACE, "It has a no-break space: type a plain one"},
        {"\u3000", "It has a full-width space: type a plain one"},
        {"\u200b", "It has a zero-width space: type it again"},
        {"\u201c", "It has typographic quotes: type plain ones"},
        {"\u2018", "It has typographic quotes: type plain ones"},
        {"\u2013", "It has a dash: type a hyphen"},
        {"\xef\xbc", "It has full-width characters: type it in ASCII"},
        {"\xef\xbd", "It has full-width characters: type it in ASCII"},
    };
    for (size_t i = 0; i < LENGTH_OF(characters); i++)
        if (holds(text, characters[i].bytes))
            return characters[i].advice;
    return NULL;
}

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
    if (content.length && holds(text_between(line.data, content.data), "\t"))
        return "Indent with spaces, not tabs";
    if (holds(content, "```"))
        return "Remove the Markdown fence";
    if (pasted_character(content))
        return pasted_character(content);
    if (holds(problem, "alias") || holds(content, "*"))
        return "Put a value that starts with * in quotes";
    if (holds(content, "]:"))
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
        if (holds(line, ":" NO_BREAK_SPACE) || text_starts_with(line, TEXT(NO_BREAK_SPACE))) {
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
    const char *advice = pasted_character(reader_text(node));
    return reader_fail(reader, node, "'%.*s' is not %s%s%s", TEXT_ARGUMENTS(builder_text(&builder)),
                       what,
                       !advice                     ? ""
                       : holds(text_of(what), "?") ? " "
                                                   : ". ",
                       advice ? advice : "");
}

static bool is_unquoted(const yaml_node_t *node)
{
    return node->type == YAML_SCALAR_NODE && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
}

static bool is_null(const yaml_node_t *node)
{
    struct text text = reader_text(node);
    return is_unquoted(node) &&
           (text_equal(text, TEXT("~")) || text_equal_nocase(text, TEXT("null")));
}

/* Free text, such as a path, would take these as they stand, which nobody means. */
static bool check_value(struct reader *reader, const yaml_node_t *node)
{
    static const char *const starts[] = {"\u201c", "\u2018", "\u200b", NO_BREAK_SPACE};
    struct text text = reader_text(node);
    if (!is_unquoted(node))
        return true;
    if (is_null(node))
        return reader_fail(reader, node, "'%.*s' is YAML for no value. Give one, or remove the key",
                           TEXT_ARGUMENTS(text));
    bool pasted = text.length >= 2 && holds(text_skip(text, text.length - 2), NO_BREAK_SPACE);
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

/* Levenshtein's, in any case. */
static size_t edit_distance(struct text typed, struct text name)
{
    size_t row[NAME_SIZE + 1];
    if (name.length > NAME_SIZE)
        return SIZE_MAX;
    for (size_t j = 0; j <= name.length; j++)
        row[j] = j;
    for (size_t i = 0; i < typed.length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= name.length; j++) {
            size_t replaced =
                diagonal + (ascii_lower(typed.data[i]) != ascii_lower(name.data[j - 1]));
            size_t shifted = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replaced < shifted ? replaced : shifted;
        }
    }
    return row[name.length];
}

struct guess {
    const char *name; /* NULL while none is near */
    size_t distance;
};

static void consider(struct guess *guess, struct text typed, const char *name)
{
    size_t distance = edit_distance(typed, text_of(name));
    if (distance <= 2 && 2 * distance <= typed.length &&
        (!guess->name || distance < guess->distance))
        *guess = (struct guess){name, distance};
}

static void put_guess(struct builder *builder, const struct guess *guess)
{
    PUT(builder, ". Did you mean '");
    put_string(builder, guess->name);
    PUT(builder, "'?");
}

/* Where keys belong, for one that has slipped into another section. It serves that advice alone:
 * most sections' tables are private to the functions that read them. */
static const struct {
    const char *section, *keys;
} homes[] = {
    {"", "node dataplane limits interfaces sip dns pcscf ibcf admin log"},
    {"node", "network state_dir"},
    {"dataplane", "workers cores hugepages spin buffers crypto parser"},
    {"limits", "phones pending_registrations emergency_callers transactions dialogs "
               "dialogs_per_phone message_memory connections stream_memory neighbours"},
    {"interfaces.NAME", "device addresses gateways vlan mtu queues sip_port authentication nat "
                        "access_type state_access_type tls"},
    {"sip", "large_requests tcp timers radio_timers failover_timeout health_checks ringing_timeout "
            "dialog_timeout"},
    {"sip.timers", "t1 t2 t4"},
    {"dns", "servers timeout"},
    {"admin", "http"},
    {"log", "format level"},
    {"pcscf", "access core next_hops exit_points atcf emergency core_prefixes route_mismatch "
              "nat_keep_alive lines ipsec reg_event restoration restoration_reason reveal users "
              "users_override_registrar priority session_timer sdp qos"},
    {"pcscf.ipsec", "algorithms server_port client_ports await_auth"},
    {"pcscf.emergency", "numbers partners networks prefixes next_hops allow_unregistered "
                        "within_registration through_scscf ask_to_register reason"},
    {"pcscf.qos", "rx n5 choose local_address timeout watchdog reconnect when_unavailable "
                  "retry_after signalling authorize_offers early_media_gates media mps_identifier"},
    {"pcscf.qos.rx", "peers origin_host origin_realm destination_realm"},
    {"pcscf.qos.n5", "servers through_scp listen notify_uri dnn"},
    {"ibcf", "inside outside next_hops emergency_hops inside_prefixes inside_domains numbers keys "
             "call_records session_timer priority peers"},
    {"ibcf.peers", "name interface sources certificate domains numbers numbers_file next_hops "
                   "trusted trusted_headers originating transit hide_topology hide_also reveal "
                   "default_privacy private_traffic private_network limits screening"},
};

/* False if the key has no home. */
static bool put_homes(struct builder *builder, struct text name)
{
    bool found = false;
    for (size_t i = 0; i < LENGTH_OF(homes); i++) {
        for (struct text rest = text_of(homes[i].keys); rest.length;) {
            if (!text_equal(text_split(&rest, ' '), name))
                continue;
            put_string(builder, found ? " or " : " here. It belongs ");
            put_string(builder, homes[i].section[0] ? "under " : "at the top level");
            put_string(builder, homes[i].section);
            found = true;
        }
    }
    return found;
}

static bool refuse_key(struct reader *reader, const yaml_node_t *name, const struct key *keys)
{
    char what[560];
    struct builder builder = {.data = what, .capacity = sizeof what - 1};
    struct guess guess = {0};
    for (const struct key *key = keys; key->name; key++)
        consider(&guess, reader_text(name), key->name);
    PUT(&builder, "a known key");
    bool has_home = put_homes(&builder, reader_text(name));
    if (guess.name)
        put_guess(&builder, &guess);
    for (const struct key *key = keys; !has_home && !guess.name && key->name; key++) {
        put_string(&builder, key == keys ? ". The keys here are " : ", ");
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
            return reader_fail(reader, name, "'%s' is given twice. Keep one", key->name);
    }
    return true;
}

bool read_section(struct reader *reader, const yaml_node_t *node, const struct key *section,
                  void *field)
{
    /* A section whose lines are all commented out is an empty scalar. */
    bool is_mapping = node->type == YAML_MAPPING_NODE;
    if (!is_mapping && (node->type != YAML_SCALAR_NODE || reader_text(node).length) &&
        !is_null(node))
        return reader_refuse(reader, node,
                             holds(reader_text(node), ":") && !pasted_character(reader_text(node))
                                 ? "a mapping of keys to values. Put a space after the colon"
                                 : "a mapping of keys to values");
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
        good = (is_null(value) || check_value(reader, value)) && pair(reader, name, value, field);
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
        consider(&guess, reader_text(node), names[i]);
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

#include <imsedge/base/csv_file.h>

#include <stdlib.h>

#include <csv.h>

#include <imsedge/base/builder.h>
#include <imsedge/base/user_file.h>
#include <imsedge/base/written_number.h>

#define SEPARATORS ",;\t|"

enum { ABSENT = CSV_CELL_LIMIT, UNNAMED = UINT16_MAX, HEADING_SIZE = 32 };

/* A place in the text. */
struct cursor {
    struct text rest;
    unsigned lines_read;
};

/* Where the wanted columns are. */
struct layout {
    char separator;
    unsigned header_line; /* 0 if there is no header */
    size_t width;         /* the cells that a row may have */
    size_t named;         /* how many of the columns the header names */
    size_t places[CSV_WANTED_LIMIT];
    const struct csv_column *missing, *doubled; /* a fault of the header, if it has one */
    struct cursor body;
};

/* One row, as libcsv gives it. */
struct record {
    unsigned line;
    bool is_comment;
    bool is_complete;
    size_t count; /* of its cells */
    size_t width; /* up to the last of them that is not empty */
    struct text cells[CSV_CELL_LIMIT];
    struct builder texts;
    char storage[CSV_ROW_LIMIT];
};

struct table {
    const struct csv_format *format;
    struct csv_parser parser;
    struct cursor cursor;
    bool has_trailing_comments;
    const char *problem; /* why there is no next record, unless the text has ended */
    struct record record;
};

struct text csv_unguarded(struct text cell)
{
    if (cell.length >= 3 && text_starts_with(cell, TEXT("=\"")) && text_end(cell)[-1] == '"')
        return text_trim(text_between(cell.data + 2, text_end(cell) - 1));
    if (!text_starts_with(cell, TEXT("'")))
        return cell;
    cell = text_skip(cell, 1);
    if (cell.length && text_end(cell)[-1] == '\'')
        cell.length--;
    return text_trim(cell);
}

static void take_cell(void *data, size_t length, void *context)
{
    struct record *record = context;
    struct text cell = text_trim((struct text){data, length});
    if (record->count < CSV_CELL_LIMIT)
        record->cells[record->count] = put_kept(&record->texts, cell);
    record->count++;
    if (cell.length)
        record->width = record->count;
}

static void end_record(int terminator, void *context)
{
    struct record *record = context;
    (void)terminator;
    record->is_complete = true;
}

static struct text cell_at(const struct record *record, size_t place)
{
    return place < record->width && place != ABSENT ? record->cells[place] : TEXT("");
}

/* What a spreadsheet puts in the place of a value starts with '#' too, and must not get lost. */
static bool is_comment(struct text line)
{
    static const char *const errors[] = {"#N/A",  "#REF!",   "#VALUE!", "#NAME?",
                                         "#NUM!", "#DIV/0!", "#NULL!",  "#ERROR!"};
    if (!text_starts_with(line, TEXT("#")))
        return false;
    for (size_t i = 0; i < LENGTH_OF(errors); i++)
        if (text_starts_with(line, text_of(errors[i])))
            return false;
    return true;
}

static struct text without_trailing_comment(struct text line)
{
    struct text before = text_split(&(struct text){line.data, line.length}, '#');
    return text_trim(before).length ? before : line;
}

static bool parse_line(struct table *table, struct text line)
{
    struct csv_parser *parser = &table->parser;
    struct record *record = &table->record;
    return csv_parse(parser, line.data, line.length, take_cell, end_record, record) ==
               line.length &&
           csv_parse(parser, "\n", 1, take_cell, end_record, record) == 1;
}

/* A quote in the middle of a cell is taken as it stands. But a cell that runs over a line's end is
 * held to RFC 4180, or a quote that was left open would swallow the rows up to the next one. */
static const char *parse_record(struct table *table, struct text line)
{
    struct record *record = &table->record;
    csv_set_opts(&table->parser, 0);
    for (size_t size = line.length + 1;; size += line.length + 1) {
        if (size > CSV_ROW_LIMIT)
            return "this row is longer than 64 KiB, or a quote in it is not closed";
        bool is_parsed = parse_line(table, line);
        if (!is_parsed && csv_error(&table->parser) != CSV_EPARSE)
            return "out of memory";
        if (is_parsed && record->is_complete)
            return record->width > CSV_CELL_LIMIT ? "this row has more than 1,024 cells" : NULL;
        if (!is_parsed || record->is_comment || !table->cursor.rest.length)
            return "a quote in this row is not closed";
        csv_set_opts(&table->parser, CSV_STRICT);
        line = text_take_line(&table->cursor.rest);
        table->cursor.lines_read++;
    }
}

/* Reads the next row that is not empty. False at the end, and if there is a problem. */
static bool next_record(struct table *table, bool wants_comments)
{
    struct record *record = &table->record;
    table->problem = NULL;
    while (table->cursor.rest.length) {
        struct text line = text_take_line(&table->cursor.rest);
        record->line = ++table->cursor.lines_read;
        record->is_comment = is_comment(text_trim(line));
        if (!text_trim(line).length || (record->is_comment && !wants_comments))
            continue;
        if (table->has_trailing_comments)
            line = without_trailing_comment(line);
        record->is_complete = false;
        record->count = record->width = 0;
        record->texts = BUILDER_OVER(record->storage);
        const char *problem = parse_record(table, line);
        if (!problem && record->width)
            return true;
        if (problem)
            csv_fini(&table->parser, NULL, NULL, NULL);
        if (problem && !record->is_comment) {
            table->problem = problem;
            return false;
        }
    }
    return false;
}

/* The letters and digits of a header's cell, in lower case, up to a remark in brackets. */
static struct text heading_of(struct text cell, struct builder *out)
{
    for (const char *at = cell.data; at < text_end(cell) && *at != '(' && *at != '['; at++) {
        char c = ascii_lower(*at);
        if (ascii_is_digit(c) || (c >= 'a' && c <= 'z'))
            put_text(out, (struct text){&c, 1});
    }
    return builder_text(out);
}

/* Which of the column's names the cell is, from 0; or UNNAMED. */
static unsigned rank_of_name(const struct csv_column *column, struct text cell)
{
    char storage[HEADING_SIZE];
    struct text heading = heading_of(cell, &BUILDER_OVER(storage)), names = text_of(column->names);
    for (unsigned rank = 0; names.length; rank++)
        if (text_equal(text_split(&names, '|'), heading))
            return rank;
    return UNNAMED;
}

/* The layout that the current record gives, if it is the header. */
static struct layout layout_from_record(const struct table *table, char separator)
{
    const struct record *record = &table->record;
    struct layout layout = {.separator = separator,
                            .header_line = record->line,
                            .width = record->count,
                            .body = table->cursor};
    for (size_t i = 0; i < table->format->column_count; i++) {
        const struct csv_column *column = &table->format->columns[i];
        unsigned best = UNNAMED, equals = 0;
        layout.places[i] = ABSENT;
        for (size_t place = 0; place < record->width; place++) {
            unsigned rank = rank_of_name(column, record->cells[place]);
            if (rank < best) {
                best = rank;
                equals = 0;
                layout.places[i] = place;
            }
            equals += rank == best;
        }
        if (best == UNNAMED && !column->is_optional && !layout.missing)
            layout.missing = column;
        if (best != UNNAMED && equals > 1)
            layout.doubled = column;
        layout.named += best != UNNAMED;
    }
    return layout;
}

/* A header may be commented out. A remark that merely mentions the columns is none. */
static bool may_be_header(const struct table *table, const struct layout *layout)
{
    if (!table->record.is_comment)
        return layout->named > 0;
    bool is_reordered = false;
    for (size_t i = 0; i < table->format->column_count; i++)
        is_reordered |= layout->places[i] != ABSENT && layout->places[i] != i;
    return layout->named >= 2 && (is_reordered || layout->places[0] == 0);
}

static bool is_better_header(const struct layout *one, const struct layout *other)
{
    if (one->named != other->named)
        return one->named > other->named;
    return one->width >= other->width;
}

/* Then it is no title, and to take a later row for the header would lose it. */
static bool starts_with_number(const struct record *record)
{
    struct text cell = csv_unguarded(record->cells[0]);
    if (text_starts_with(cell, TEXT("+")))
        return cell.length == 1 || ascii_is_digit(cell.data[1]);
    return text_is_digits(cell);
}

/* The header is the row that names the most columns, under whichever separator makes it do so. */
static void find_header(struct table *table, struct text text, struct layout *best)
{
    for (const char *separator = SEPARATORS; *separator; separator++) {
        struct layout found = {0};
        csv_set_delim(&table->parser, (unsigned char)*separator);
        table->cursor = (struct cursor){text, 0};
        for (unsigned titles = 0; titles <= CSV_TITLE_LIMIT && next_record(table, true);) {
            if (starts_with_number(&table->record))
                break;
            struct layout layout = layout_from_record(table, *separator);
            if (may_be_header(table, &layout) && is_better_header(&layout, &found))
                found = layout;
            if (table->record.is_comment)
                continue;
            if (found.header_line == table->record.line && !found.missing)
                break;
            titles++;
        }
        if (found.header_line && !is_better_header(best, &found))
            *best = found;
    }
}

/* With no header, the first row shows the separator. */
static struct layout layout_by_order(const struct csv_format *format, struct text text)
{
    struct layout layout = {.separator = SEPARATORS[0], .body = {text, 0}};
    struct text line = TEXT("");
    while (text.length && (!line.length || is_comment(line)))
        line = text_trim(text_take_line(&text));
    line = text_trim(without_trailing_comment(line));
    for (const char *separator = SEPARATORS; *separator; separator++) {
        if (memchr(line.data, *separator, line.length)) {
            layout.separator = *separator;
            break;
        }
    }
    for (size_t i = 0; i < format->column_count; i++)
        layout.places[i] = format->columns[i].needs_header ? ABSENT : layout.width++;
    return layout;
}

static bool repeats_header(const struct table *table, const struct layout *layout)
{
    for (size_t i = 0; i < table->format->column_count; i++) {
        struct text cell = cell_at(&table->record, layout->places[i]);
        if (layout->places[i] != ABSENT &&
            rank_of_name(&table->format->columns[i], cell) == UNNAMED)
            return false;
    }
    return layout->header_line;
}

/* Moves a column's flag from any cell that is not a wanted one into `cell`. */
static void take_flag(struct table *table, const struct layout *layout, const char *flag,
                      struct text *cell)
{
    struct record *record = &table->record;
    for (size_t place = 0; place < record->width; place++) {
        bool is_spare = text_equal_nocase(record->cells[place], text_of(flag));
        for (size_t i = 0; is_spare && i < table->format->column_count; i++)
            is_spare = layout->places[i] != place;
        if (is_spare) {
            *cell = record->cells[place];
            record->cells[place] = TEXT("");
        }
    }
}

static struct text best_name(const struct csv_column *column)
{
    return text_split(&(struct text){column->names, strlen(column->names)}, '|');
}

/* A cell too many may be half of one before it, and then the wanted ones have moved. */
static bool check_width(const struct table *table, const struct layout *layout,
                        struct failure *problem)
{
    size_t place = layout->width;
    while (place < table->record.width && !table->record.cells[place].length)
        place++;
    if (place >= table->record.width)
        return true;
    if (layout->header_line)
        return fail(problem,
                    "this row has more cells than the header on line %u. Put quotes around a cell "
                    "that holds the separator",
                    layout->header_line);
    return fail(problem,
                "this row has more than %zu %s. Put a header above the rows, with names like "
                "'%.*s'",
                layout->width, layout->width == 1 ? "cell" : "cells",
                TEXT_ARGUMENTS(best_name(table->format->columns)));
}

/* A spreadsheet's sum of a column of numbers would pass for one of them. */
static bool is_total(const struct record *record)
{
    static const struct csv_column total = {.names = "total|totals|subtotal|grandtotal|sum"};
    return rank_of_name(&total, record->cells[0]) != UNNAMED;
}

static bool read_row(struct table *table, const struct layout *layout, void *context,
                     struct failure *problem)
{
    const struct csv_format *format = table->format;
    if (is_total(&table->record))
        return fail(problem, "this row looks like a total. Remove it, or change its first cell");
    struct csv_row row = {.line = table->record.line, .has_header = layout->header_line};
    for (size_t i = 0; i < format->column_count; i++) {
        row.cells[i] = cell_at(&table->record, layout->places[i]);
        if (format->columns[i].flag && layout->places[i] == ABSENT)
            take_flag(table, layout, format->columns[i].flag, &row.cells[i]);
    }
    return check_width(table, layout, problem) && format->take_row(context, &row, problem);
}

static bool read_table(struct table *table, struct text text, const char *name, void *context,
                       struct failure *failure)
{
    struct layout layout = {0};
    find_header(table, text, &layout);
    if (layout.missing)
        return fail(failure, "%s:%u: the header has no column '%.*s'", name, layout.header_line,
                    TEXT_ARGUMENTS(best_name(layout.missing)));
    if (layout.doubled)
        return fail(failure, "%s:%u: the header has the column '%.*s' twice. Keep one", name,
                    layout.header_line, TEXT_ARGUMENTS(best_name(layout.doubled)));
    if (!layout.header_line)
        layout = layout_by_order(table->format, text);

    struct failure problem;
    csv_set_delim(&table->parser, (unsigned char)layout.separator);
    table->cursor = layout.body;
    table->has_trailing_comments = !layout.header_line || layout.width == 1;
    while (next_record(table, false))
        if (!repeats_header(table, &layout) && !read_row(table, &layout, context, &problem))
            return fail(failure, "%s:%u: %s", name, table->record.line, problem.message);
    return !table->problem || fail(failure, "%s:%u: %s", name, table->record.line, table->problem);
}

bool csv_text_read(struct text text, const char *name, const struct csv_format *format,
                   void *context, struct failure *failure)
{
    struct table *table = calloc(1, sizeof *table);
    if (!table)
        return fail(failure, "%s: out of memory", name);
    table->format = format;
    csv_init(&table->parser, 0);
    csv_set_blk_size(&table->parser, CSV_ROW_LIMIT);
    bool good = read_table(table, text, name, context, failure);
    csv_free(&table->parser);
    explicit_bzero(table, sizeof *table);
    free(table);
    return good;
}

bool csv_file_read(const char *path, const struct csv_format *format, void *context,
                   struct failure *failure)
{
    struct user_file file;
    if (!user_file_read_text(&file, path, CSV_FILE_LIMIT, failure))
        return false;
    bool good = csv_text_read(file.content, path, format, context, failure);
    user_file_close(&file);
    return good;
}

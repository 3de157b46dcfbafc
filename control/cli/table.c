#include "cli/table.h"

#include <stdlib.h>
#include <string.h>

#include <libsmartcols.h>

enum { ROWS_PER_BATCH = 1000 };

static void require_memory(bool has_it)
{
    if (has_it)
        return;
    fputs("imsedge: out of memory\n", stderr);
    exit(EXIT_FAILURE);
}

struct table table_start(const struct column *columns, bool has_headings)
{
    struct libscols_table *cells = scols_new_table();
    require_memory(cells);
    /* Otherwise it would cut cells to fit the window. */
    scols_table_set_termforce(cells, SCOLS_TERMFORCE_NEVER);
    for (const struct column *column = columns; column->heading; column++) {
        int flags = column->is_right_aligned ? SCOLS_FL_RIGHT : 0;
        require_memory(scols_table_new_column(cells, column->heading, column->width, flags));
    }
    return (struct table){columns, cells, has_headings};
}

static void write_value(FILE *out, const json_t *value)
{
    if (json_is_boolean(value))
        fputs(json_is_true(value) ? "yes" : "no", out);
    else if (json_is_integer(value))
        fprintf(out, "%lld", json_integer_value(value));
    else if (json_string_length(value))
        fputs(json_string_value(value), out);
    else
        fputc('-', out);
}

/* The caller frees it. */
static char *text_of_value(const json_t *value)
{
    char *text = NULL;
    size_t length;
    FILE *out = open_memstream(&text, &length);
    require_memory(out);
    if (!json_array_size(value))
        write_value(out, value);
    for (size_t i = 0; i < json_array_size(value); i++) {
        if (i)
            fputc(' ', out);
        write_value(out, json_array_get(value, i));
    }
    require_memory(fclose(out) == 0);
    return text;
}

static void print_batch(struct table *table)
{
    scols_table_enable_noheadings(table->cells, !table->owes_headings);
    scols_print_table(table->cells);
    scols_table_remove_lines(table->cells);
    table->owes_headings = false;
}

void table_add(struct table *table, const json_t *row)
{
    struct libscols_line *line = scols_table_new_line(table->cells, NULL);
    require_memory(line);
    for (size_t i = 0; table->columns[i].heading; i++) {
        const struct column *column = &table->columns[i];
        json_t *value = column->compute ? column->compute(row)
                                        : json_incref(json_object_get(row, column->member));
        scols_line_refer_data(line, i, text_of_value(value));
        json_decref(value);
    }
    if (scols_table_get_nlines(table->cells) == ROWS_PER_BATCH)
        print_batch(table);
}

/* The library prints no headings over no rows, so they go as a row. */
static void add_headings_as_row(struct table *table)
{
    struct libscols_line *line = scols_table_new_line(table->cells, NULL);
    require_memory(line);
    for (size_t i = 0; table->columns[i].heading; i++)
        require_memory(scols_line_set_data(line, i, table->columns[i].heading) == 0);
    table->owes_headings = false;
}

void table_end(struct table *table)
{
    if (table->owes_headings && scols_table_is_empty(table->cells))
        add_headings_as_row(table);
    if (!scols_table_is_empty(table->cells))
        print_batch(table);
    scols_unref_table(table->cells);
}

void table_print(const struct column *columns, const json_t *rows)
{
    struct table table = table_start(columns, true);
    for (size_t i = 0; i < json_array_size(rows); i++)
        table_add(&table, json_array_get(rows, i));
    table_end(&table);
}

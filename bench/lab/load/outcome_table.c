#include "lab/load/outcome_table.h"

#include <libsmartcols.h>

#include "lab/base/tally.h"

enum {
    FIRST_OUTCOME = 2,
    MEDIAN = FIRST_OUTCOME + OUTCOME_COUNT,
    TAIL,
    COLUMN_COUNT,
    CELL_SIZE = 32
};

static bool add_columns(struct libscols_table *table)
{
    const char *titles[COLUMN_COUNT] = {"scenario",
                                        "offered", [MEDIAN] = "p50, ms", [TAIL] = "p99, ms"};
    memcpy(titles + FIRST_OUTCOME, outcome_names, sizeof outcome_names);
    for (size_t column = 0; column < COLUMN_COUNT; column++)
        if (!scols_table_new_column(table, titles[column], 0, column ? SCOLS_FL_RIGHT : 0))
            return false;
    return true;
}

static bool add_row(struct libscols_table *table, const char *name, const json_t *tally)
{
    const json_t *latency = json_object_get(tally, "latency_us");
    char cells[COLUMN_COUNT][CELL_SIZE];
    snprintf(cells[0], CELL_SIZE, "%s", name);
    snprintf(cells[1], CELL_SIZE, "%lld", count_at(tally, "offered"));
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        snprintf(cells[FIRST_OUTCOME + i], CELL_SIZE, "%lld", count_at(tally, outcome_names[i]));
    snprintf(cells[MEDIAN], CELL_SIZE, "%.2f", (double)count_at(latency, "p50") / 1000);
    snprintf(cells[TAIL], CELL_SIZE, "%.2f", (double)count_at(latency, "p99") / 1000);

    struct libscols_line *line = scols_table_new_line(table, NULL);
    if (!line)
        return false;
    for (size_t column = 0; column < COLUMN_COUNT; column++)
        if (scols_line_set_data(line, column, cells[column]) != 0)
            return false;
    return true;
}

static bool print_rows(struct libscols_table *table, json_t *tallies)
{
    const char *name;
    json_t *tally;
    /* A narrow terminal must not cut a number. */
    scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER);
    scols_table_set_column_separator(table, "  ");
    if (!add_columns(table))
        return false;
    json_object_foreach (tallies, name, tally)
        if (!add_row(table, name, tally))
            return false;
    return scols_print_table(table) == 0;
}

void outcome_table_print(json_t *tallies)
{
    struct libscols_table *table = scols_new_table();
    if (!table || !print_rows(table, tallies))
        fputs("imsedge-lab: the table of outcomes could not be printed\n", stderr);
    scols_unref_table(table);

    const char *name;
    json_t *tally;
    json_object_foreach (tallies, name, tally) {
        const char *failure = json_string_value(json_object_get(tally, "first_failure"));
        if (failure)
            printf("The first failure of %s: %s\n", name, failure);
    }
}

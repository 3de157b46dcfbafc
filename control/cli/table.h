/* Tables for a terminal, from JSON, laid out by libsmartcols. That writes control characters and
 * bytes that are not ASCII as \xNN, so no cell can steer the terminal. The program ends if memory
 * is short. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include <jansson.h>

/* A list of them ends with one that has no heading. */
struct column {
    const char *heading;
    unsigned width;     /* the least; it grows with its cells */
    const char *member; /* of a row's object */
    /* In the place of `member`: makes a new value from the row's object. */
    json_t *(*compute)(const json_t *row);
    bool is_right_aligned;
};

struct table {
    const struct column *columns;
    struct libscols_table *cells;
    bool owes_headings;
};

struct table table_start(const struct column *columns, bool has_headings);
/* A flag is shown as yes or no, a list with spaces, and what is missing or empty as "-". Rows are
 * printed a thousand at a time, so a list of any length takes little memory. */
void table_add(struct table *table, const json_t *row);
/* Prints the rest, and frees the table. */
void table_end(struct table *table);

/* All three, with headings, for an array of objects. */
void table_print(const struct column *columns, const json_t *rows);

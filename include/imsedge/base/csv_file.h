/* Tables as spreadsheets, databases and people write them, read by their header's names.
 *
 * Cells are divided by commas, semicolons, tabs or bars, and may be quoted as in RFC 4180. Rows
 * above the header are a title. Empty rows, a repeated header, columns that nobody asks for and
 * lines that start with '#' are passed over. A file with no header has the wanted columns in their
 * order. There, and in a table of one column, a '#' starts a comment anywhere. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/text.h>

enum {
    CSV_FILE_LIMIT = 512 << 20, /* bytes */
    CSV_ROW_LIMIT = 1 << 16,    /* bytes */
    CSV_CELL_LIMIT = 1024,      /* in a row, up to the last that is not empty */
    CSV_TITLE_LIMIT = 100,      /* rows above the header */
    CSV_WANTED_LIMIT = 16,
};

struct csv_column {
    /* What a header may call it, best first and divided by '|', in lower case. A header's case,
     * spaces, punctuation and remarks in brackets do not count. */
    const char *names;
    bool is_optional;  /* the header need not have it */
    bool needs_header; /* a file without a header does not have it. Such columns come last */
    const char *flag;  /* or NULL: a word that is taken for this column in any spare cell */
};

struct csv_row {
    unsigned line; /* on which it starts, from 1 */
    bool has_header;
    struct text cells[CSV_WANTED_LIMIT]; /* as the columns are ordered; trimmed, and maybe empty */
};

/* The cells last until it returns. To refuse the row, it says why in `problem` and returns false.
 */
typedef bool csv_row_taker(void *context, const struct csv_row *row, struct failure *problem);

struct csv_format {
    const struct csv_column *columns; /* the first one holds numbers */
    size_t column_count;
    csv_row_taker *take_row;
};

/* Gives each row of the file to the format's taker, at a cost that is linear in the file's size.
 * A failure names the file and the line. Unless the taker does so, it quotes nothing of the file.
 */
bool csv_file_read(const char *path, const struct csv_format *format, void *context,
                   struct failure *failure);
/* The same for a text that has been read. `name` stands for it in a failure. */
bool csv_text_read(struct text text, const char *name, const struct csv_format *format,
                   void *context, struct failure *failure);

/* A cell without what keeps a spreadsheet from taking it for a number: ="0123" or '0123. */
struct text csv_unguarded(struct text cell);

/* A table of any bytes: its rows come in the order of their lines, and a failure has a line. */
#include <imsedge/base/csv_file.h>
#include <imsedge/base/written_number.h>

#include "fuzz.h"

static const struct csv_column columns[] = {
    {.names = "prefix|code"},
    {.names = "peer", .is_optional = true},
    {.names = "barred", .is_optional = true, .needs_header = true, .flag = "barred"},
};

static bool check_row(void *context, const struct csv_row *row, struct failure *problem)
{
    unsigned *last_line = context;
    (void)problem;
    REQUIRE(row->line > *last_line);
    *last_line = row->line;
    for (size_t i = 0; i < LENGTH_OF(columns); i++) {
        struct written_number number;
        REQUIRE(text_equal(row->cells[i], text_trim(row->cells[i])));
        if (!written_number_read(row->cells[i], &number))
            REQUIRE(text_is_digits(text_of(number.digits)) || (number.has_plus && !*number.digits));
    }
    return true;
}

void fuzz_csv(struct text input)
{
    static const struct csv_format format = {columns, LENGTH_OF(columns), check_row};
    struct failure failure;
    unsigned last_line = 0;
    uint32_t line = 0;
    struct text text = copy_of(input, 0);
    if (!csv_text_read(text, "", &format, &last_line, &failure)) {
        struct text message = text_skip(text_of(failure.message), 1);
        REQUIRE(text_to_number(text_split(&message, ':'), UINT32_MAX, &line) && line > last_line);
    }
    copy_free(text);
}

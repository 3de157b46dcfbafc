/* The CSV reader, and the lab's subscriber file on top of it. */
#include <stdlib.h>
#include <unistd.h>

#include <imsedge/base/builder.h>
#include <imsedge/base/csv_file.h>

#include "lab/base/subscribers.h"
#include "unit.h"

static const struct csv_column columns[] = {{.names = "prefix|code"}, {.names = "peer"}};

static bool note_row(void *out, const struct csv_row *row, struct failure *problem)
{
    (void)problem;
    put_number(out, row->line);
    for (size_t i = 0; i < LENGTH_OF(columns); i++) {
        PUT(out, "<");
        put_text(out, row->cells[i]);
        PUT(out, ">");
    }
    return true;
}

/* Each row's line and cells, or the failure. */
static struct text rows_of(struct text text)
{
    static const struct csv_format format = {columns, LENGTH_OF(columns), note_row};
    static char storage[1 << 14];
    static struct failure failure;
    struct builder out = BUILDER_OVER(storage);
    if (!csv_text_read(text, "f", &format, &out, &failure))
        return text_of(failure.message);
    return builder_text(&out);
}

static void table_is_read_by_its_header_or_refused_with_its_line(void)
{
    static const char *const cases[][2] = {
        {"", ""},
        {"33,a\n44,b", "1<33><a>2<44><b>"},
        {"# a \"note, 'b\n33;a # one; \"two\n\n44;b\r55;c\r\n", "2<33><a>4<44><b>5<55><c>"},
        {"Peer\tRate\t PREFIX \na\t\t33\n\t\t44\n", "2<33><a>3<44><>"},
        {"Prefix (E.164)|Peer\n33|a,b;c", "2<33><a,b;c>"},
        {"sep=;\nPrefix list, 2026;;\n;;\npeer;prefix;\n#1;2\na #1;33;\n;;\n", "6<33><a #1>"},
        {"Prefix\n\nprefix,peer\n33,a\nprefix,peer\n44,b", "4<33><a>6<44><b>"},
        {"code,prefix,peer\nFR,33,a", "2<33><a>"},
        {"\"a\nb\",prefix,peer\n\"c,\n\n# \"\"d\"\"\",\"33\",a\n5\" x,44,b", "3<33><a>6<44><b>"},
        {"# peer,prefix\na,33", "2<33><a>"},
        {"# Columns: prefix,peer\n33,a", "2<33><a>"},
        {"prefix,peer\n#N/A,a", "2<#N/A><a>"},
        {"33,a\nprefix,peer\n44,b", "1<33><a>2<prefix><peer>3<44><b>"},
        {"\nprefix,carrier\n33,a", "f:2: the header has no column 'peer'"},
        {"prefix,peer,Prefix\n", "f:1: the header has the column 'prefix' twice. Keep one"},
        {"prefix,peer\n33,\"a\n44,b\n", "f:2: a quote in this row is not closed"},
        {"prefix,peer\n33,\"a\n44,\"b\"\n", "f:2: a quote in this row is not closed"},
        {"name,prefix,peer\nKorea, South,82,a",
         "f:2: this row has more cells than the header on line 1. Put quotes around a cell that "
         "holds the separator"},
        {"33,a,b", "f:1: this row has more than 2 cells. Put a header above the rows, with names "
                   "like 'prefix'"},
    };
    for (size_t i = 0; i < LENGTH_OF(cases); i++)
        ASSERT_TEXT(rows_of(text_of(cases[i][0])), cases[i][1]);
}

static void row_has_limits(void)
{
    static char storage[2 * CSV_ROW_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    PUT(&out, "33,");
    memset(builder_claim(&out, CSV_CELL_LIMIT), ',', CSV_CELL_LIMIT);
    ASSERT_TEXT(rows_of(builder_text(&out)), "1<33><>");
    PUT(&out, "x");
    ASSERT_TEXT(rows_of(builder_text(&out)), "f:1: this row has more than 1,024 cells");
    memset(builder_claim(&out, CSV_ROW_LIMIT), 'x', CSV_ROW_LIMIT);
    ASSERT_TEXT(rows_of(builder_text(&out)),
                "f:1: this row is longer than 64 KiB, or a quote in it is not closed");
}

/* A cell of random pieces, as RFC 4180 writes it and as it is meant. Returns its line ends. */
static unsigned put_random_cell(uint64_t *state, struct builder *file, struct builder *meant)
{
    static const char *const pieces[] = {"a", "7", " ", ",", ";", "\t", "|", "#", "\"", "\n", "é"};
    unsigned lines = 0;
    PUT(file, "\"<");
    PUT(meant, "<<");
    for (unsigned left = draw_below(state, 6); left; left--) {
        const char *piece = pieces[draw_below(state, LENGTH_OF(pieces))];
        put_string(file, piece[0] == '"' ? "\"\"" : piece);
        put_string(meant, piece);
        lines += piece[0] == '\n';
    }
    PUT(file, ">\"");
    PUT(meant, ">>");
    return lines;
}

static void what_is_written_by_the_rules_is_read_back(void)
{
    static const char *const line_ends[] = {"\n", "\r\n", "\r"};
    uint64_t state = 1;
    for (unsigned round = 0; round < 300; round++) {
        char storage[3][4096] = {0}, separator = ",;\t|"[draw_below(&state, 4)];
        struct builder file = BUILDER_OVER(storage[0]), meant = BUILDER_OVER(storage[1]),
                       ignored = BUILDER_OVER(storage[2]);
        const char *line_end = line_ends[draw_below(&state, LENGTH_OF(line_ends))];
        file.length = (size_t)sprintf(file.data, "Rates; a, b%snote%cprefix%cpeer", line_end,
                                      separator, separator);
        for (unsigned line = 3, rows = draw_below(&state, 9); rows; rows--, line++) {
            put_string(&file, line_end);
            put_number(&meant, line);
            line += put_random_cell(&state, &file, &ignored);
            for (size_t i = 0; i < LENGTH_OF(columns); i++) {
                put_text(&file, (struct text){&separator, 1});
                line += put_random_cell(&state, &file, &meant);
            }
        }
        ASSERT_TEXT(rows_of(builder_text(&file)), meant.data);
    }
}

#define IMSI "001010000000001"
#define K "465b5ce8b199b49faa5f0a2ee238a6bc"
#define OPC "cd63cb71954a9f4e48a5994e37a02baf"
#define KEYS K "," OPC
#define HEADER "imsi,msisdn,k,opc\n"
#define ONE IMSI " +15550001 " K " " OPC

/* The subscribers of a file with this content, or the failure from its line on. */
static struct text subscribers_in(struct text content)
{
    static char storage[1024];
    static struct failure failure;
    char path[] = "/tmp/imsedge-subscribers-XXXXXX";
    int file = mkstemp(path);
    CU_ASSERT_FATAL(write(file, content.data, content.length) == (ssize_t)content.length);
    close(file);
    struct subscribers subscribers = {0};
    struct builder out = BUILDER_OVER(storage);
    bool is_loaded = subscribers_load(&subscribers, path, &failure);
    for (const struct subscriber *one = subscribers.list;
         one < subscribers.list + subscribers.count; one++) {
        out.length += (size_t)sprintf(storage + out.length, "%s %s ", one->imsi, one->msisdn);
        put_hex(&out, one->secret.k, 16);
        PUT(&out, " ");
        put_hex(&out, one->secret.opc, 16);
        put_string(&out, one->barred ? " barred" : "");
    }
    subscribers_destroy(&subscribers);
    unlink(path);
    return is_loaded ? builder_text(&out) : text_of(failure.message + strlen(path));
}

static void subscriber_is_the_same_however_the_file_is_written(void)
{
    static const char *const cases[][2] = {
        {IMSI ",+15550001," KEYS, ONE},
        {"# SIMs\r" IMSI ";15550001;" K ";" OPC ";Barred\r", ONE " barred"},
        {"\ufeff" HEADER IMSI ",0015550001," KEYS ",barred\r\n", ONE " barred"},
        {"OPc,Ki,MSISDN,IMSI\n" OPC "," K ",+1 (555) 000-1," IMSI, ONE},
        {"# imsi,msisdn,opc,k\n" IMSI ",+15550001," OPC "," K, ONE},
        {"Our SIMs\n\nname\timsi\tmsisdn\tk\top\topc\n\"Doe\tJ\"\t" IMSI "\t+15550001\t" K "\t" K
         "\t" OPC,
         ONE},
        {HEADER "=\"" IMSI "\",'+15550001,'" K ",\"=\"\"" OPC "\"\"\"", ONE},
        {"barred," HEADER "TRUE," IMSI ",+15550001," KEYS, ONE " barred"},
        {"barred," HEADER "no," IMSI ",+15550001," KEYS, ONE},
        {"status," HEADER "barred," IMSI ",+15550001," KEYS, ONE " barred"},
        {"status," HEADER "active," IMSI ",+15550001," KEYS, ONE},
    };
    for (size_t i = 0; i < LENGTH_OF(cases); i++)
        ASSERT_TEXT(subscribers_in(text_of(cases[i][0])), cases[i][1]);
}

static void mangled_subscriber_is_refused_with_its_line_and_without_its_keys(void)
{
    static const char *const cases[][2] = {
        {HEADER "1010000000001,+15550001," KEYS, ":2: the IMSI"},
        {HEADER "2.62011E+14,+15550001," KEYS, ":2: the IMSI"},
        {HEADER ",," KEYS, ":2: the IMSI"},
        {KEYS "," IMSI ",+15550001", ":1: the IMSI"},
        {HEADER IMSI ",1.56E+07," KEYS, ":2: the MSISDN cannot be read: a spreadsheet"},
        {HEADER IMSI ",15550001.0," KEYS, ":2: the MSISDN"},
        {HEADER IMSI ",-15550001," KEYS, ":2: the MSISDN"},
        {HEADER IMSI ",030555," KEYS, ":2: the MSISDN must start with its country code"},
        {HEADER IMSI "," KEYS, ":2: the MSISDN"},
        {HEADER IMSI ",+15550001,1.11111E+31," OPC, ":2: K must be"},
        {HEADER IMSI ",+15550001," K ",12345678901234500000000000000000",
         ":2: a spreadsheet has rounded OPc"},
        {HEADER IMSI ",+15550001," K, ":2: OPc must be"},
        {IMSI ",+15550001," KEYS "," K, ":1: the column 'barred'"},
        {HEADER IMSI ",+15550001," KEYS ",bared", ":2: this row has more cells"},
        {"imsi,msisdn,k,op\n" IMSI ",+15550001," KEYS, ":1: the header has no column 'opc'"},
        {HEADER IMSI ",+1," KEYS "\nimsi,msisdn,opc,k", ":3: the IMSI"},
        {HEADER IMSI ",+1," KEYS "\n" IMSI ",+2," KEYS, ":3: this IMSI or MSISDN is on an earlier"},
        {HEADER "\r\n# caf\xe9\n", ":3: this is not text in UTF-8"},
        {HEADER, ": it lists no subscriber"},
    };
    for (size_t i = 0; i < LENGTH_OF(cases); i++) {
        struct text message = subscribers_in(text_of(cases[i][0]));
        ASSERT_TEXT(((struct text){message.data, strlen(cases[i][1])}), cases[i][1]);
        CU_ASSERT_FALSE(text_holds_nocase(message, TEXT("465b")) ||
                        text_holds_nocase(message, TEXT("cd63")));
    }
}

SUITE(csv, TEST(table_is_read_by_its_header_or_refused_with_its_line), TEST(row_has_limits),
      TEST(what_is_written_by_the_rules_is_read_back),
      TEST(subscriber_is_the_same_however_the_file_is_written),
      TEST(mangled_subscriber_is_refused_with_its_line_and_without_its_keys));

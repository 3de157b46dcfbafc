#include "lab/base/subscribers.h"

#include <stdio.h>

#include <openssl/rand.h>

#include <imsedge/base/csv_file.h>
#include <imsedge/base/pool.h>
#include <imsedge/base/written_number.h>

static bool prepare(struct subscribers *subscribers, uint32_t capacity, struct failure *failure)
{
    subscribers->list = region_reserve(SUBSCRIBER_LIMIT * sizeof *subscribers->list);
    return (subscribers->list && index_table_init(&subscribers->by_number, 2 * capacity) &&
            RAND_bytes(subscribers->key.secret, sizeof subscribers->key.secret) == 1) ||
           fail(failure, "no memory for the subscribers");
}

void subscribers_destroy(struct subscribers *subscribers)
{
    index_table_destroy(&subscribers->by_number);
    region_release(subscribers->list, SUBSCRIBER_LIMIT * sizeof *subscribers->list);
}

int subscribers_find(const struct subscribers *subscribers, struct text number)
{
    struct index_search search =
        index_table_search(&subscribers->by_number, fingerprint_text(&subscribers->key, 0, number));
    for (uint32_t index; (index = index_search_next(&search));) {
        const struct subscriber *subscriber = &subscribers->list[index - 1];
        if (text_equal(number, text_of(subscriber->imsi)) ||
            text_equal(number, text_of(subscriber->msisdn)))
            return (int)index - 1;
    }
    return -1;
}

static void add(struct subscribers *subscribers, const struct subscriber *subscriber)
{
    subscribers->list[subscribers->count++] = *subscriber;
    const char *numbers[] = {subscriber->imsi, subscriber->msisdn};
    for (size_t i = 0; i < LENGTH_OF(numbers); i++)
        index_table_insert(&subscribers->by_number,
                           fingerprint_text(&subscribers->key, 0, text_of(numbers[i])),
                           subscribers->count);
}

bool subscribers_generate(struct subscribers *subscribers, uint32_t count, struct failure *failure)
{
    struct subscriber subscriber = {0};
    text_to_bytes(TEXT("465b5ce8b199b49faa5f0a2ee238a6bc"), subscriber.secret.k, 16);
    text_to_bytes(TEXT("cd63cb71954a9f4e48a5994e37a02baf"), subscriber.secret.opc, 16);
    if (!prepare(subscribers, count, failure))
        return false;
    for (uint32_t i = 0; i < count; i++) {
        snprintf(subscriber.imsi, NUMBER_SIZE, "00101%010u", 101 + i);
        snprintf(subscriber.msisdn, NUMBER_SIZE, "+1555%07u", 100101 + i);
        add(subscribers, &subscriber);
    }
    return true;
}

enum column { IMSI, MSISDN, K, OPC, BARRED };

static const struct csv_column columns[] = {
    [IMSI] = {.names = "imsi"},
    [MSISDN] = {.names = "msisdn|phonenumber|phone|number"},
    [K] = {.names = "k|ki|key"},
    [OPC] = {.names = "opc"},
    [BARRED] = {.names = "barred", .is_optional = true, .flag = "barred"},
};

static bool read_imsi(struct text cell, char imsi[NUMBER_SIZE], struct failure *problem)
{
    struct text digits = csv_unguarded(cell);
    if (!text_is_imsi(digits))
        return fail(problem, "the IMSI must be 14 or 15 digits. A spreadsheet rounds it and drops "
                             "leading zeros, unless the column is text");
    memcpy(imsi, digits.data, digits.length);
    return true;
}

static bool read_msisdn(struct text cell, char msisdn[NUMBER_SIZE], struct failure *problem)
{
    struct written_number number;
    const char *fault = written_number_read(cell, &number);
    if (fault)
        return fail(problem, "the MSISDN cannot be read: %s", fault);
    const char *digits = written_number_international(&number);
    if (!digits)
        digits = number.digits;
    if (!digits[0] || digits[0] == '0')
        return fail(problem, "the MSISDN must start with its country code");
    stpcpy(stpcpy(msisdn, "+"), digits);
    return true;
}

/* A spreadsheet takes a key with no letters for a number, and keeps 15 of its digits. */
static bool is_rounded(struct text key)
{
    return text_is_digits(key) && !text_starts_with(text_skip(key, 12), TEXT("000")) &&
           text_equal(text_skip(key, 15), TEXT("00000000000000000"));
}

static bool read_key(struct text cell, const char *name, uint8_t key[16], struct failure *problem)
{
    struct text digits = csv_unguarded(cell);
    if (!text_to_bytes(digits, key, 16))
        return fail(problem, "%s must be 32 hexadecimal digits, in a column that is text", name);
    if (is_rounded(digits))
        return fail(problem, "a spreadsheet has rounded %s. Format the column as text", name);
    return true;
}

static bool is_among(struct text word, struct text words)
{
    while (words.length)
        if (text_equal_nocase(word, text_split(&words, ' ')))
            return true;
    return false;
}

static bool read_barring(struct text cell, bool *barred, struct failure *problem)
{
    *barred = is_among(cell, TEXT("barred yes true 1"));
    return *barred || !cell.length || is_among(cell, TEXT("no false 0")) ||
           fail(problem, "the column 'barred' must be empty, or say barred, yes or no");
}

/* No message quotes a cell: any of them may hold a key. */
static bool take_row(void *context, const struct csv_row *row, struct failure *problem)
{
    struct subscribers *subscribers = context;
    struct subscriber subscriber = {0};
    if (!read_imsi(row->cells[IMSI], subscriber.imsi, problem) ||
        !read_msisdn(row->cells[MSISDN], subscriber.msisdn, problem) ||
        !read_key(row->cells[K], "K", subscriber.secret.k, problem) ||
        !read_key(row->cells[OPC], "OPc", subscriber.secret.opc, problem) ||
        !read_barring(row->cells[BARRED], &subscriber.barred, problem))
        return false;
    if (subscribers_find(subscribers, text_of(subscriber.imsi)) >= 0 ||
        subscribers_find(subscribers, text_of(subscriber.msisdn)) >= 0)
        return fail(problem, "this IMSI or MSISDN is on an earlier line too");
    if (subscribers->count == SUBSCRIBER_LIMIT)
        return fail(problem, "there may be %d subscribers at most", SUBSCRIBER_LIMIT);
    add(subscribers, &subscriber);
    return true;
}

bool subscribers_load(struct subscribers *subscribers, const char *path, struct failure *failure)
{
    static const struct csv_format format = {columns, LENGTH_OF(columns), take_row};
    if (!prepare(subscribers, SUBSCRIBER_LIMIT, failure) ||
        !csv_file_read(path, &format, subscribers, failure))
        return false;
    return subscribers->count || fail(failure, "%s: it lists no subscriber", path);
}

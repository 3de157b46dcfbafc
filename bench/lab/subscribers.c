#include "subscribers.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include <openssl/rand.h>

#include <imsedge/pool.h>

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

static struct text take_field(struct text *line, char separator)
{
    struct text field = text_trim(text_split(line, separator));
    if (field.length >= 2 && field.data[0] == '"' && field.data[field.length - 1] == '"')
        field = text_trim((struct text){field.data + 1, field.length - 2});
    return field;
}

static bool copy_digits(struct text digits, size_t fewest, char *to)
{
    for (size_t i = 0; i < digits.length; i++)
        if (!ascii_is_digit(digits.data[i]))
            return false;
    if (digits.length < fewest || digits.length > 15)
        return false;
    memcpy(to, digits.data, digits.length);
    return true;
}

/* Returns what is wrong, or NULL. It never quotes the line, which holds keys. */
static const char *read_line(struct subscribers *subscribers, struct text line)
{
    const char *separators = ",;\t";
    while (separators[1] && !memchr(line.data, *separators, line.length))
        separators++;
    char separator = *separators;
    struct text imsi = take_field(&line, separator), msisdn = take_field(&line, separator);
    if ((!imsi.length && !msisdn.length) || text_starts_with(imsi, TEXT("#")) ||
        text_equal_nocase(imsi, TEXT("imsi")))
        return NULL;

    struct subscriber subscriber = {.msisdn = "+"};
    if (!copy_digits(imsi, 14, subscriber.imsi))
        return "the IMSI must be 14 or 15 digits. A spreadsheet drops leading zeros unless the "
               "column is text";
    if (!copy_digits(text_skip(msisdn, text_starts_with(msisdn, TEXT("+"))), 1,
                     subscriber.msisdn + 1))
        return "the MSISDN must be up to 15 digits, with or without a plus";
    if (!text_to_bytes(take_field(&line, separator), subscriber.secret.k, 16) ||
        !text_to_bytes(take_field(&line, separator), subscriber.secret.opc, 16))
        return "K and OPc must be 32 hexadecimal digits each";
    struct text flag = take_field(&line, separator);
    subscriber.barred = text_equal_nocase(flag, TEXT("barred"));
    if (flag.length && !subscriber.barred)
        return "the fifth field must be empty, or the word barred";
    if (subscribers_find(subscribers, text_of(subscriber.imsi)) >= 0 ||
        subscribers_find(subscribers, text_of(subscriber.msisdn)) >= 0)
        return "this IMSI or MSISDN is on an earlier line too";
    if (subscribers->count == SUBSCRIBER_LIMIT)
        return "there are too many subscribers";
    add(subscribers, &subscriber);
    return NULL;
}

bool subscribers_load(struct subscribers *subscribers, const char *path, struct failure *failure)
{
    if (!prepare(subscribers, SUBSCRIBER_LIMIT, failure))
        return false;
    FILE *file = fopen(path, "re");
    if (!file)
        return fail(failure, "%s: %s", path, strerror(errno));
    const char *problem = NULL;
    char *buffer = NULL;
    size_t size = 0;
    unsigned number = 0;
    for (ssize_t length; !problem && (length = getline(&buffer, &size, file)) > 0;) {
        struct text line = {buffer, (size_t)length};
        if (!number++ && text_starts_with(line, TEXT("\xef\xbb\xbf")))
            line = text_skip(line, 3);
        if (memchr(line.data, 0, line.length))
            problem = "this looks like UTF-16: save the file as UTF-8";
        while (!problem && line.length)
            problem = read_line(subscribers, text_split(&line, '\r'));
    }
    free(buffer);
    fclose(file);
    if (problem)
        return fail(failure, "%s:%u: %s", path, number, problem);
    return subscribers->count || fail(failure, "%s: it lists no subscriber", path);
}
